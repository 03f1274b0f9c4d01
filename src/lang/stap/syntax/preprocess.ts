// Macros, conditionals and script arguments, from tokens to tokens.
import { errorAt } from '../../../model/program/diagnostic';
import { BOUNDS, TooLargeError } from '../../tree/bounds';
import { bytesOf } from '../../tree/ir';
import { Platform, evaluateCondition } from './conditions';
import { lex } from './lex';
import { Token, TokenReader } from './tokens';

/** Towards the limit on tokens, a long token counts once for every this many bytes. */
const TOKEN_BYTES = 64;

export interface Macro {
  readonly parameters: readonly string[];
  readonly body: readonly Token[];
  /** What `@name` means in the body, beside the parameters. */
  readonly scope: Scope;
}

/** Looks up a macro by its name, which includes the `@`. */
export type Scope = (name: string) => Macro | undefined;

export interface Environment extends Platform {
  readonly arguments: readonly string[];
  /** The macros of the tapset library. */
  readonly library?: Scope;
}

const CLOSERS: Readonly<Record<string, string>> = { '(': ')', '[': ']', '{': '}', '%(': '%)' };

function readerOf(tokens: readonly Token[], after: Token): TokenReader {
  return new TokenReader([...tokens, { ...after, kind: 'end' }]);
}

class Preprocessor {
  readonly macros = new Map<string, Macro>();
  private steps = 0;

  constructor(private readonly environment: Environment) {}

  readonly fileScope: Scope = (name) => this.macros.get(name) ?? this.environment.library?.(name);

  expand(reader: TokenReader, scope: Scope, depth: number, output: Token[]): void {
    const { at } = reader.peek();
    if (depth > BOUNDS.expansionDepth) {
      const message = `macros and conditionals nest more than ${BOUNDS.expansionDepth} deep`;
      throw new TooLargeError(at, message, 'does a macro use itself?');
    }
    while (reader.peek().kind !== 'end') {
      const isConditional = reader.sees('%(');
      if (reader.sees(['%?', '%:', '%)'])) throw errorAt(reader.peek().at, `this "${reader.peek().text}" has no "%("`);
      const token = reader.next();
      this.spend(token);
      const isAtWord = token.kind === 'word' && token.text.startsWith('@');
      const macro = isAtWord ? scope(token.text) : undefined;
      if (isConditional) this.conditional(reader, token, scope, depth, output);
      else if (isAtWord && token.text === '@define') this.define(reader);
      else if (macro) this.invoke(reader, token, macro, scope, depth, output);
      else if (token.kind === 'argument') this.argument(token).forEach((each) => output.push(this.spend(each)));
      else output.push(token);
    }
  }

  private spend(token: Token): Token {
    this.steps += Math.ceil(token.text.length / TOKEN_BYTES) || 1;
    if (this.steps <= BOUNDS.tokens) return token;
    throw new TooLargeError(token.at, `the script expands to more than ${BOUNDS.tokens} tokens`);
  }

  /** The tokens up to one of `stops` that stands outside the brackets in `nesting`. */
  private takeUntil(
    reader: TokenReader,
    stops: readonly string[],
    nesting: readonly string[],
    opening: Token,
  ): Token[] {
    const taken: Token[] = [];
    const closers = nesting.map((opener) => CLOSERS[opener]);
    for (let depth = 0; depth > 0 || !reader.sees(stops); taken.push(this.spend(reader.next()))) {
      if (reader.peek().kind === 'end') throw errorAt(opening.at, `this "${opening.text}" has no "${stops.at(-1)}"`);
      if (reader.sees(nesting)) depth++;
      else if (reader.sees(closers)) depth--;
    }
    return taken;
  }

  private conditional(reader: TokenReader, opening: Token, scope: Scope, depth: number, output: Token[]): void {
    const take = (...stops: string[]): Token[] => this.takeUntil(reader, stops, ['%('], opening);
    const condition: Token[] = [];
    this.expand(readerOf(take('%)', '%?'), reader.peek()), scope, depth + 1, condition);
    const holds = evaluateCondition(readerOf(condition, reader.expect('%?')), this.environment);
    const whenTrue = take('%:', '%)');
    const whenFalse = reader.accept('%:') ? take('%)') : [];
    this.expand(readerOf(holds ? whenTrue : whenFalse, reader.next()), scope, depth + 1, output);
  }

  private define(reader: TokenReader): void {
    const word = (): string => {
      if (reader.peek().kind !== 'word') throw reader.expected('a name');
      return `@${reader.next().text}`;
    };
    const { at } = reader.peek();
    const name = word();
    if (this.macros.has(name)) throw errorAt(at, `the macro ${name} is defined twice`);
    const parameters = reader.accept('(') ? reader.list(')', word) : [];
    const body = this.takeUntil(reader, ['%)'], ['%('], reader.expect('%('));
    reader.next();
    this.macros.set(name, { parameters, body, scope: this.fileScope });
  }

  private invoke(reader: TokenReader, name: Token, macro: Macro, scope: Scope, depth: number, output: Token[]): void {
    const { parameters, body } = macro;
    const takesList = parameters.length > 0 || (reader.sees('(') && reader.sees(')', 1));
    const opening = takesList ? reader.expect('(') : undefined;
    const given = opening
      ? reader.list(')', () => this.takeUntil(reader, [',', ')'], Object.keys(CLOSERS), opening))
      : [];
    if (given.length !== parameters.length) {
      throw errorAt(name.at, `${name.text} takes ${parameters.length} arguments, not ${given.length}`);
    }
    // An argument is a macro too, whose own names mean what they did where it was written.
    const bound = new Map(
      parameters.map((parameter, index) => [parameter, { parameters: [], body: given[index], scope }]),
    );
    this.expand(readerOf(body, name), (inner) => bound.get(inner) ?? macro.scope(inner), depth + 1, output);
  }

  private argument(token: Token): Token[] {
    const given = this.environment.arguments;
    const which = token.text.slice(1);
    const text = which === '#' ? String(given.length) : given[Number(which) - 1];
    if (text === undefined) {
      throw errorAt(
        token.at,
        `the script uses ${token.text}, but was given ${given.length} arguments`,
        'give its arguments after its name',
      );
    }
    if (token.text.startsWith('@')) return [{ ...token, kind: 'string', text: bytesOf(text) }];
    const pasted = lex(text, `argument ${which}`).slice(0, -1);
    return pasted.map((each, index) => ({ ...each, at: token.at, joined: index === 0 ? token.joined : each.joined }));
  }
}

/** Also gives the macros that the text defines, for a library of them. */
export function preprocess(
  tokens: readonly Token[],
  environment: Environment,
): { tokens: Token[]; macros: ReadonlyMap<string, Macro> } {
  const preprocessor = new Preprocessor(environment);
  const output: Token[] = [];
  preprocessor.expand(new TokenReader(tokens), preprocessor.fileScope, 0, output);
  output.push(tokens[tokens.length - 1]);
  return { tokens: output, macros: preprocessor.macros };
}
