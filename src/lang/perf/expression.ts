// Parses an EXPR: `perf probe`'s arguments and types, joined by C's operators.
import { UsageError } from '../../support/base/errors';
import { didYouMean } from '../../support/base/nearest';
import { registerNamed } from '../../arch/x86/registers';

export type ValueType =
  | { readonly kind: 'string' }
  /** With no `bits`, the value keeps its own size. */
  | { readonly kind: 'integer'; readonly letter: 's' | 'u' | 'x'; readonly bits?: number }
  | { readonly kind: 'bitField'; readonly width: number; readonly offset: number; readonly bits: number };

/** `text` is as a script writes it. */
type Leaf<Kind> = { readonly kind: Kind; readonly text: string };
interface Parent<Kind> {
  readonly kind: Kind;
  readonly operands: readonly Expression[];
}

export type Expression =
  | Leaf<'number'>
  | Leaf<'string'>
  | Leaf<'variable'>
  | Leaf<'register'>
  /** `@name` */
  | Leaf<'symbol'>
  /** `arg1`, whose text is the number */
  | Leaf<'argument'>
  /** `$retval` */
  | Leaf<'result'>
  /** `$stack2`, whose text is the number */
  | Leaf<'stackWord'>
  /** `+8(%di)` or `@name+8`: the memory at the operand's address */
  | Parent<'memory'>
  | (Parent<'member'> & { readonly name: string })
  | Parent<'index'>
  /** `(struct request *)arg1` */
  | (Parent<'cast'> & { readonly name: string })
  | (Parent<'call'> & { readonly name: string })
  /** It has one, two or three operands. */
  | (Parent<'operator'> & { readonly operator: string })
  | (Parent<'typed'> & { readonly type: ValueType });

/** Binary operators by precedence, the lowest first. A script also has `=~`, which matches a regular expression. */
const LEVELS = ['||', '&&', '|', '^', '&', '== != =~ !~', '< > <= >=', '<< >>', '+ -', '* / %'];
const LEVEL_OF = new Map(LEVELS.flatMap((operators, level) => operators.split(' ').map((each) => [each, level])));
const BINARY = /\|\||&&|[=!][=~]|<<|>>|[<>]=?|[|^&+\-*/%]/y;
const NAME = /(?:::)?[A-Za-z_]\w*(?:::[A-Za-z_]\w*)*/y;
const INTEGER = String.raw`(?:0[xX][\da-fA-F]+|\d+)`;
const OFFSET = new RegExp(String.raw`([+-])u?(${INTEGER})\(`, 'y');
const SYMBOL = new RegExp(String.raw`@(?:(${INTEGER})|([A-Za-z_](?:[\w.$]|::)*)([+-]${INTEGER})?)`, 'y');
const TYPE = /:(?!:)(b\d+@\d+\/\d+|[A-Za-z]\w*(?:\[\d*\])?)/y;
const SIZES = [8, 16, 32, 64];
const TYPE_NAMES = ['string', ...['s', 'u', 'x'].flatMap((letter) => [...SIZES, ''].map((bits) => letter + bits))];
const REGISTERS = 'ax bx cx dx si di bp sp ip flags r8 r9 r10 r11 r12 r13 r14 r15 cs ss'.split(' ');
const SPECIAL = ['$retval', '$params', '$vars', '$comm', '$stack'];
const CHARACTERS: Readonly<Partial<Record<string, string>>> = { n: '\n', t: '\t', r: '\r', 0: '\0' };
/** Well below what the script compiler allows, since each level here becomes several there. */
const MOST_NODES = 200;

const operator = (sign: string, ...operands: Expression[]): Expression => ({
  kind: 'operator',
  operator: sign,
  operands,
});
const number = (text: string): Expression => ({ kind: 'number', text });
const memoryAt = (address: Expression): Expression => ({ kind: 'memory', operands: [address] });

class Parser {
  private at = 0;
  private nodes = 0;
  /** The `?`s that still wait for their `:`. */
  private openChoices = 0;

  constructor(private readonly text: string) {}

  whole(): Expression {
    const expression = this.choice();
    if (this.take(/$/y)) return expression;
    throw this.take(/=/y) ? this.mistake('"=" does not compare; write "=="') : this.expected('an operator');
  }

  private mistake(message: string): UsageError {
    return new UsageError(`${this.text}: ${message}`);
  }

  private expected(what: string): UsageError {
    const rest = this.text.slice(this.at).trim();
    return this.mistake(rest ? `expected ${what} before "${rest}"` : `${what} is missing at the end`);
  }

  private peek(pattern: RegExp): RegExpExecArray | null {
    while (/\s/.test(this.text.charAt(this.at))) this.at++;
    pattern.lastIndex = this.at;
    return pattern.exec(this.text);
  }

  private take(pattern: RegExp): RegExpExecArray | null {
    const found = this.peek(pattern);
    if (found) this.at += found[0].length;
    return found;
  }

  private expect(sign: string): void {
    if (!this.take(new RegExp(`\\${sign}`, 'y'))) throw this.expected(`"${sign}"`);
  }

  private enclosed(close: string): Expression {
    const { openChoices } = this;
    this.openChoices = 0;
    const inner = this.choice();
    this.openChoices = openChoices;
    if (close) this.expect(close);
    return inner;
  }

  private choice(): Expression {
    const condition = this.binary(0);
    if (!this.take(/\?/y)) return condition;
    this.openChoices++;
    const whenTrue = this.choice();
    this.openChoices--;
    this.expect(':');
    return operator('?', condition, whenTrue, this.choice());
  }

  private binary(loosest: number): Expression {
    let left = this.typed();
    for (let sign; (sign = this.peek(BINARY)?.[0]);) {
      const level = LEVEL_OF.get(sign) ?? -1;
      if (level < loosest) break;
      this.take(BINARY);
      left = operator(sign, left, this.binary(level + 1));
    }
    return left;
  }

  /** `@user` needs no meaning, since an address itself tells whose memory it is. */
  private typed(): Expression {
    const operand = this.unary();
    this.take(/@user\b/y);
    const name = this.peek(TYPE)?.[1];
    if (name === undefined) return operand;
    const laterColons = this.text.slice(this.at + 1).match(/(?<!:):(?!:)/g)?.length ?? 0;
    const type = this.typeNamed(name);
    if (this.openChoices > 0 && (!type || laterColons < this.openChoices)) return operand;
    const known = 'there are s8 to s64, u8 to u64, x8 to x64, string, and bWIDTH@OFFSET/SIZE';
    if (!type) throw this.mistake(`there is no type "${name}"; ${didYouMean(name, TYPE_NAMES) ?? known}`);
    this.take(TYPE);
    this.take(/@user\b/y);
    return { kind: 'typed', type, operands: [operand] };
  }

  private typeNamed(name: string): ValueType | undefined {
    if (name === 'string' || name === 'ustring') return { kind: 'string' };
    if (TYPE_NAMES.includes(name))
      return { kind: 'integer', letter: name[0] as 's' | 'u' | 'x', bits: Number(name.slice(1)) || undefined };
    if (!name.includes('@')) return undefined;
    const [width, offset, bits] = name.slice(1).split(/\D/).map(Number);
    if (SIZES.includes(bits) && width > 0 && width + offset <= bits) return { kind: 'bitField', width, offset, bits };
    throw this.mistake(`${name} is no bit field: in bWIDTH@OFFSET/SIZE, the bits must lie within 8, 16, 32 or 64`);
  }

  private unary(): Expression {
    if (++this.nodes > MOST_NODES) throw this.mistake(`an expression has at most ${MOST_NODES} terms`);
    const cast = this.take(/\(\s*((?:struct|union|class)\s+[\w:]+|[A-Za-z_][\w:]*)\s*\*\s*\)/y);
    if (cast) return { kind: 'cast', name: cast[1].replace(/\s+/, ' '), operands: [this.unary()] };
    const sign = this.peek(OFFSET) ? undefined : this.take(/[-+!~&*]/y)?.[0];
    if (sign === '*') return { kind: 'index', operands: [this.unary(), number('0')] };
    return sign ? operator(sign, this.unary()) : this.accessed();
  }

  private accessed(): Expression {
    let base = this.primary();
    for (let sign; (sign = this.take(/->|\.|\[/y)?.[0]);) {
      if (base.kind === 'number' || base.kind === 'string') throw this.mistake(`${base.text} has no members`);
      const name = sign === '[' ? undefined : this.take(/[A-Za-z_]\w*/y)?.[0];
      if (name) base = { kind: 'member', name, operands: [base] };
      else if (sign === '[') base = { kind: 'index', operands: [base, this.enclosed(']')] };
      else throw this.expected('the name of a member');
    }
    return base;
  }

  private primary(): Expression {
    let found;
    if (this.take(/\(/y)) return this.enclosed(')');
    if ((found = this.take(OFFSET))) return memoryAt(operator(found[1], this.enclosed(')'), number(found[2])));
    if ((found = this.take(/\\?(\d+\.\d+(?:[eE][-+]?\d+)?|\d\w*)/y))) return number(found[1].replace(/[uUlL]+$/, ''));
    if ((found = this.take(/\\?("(?:[^"\\\n]|\\.)*")/y))) return { kind: 'string', text: found[1] };
    if ((found = this.take(/'(?:([ -&(-[\]-~])|\\([ntr0\\']))'/y)))
      return number(String((found[1] ?? CHARACTERS[found[2]] ?? found[2]).charCodeAt(0)));
    if ((found = this.take(/%(\w+)/y))) return this.register(found[1]);
    if ((found = this.take(SYMBOL))) return this.symbol(found);
    if (this.peek(/['‘’“”]/y)) throw this.mistake('write a string in plain double quotes');
    if (this.peek(/"/y)) throw this.mistake('a quote is never closed');
    const hasDollar = this.take(/\$/y) !== null;
    const name = this.take(NAME)?.[0];
    if (name === undefined) throw this.expected('a value');
    if (/^arg\d+$/.test(name)) return this.argument(Number(name.slice('arg'.length)));
    if (hasDollar) return this.special(name);
    if (this.take(/\(/y)) return { kind: 'call', name, operands: this.arguments() };
    const constant = { NULL: '0', nullptr: '0', false: '0', true: '1' }[name];
    return typeof constant === 'string' ? number(constant) : { kind: 'variable', text: name };
  }

  private arguments(): Expression[] {
    if (this.take(/\)/y)) return [];
    const operands = [this.enclosed('')];
    while (this.take(/,/y)) operands.push(this.enclosed(''));
    this.expect(')');
    return operands;
  }

  private argument(position: number): Expression {
    if (position === 0) throw this.mistake('arguments count from 1, so the first is arg1');
    return { kind: 'argument', text: String(position) };
  }

  private register(written: string): Expression {
    const name = written.toLowerCase();
    const register = registerNamed(name) ?? registerNamed(`r${name}`);
    if (register && register.kind !== 'float' && register.kind !== 'privileged')
      return { kind: 'register', text: register.name };
    const names = REGISTERS.map((each) => `%${each}`);
    throw this.mistake(
      `there is no register %${written}; ${didYouMean(`%${name}`, names) ?? `there are ${names.join(' ')}`}`,
    );
  }

  private symbol([, address, name, offset]: readonly (string | undefined)[]): Expression {
    if (name === undefined) return memoryAt(number(String(address)));
    const symbol = { kind: 'symbol', text: name } as const;
    return offset ? memoryAt(operator(offset[0], operator('&', symbol), number(offset.slice(1)))) : symbol;
  }

  /** Any other `$name` is a variable, as in a probe file. */
  private special(name: string): Expression {
    if (name === 'retval' || name === 'return') return { kind: 'result', text: '$return' };
    if (name === 'comm') return { kind: 'call', name: 'execname', operands: [] };
    if (name === 'stack') return { kind: 'register', text: 'rsp' };
    if (/^stack\d+$/.test(name)) return { kind: 'stackWord', text: String(Number(name.slice('stack'.length))) };
    if (name === 'params' || name === 'vars')
      throw this.mistake(`$${name} stands alone among the values of trace or --add, with no name or type`);
    return { kind: 'variable', text: name };
  }
}

/** For a `$name` that is no variable. */
export const specialHint = (name: string): string | undefined => didYouMean(`$${name}`, SPECIAL);

/** Throws a UsageError. */
export function parseExpression(text: string): Expression {
  return new Parser(text.trim()).whole();
}

export function contains(expression: Expression, isWanted: (part: Expression) => boolean): boolean {
  return (
    isWanted(expression) || ('operands' in expression && expression.operands.some((each) => contains(each, isWanted)))
  );
}
