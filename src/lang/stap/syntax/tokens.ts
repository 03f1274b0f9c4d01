import { DiagnosticError, Position, errorAt } from '../../../model/program/diagnostic';

/**
 * - `word`: a name or keyword, also `$name` and `@name`
 * - `string`: its text is the bytes that it stands for, one a character
 * - `argument`: `$1`, `@1`, `$#`, `@#`, which the preprocessor replaces
 * - `embedded`: C between `%{` and `%}`
 */
export type TokenKind = 'word' | 'number' | 'string' | 'operator' | 'argument' | 'embedded' | 'end';

export interface Token {
  readonly kind: TokenKind;
  readonly text: string;
  readonly at: Position;
  /** It touches the token before it, as the parts of `sys_*` do. */
  readonly joined: boolean;
}

function describe({ kind, text }: Token): string {
  if (kind === 'end') return 'the end of the script';
  return kind === 'string' ? 'a string' : kind === 'embedded' ? 'embedded C' : `"${text}"`;
}

/** Reads a list of tokens whose last is the `end`. */
export class TokenReader {
  private index = 0;

  constructor(private readonly tokens: readonly Token[]) {}

  peek(ahead = 0): Token {
    return this.tokens[Math.min(this.index + ahead, this.tokens.length - 1)];
  }

  next(): Token {
    const token = this.peek();
    this.index++;
    return token;
  }

  /** Whether that token is one of these operators or keywords. */
  sees(texts: string | readonly string[], ahead = 0): boolean {
    const { kind, text } = this.peek(ahead);
    return (
      (kind === 'operator' || kind === 'word') && (typeof texts === 'string' ? text === texts : texts.includes(text))
    );
  }

  accept(texts: string | readonly string[]): Token | undefined {
    return this.sees(texts) ? this.next() : undefined;
  }

  expect(text: string): Token {
    const token = this.accept(text);
    if (token === undefined) throw this.expected(`"${text}"`);
    return token;
  }

  expected(what: string): DiagnosticError {
    return errorAt(this.peek().at, `expected ${what}, but saw ${describe(this.peek())}`);
  }

  /** Items between commas, and the closing bracket. */
  list<Item>(close: string, item: () => Item): Item[] {
    const items: Item[] = [];
    if (this.accept(close)) return items;
    do items.push(item());
    while (this.accept(','));
    if (!this.accept(close)) throw this.expected(`"," or "${close}"`);
    return items;
  }
}
