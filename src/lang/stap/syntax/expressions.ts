import { errorAt } from '../../../model/program/diagnostic';
import { BOUNDS, tooDeep } from '../../tree/bounds';
import { Platform, isOlderThan } from './conditions';
import { checkLength, doubleOf, numberOf } from './lex';
import { TokenReader } from './tokens';
import { Expression, Key, Literal, Variable } from './tree';

const KEYWORDS = new Set(
  'probe global private function if else for foreach in limit return delete while break continue next string long try catch'.split(
    ' ',
  ),
);
const ASSIGNMENTS = '= <<< += -= *= /= %= <<= >>= >>>= &= ^= |= .='.split(' ');
/** Binary operators by precedence, the lowest first. */
const LEVELS = ['||', '&&', '|', '^', '&', 'in', '< > <= >= == != =~ !~', '<< >> >>>', '.', '+ -', '* / %'];
const LEVEL_OF = new Map(
  LEVELS.flatMap((operators, level) => operators.split(' ').map((operator) => [operator, level])),
);

export class ExpressionParser {
  private depth = 0;

  protected readonly keywords = new Set(KEYWORDS);

  constructor(
    protected readonly reader: TokenReader,
    platform: Platform,
  ) {
    if (isOlderThan('3.0', platform)) this.keywords.delete('private');
  }

  /** Bounds the depth of the tree, so that no later pass overflows the stack. */
  protected nested<Result>(parse: () => Result): Result {
    const outer = this.depth;
    this.deepen();
    const result = parse();
    this.depth = outer;
    return result;
  }

  protected variable(): Variable {
    const { kind, text, at } = this.reader.peek();
    if (kind !== 'word' || this.keywords.has(text) || /^[$@]/.test(text)) throw this.reader.expected('a name');
    this.reader.next();
    return { name: text, at };
  }

  protected literal(): Literal {
    const { reader } = this;
    const { at } = reader.peek();
    if (reader.peek().kind === 'string') {
      let value = '';
      while (reader.peek().kind === 'string') checkLength((value += reader.next().text), at);
      return { kind: 'string', at, value };
    }
    const sign = reader.accept('-') ? -1n : 1n;
    if (reader.peek().kind !== 'number') throw reader.expected('a number or a string');
    const token = reader.next();
    const value = BigInt.asIntN(64, sign * numberOf(token));
    return { kind: 'number', at, value, ...(/^0x/i.test(token.text) && { isHex: true }) };
  }

  /** The bits of the floating-point literal that comes next, if one does. */
  protected double(): bigint | undefined {
    const { reader } = this;
    const isNegative = reader.sees('-');
    const bits = doubleOf(reader.peek(Number(isNegative)));
    if (bits === undefined) return undefined;
    reader.accept('-');
    reader.next();
    return isNegative ? bits | (-1n << 63n) : bits;
  }

  private constant(): Expression {
    const { at } = this.reader.peek();
    const bits = this.double();
    return bits === undefined ? this.literal() : { kind: 'double', at, bits };
  }

  protected expression(): Expression {
    return this.nested(() => {
      const target = this.choice();
      const operator = this.reader.accept(ASSIGNMENTS);
      return operator
        ? { kind: 'assign', at: operator.at, operator: operator.text, target, value: this.expression() }
        : target;
    });
  }

  /** An index list, whose opening bracket has been read. */
  protected keys(): Key[] {
    const { reader } = this;
    if (reader.sees(']')) throw reader.expected('a key');
    return reader.list(']', () => (reader.sees('*') ? { kind: 'any', at: reader.next().at } : this.expression()));
  }

  /** A name, or a call. */
  protected named(): Expression {
    const { reader } = this;
    const isOperator = reader.peek().kind === 'word' && reader.peek().text.startsWith('@');
    const { name, at } = isOperator ? { name: reader.peek().text, at: reader.next().at } : this.variable();
    if (reader.accept('(')) return { kind: 'call', at, name, args: reader.list(')', () => this.expression()) };
    if (isOperator) throw errorAt(at, `there is no macro ${name}`);
    return { kind: 'name', at, name };
  }

  private deepen(): void {
    if (++this.depth > BOUNDS.nesting) throw tooDeep(this.reader.peek().at);
  }

  private choice(): Expression {
    const condition = this.binary(0);
    const question = this.reader.accept('?');
    if (question === undefined) return condition;
    const whenTrue = this.expression();
    this.reader.expect(':');
    return { kind: 'choice', at: question.at, condition, whenTrue, whenFalse: this.expression() };
  }

  private binary(loosest: number): Expression {
    const { reader } = this;
    const outer = this.depth;
    let left = this.unary();
    for (;;) {
      const { text, at } = reader.peek();
      const level = reader.sees(text) ? LEVEL_OF.get(text) : undefined;
      if (level === undefined || level < loosest) break;
      reader.next();
      this.deepen();
      if (text === 'in') left = { kind: 'in', at, keys: [left], array: this.named() };
      else left = { kind: 'binary', at, operator: text, left, right: this.binary(level + 1) };
    }
    this.depth = outer;
    return left;
  }

  private unary(): Expression {
    const { reader } = this;
    const { at, text } = reader.peek();
    if (reader.sees('-') && reader.peek(1).kind === 'number') return this.constant();
    if (reader.accept(['+', '-', '!', '~', '&']))
      return { kind: 'unary', at, operator: text, operand: this.nested(() => this.unary()) };
    if (reader.accept(['++', '--']))
      return { kind: 'step', at, operator: text as '++' | '--', isPrefix: true, target: this.accessed() };
    const target = this.accessed();
    // Statements need no semicolon, so after `f()` or `1` a `++` starts the next one.
    const step = ['name', 'index', 'target', 'member'].includes(target.kind) ? reader.accept(['++', '--']) : undefined;
    return step ? { kind: 'step', at: step.at, operator: step.text as '++' | '--', isPrefix: false, target } : target;
  }

  private accessed(): Expression {
    const { reader } = this;
    const outer = this.depth;
    let base = this.primary();
    for (; reader.sees(['[', '->']); this.deepen()) {
      if (reader.accept('[')) {
        base = { kind: 'index', at: base.at, base, keys: this.keys() };
      } else {
        reader.next();
        if (reader.peek().kind !== 'word') throw reader.expected("a member's name");
        base = { kind: 'member', at: reader.peek().at, base, name: reader.next().text };
      }
    }
    this.depth = outer;
    return this.shown(base);
  }

  /** A suffix of `$` or `$$` asks for a value as text. It lexes as the end of a name, or as a word after `]` or `)`. */
  private shown(base: Expression): Expression {
    const { reader } = this;
    if (base.kind === 'target' || base.kind === 'member') {
      const name = base.name.slice(0, [...base.name].findLastIndex((character) => character !== '$') + 1);
      const depth = base.name.length - name.length;
      return name !== '' && depth > 0 ? { kind: 'shown', at: base.at, base: { ...base, name }, depth } : base;
    }
    const { kind, text } = reader.peek();
    const isFollowed = kind === 'word' && /^\$+$/.test(text);
    return isFollowed ? { kind: 'shown', at: base.at, base, depth: reader.next().text.length } : base;
  }

  private primary(): Expression {
    const { reader } = this;
    const { kind, text, at } = reader.peek();
    if (kind === 'number' || kind === 'string') return this.constant();
    if (kind === 'embedded') return { kind: 'embedded', at, code: reader.next().text.slice(2, -2) };
    if (kind === 'word' && text.startsWith('$')) return { kind: 'target', at, name: reader.next().text };
    if (kind === 'word' && !this.keywords.has(text)) return this.named();
    if (reader.accept('[')) {
      const keys = this.keys();
      return { kind: 'in', at: reader.expect('in').at, keys, array: this.named() };
    }
    if (!reader.accept('(')) throw reader.expected('an expression');
    const inner = this.expression();
    reader.expect(')');
    return inner;
  }
}
