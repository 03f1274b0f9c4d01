// `perf probe`'s places and expressions, in the words of a script.
import { UsageError } from '../../support/base/errors';
import { Location, isReturn as isAtReturn } from '../../model/program/location';
import { quoted } from '../rpn/quoted';
import { NEWER_CALLS } from '../stap/points/syscall-aliases/names';
import { Expression, ValueType, contains, parseExpression } from './expression';
import { parsePlace } from './place';

export function scriptString(text: string): string {
  const escaped = (character: string): string => `\\${character.charCodeAt(0).toString(8).padStart(3, '0')}`;
  return `"${text.replace(/["\\]/g, '\\$&').replace(/(?=\p{ASCII})\p{Cc}/gu, escaped)}"`;
}

export interface ScriptPlace {
  /** What follows the module in a probe point, such as `function("serve").return`; or all of it, for a kernel's event. */
  readonly suffix: string;
  readonly isReturn: boolean;
  /** A USDT probe, a tracepoint or a system call. */
  readonly isEvent: boolean;
  /** The expression for the name of what was hit. */
  readonly name: string;
}

export const isKernelEvent = ({ suffix }: Pick<ScriptPlace, 'suffix'>): boolean => /^(kernel|syscall)\./.test(suffix);

/** A script would take what follows an `@` for a file, and a number at the end for a line. */
function functionPoint(func: string, file?: string): string {
  const name = file === undefined ? func : `${func}@${file}`;
  return /@|[:+](\d+|\*)$/.test(func.replace(/::\*$/, ''))
    ? `location(${scriptString(quoted(name))})`
    : `function(${scriptString(name)})`;
}

function pointOf(location: Location, text: string): string | undefined {
  switch (location.kind) {
    case 'instruction': {
      const { symbol, offset } = location.address;
      return symbol !== undefined && offset === 0n
        ? functionPoint(symbol, location.file)
        : `location(${scriptString(text)})`;
    }
    case 'return':
      return functionPoint(location.func, location.file);
    case 'line':
    case 'pattern':
      return `location(${scriptString(text)})`;
    case 'usdt':
      return `provider(${scriptString(location.provider)}).mark(${scriptString(location.name)})`;
    case 'tracepoint':
      return `kernel.event(${scriptString(`${location.group}:${location.name}`)})`;
    case 'rawTracepoint':
      return `kernel.trace(${scriptString(location.name)})`;
    case 'syscall':
      // The alias of such a call would fire for the newer call too.
      if (NEWER_CALLS.has(location.name)) return `_call.named("${location.name}")`;
      return /^[\w*]+$/.test(location.name) ? `syscall.${location.name}` : undefined;
    default:
      return undefined;
  }
}

/** With `atReturn`, the place must be a function or a system call, and means its return. */
export function scriptPlace(place: string, atReturn = false): ScriptPlace {
  const { location, text } = parsePlace(place);
  const { kind } = location;
  const point = pointOf(location, text);
  const remedy = kind === 'syscall' ? 'the only wildcard for a system call is *' : 'to sample, use "dprobes profile"';
  if (point === undefined) throw new UsageError(`${place} cannot be probed this way; ${remedy}`);
  const isFunction = kind === 'instruction' && location.address.symbol !== undefined && location.address.offset === 0n;
  if (atReturn && !isFunction && kind !== 'return' && kind !== 'syscall')
    throw new UsageError(`"${place}" has no return; name a function`);
  const isReturn = atReturn || isAtReturn(location);
  const isEvent = ['usdt', 'tracepoint', 'rawTracepoint', 'syscall'].includes(kind);
  const name = ['usdt', 'tracepoint', 'rawTracepoint'].includes(kind) ? '$$name' : 'ppfunc()';
  return { suffix: isReturn ? `${point}.return` : point, isReturn, isEvent, name };
}

const FAULT = '"(fault)"';
const COMPARISONS = ['==', '!=', '<', '>', '<=', '>=', '=~', '!~'];
const STRING: ValueType = { kind: 'string' };

const isAccess = ({ kind }: Expression): boolean =>
  ['variable', 'symbol', 'result', 'member', 'index', 'cast'].includes(kind);
const isString = (expression: Expression): boolean =>
  expression.kind === 'string' || (expression.kind === 'typed' && expression.type.kind === 'string');
const needsReturn = (expression: Expression): boolean =>
  contains(expression, ({ kind }) => kind === 'result' || kind === 'register');

const globalNamed = (name: string): string => `@var(${scriptString(`${name}@*`)})`;

/** What is compared with a string is a string, so `r->name == "get"` needs no type. */
function comparedAlike(operands: readonly Expression[]): readonly Expression[] {
  const asString = (each: Expression): Expression =>
    each.kind === 'typed' || each.kind === 'string' || each.kind === 'number'
      ? each
      : { kind: 'typed', type: STRING, operands: [each] };
  return operands.some(isString) ? operands.map(asString) : operands;
}

function typedMemory(address: string, type: ValueType): string {
  if (type.kind === 'string') return `@c_string(${address})`;
  const isSigned = type.kind === 'integer' && type.letter === 's';
  return `user_${isSigned ? '' : 'u'}${type.bits ? `int${type.bits}` : 'long'}_error(${address})`;
}

class Translator {
  /** With `readsAtEntry`, each part that does not need the return is read at the function's entry. */
  constructor(private readonly readsAtEntry = false) {}

  value(expression: Expression): string {
    const isMemory = ({ kind }: Expression): boolean => ['member', 'index', 'memory', 'symbol', 'typed'].includes(kind);
    if (!this.readsAtEntry || needsReturn(expression) || !contains(expression, isMemory)) return this.plain(expression);
    const value = new Translator().value(expression);
    const blank = isString(expression) ? '""' : '0';
    // A fault at the entry is raised at the return, and only if the value is used.
    const isRead = `@entry(@try((${value} == ${blank}) | 1, 0))`;
    return `(${isRead} || _unreadable() ? @entry(@try(${value}, ${blank})) : ${blank})`;
  }

  /** The variable itself, for what needs its type. */
  private access(expression: Expression): string {
    if (expression.kind === 'symbol') return globalNamed(expression.text);
    return isAccess(expression) ? this.plain(expression) : this.value(expression);
  }

  private plain(expression: Expression): string {
    switch (expression.kind) {
      case 'number':
      case 'string':
      case 'result':
        return expression.text;
      case 'variable':
        return expression.text.includes('::') ? `@var(${scriptString(expression.text)})` : `$${expression.text}`;
      case 'register':
        return `@register("${expression.text}")`;
      case 'argument':
        return `@argument(${expression.text})`;
      case 'symbol':
        return this.symbol(
          expression.text,
          (known) => known,
          (address) => `_word_at(${address})`,
        );
      case 'stackWord':
        return `_word_at(@register("rsp") + ${expression.text} * (_is_32bit() ? 4 : 8))`;
      case 'memory':
        return `_word_at(${this.value(expression.operands[0])})`;
      case 'member':
        return `${this.access(expression.operands[0])}->${expression.name}`;
      case 'index':
        return `${this.access(expression.operands[0])}[${this.value(expression.operands[1])}]`;
      case 'cast':
        return `@cast(${this.value(expression.operands[0])}, ${scriptString(expression.name)})`;
      case 'call':
        if (expression.name === 'len')
          return `@len(${expression.operands.map((each) => this.access(each)).join(', ')})`;
        return `${expression.name}(${expression.operands.map((each) => this.value(each)).join(', ')})`;
      case 'operator':
        return this.operator(expression.operator, expression.operands);
      case 'typed':
        return this.typed(expression.operands[0], expression.type);
    }
  }

  /** With no debug information, a symbol has only an address. */
  private symbol(name: string, ofVariable: (known: string) => string, ofAddress: (address: string) => string): string {
    return `@choose_defined(${ofVariable(globalNamed(name))}, ${ofAddress(`&${globalNamed(name)}`)})`;
  }

  private operator(sign: string, operands: readonly Expression[]): string {
    if (operands.length === 1) return `(${sign}${sign === '&' ? this.access(operands[0]) : this.value(operands[0])})`;
    const [first, second, third] = (COMPARISONS.includes(sign) ? comparedAlike(operands) : operands).map((each) =>
      this.value(each),
    );
    return sign === '?' ? `(${first} ? ${second} : ${third})` : `(${first} ${sign} ${second})`;
  }

  private typed(operand: Expression, type: ValueType): string {
    const convert = (value: string): string => {
      if (type.kind === 'string') return `@c_string(${value})`;
      const isSigned = type.kind === 'integer' && type.letter === 's';
      return `@${isSigned ? '' : 'un'}signed(${value}${type.bits ? `, ${type.bits}` : ''})`;
    };
    let whole;
    if (operand.kind === 'memory') whole = typedMemory(this.value(operand.operands[0]), type);
    else if (operand.kind === 'symbol') whole = this.symbol(operand.text, convert, (at) => typedMemory(at, type));
    else whole = convert(isAccess(operand) ? this.plain(operand) : this.value(operand));
    return type.kind === 'bitField' ? `@unsigned(${whole} >>> ${type.offset}, ${type.width})` : whole;
  }

  /** `show` makes the text of a value of its own type. What has no type is in hexadecimal, as in perf. */
  text(expression: Expression, show: (value: string, isAccess: boolean) => string): string {
    const inHex = (value: string): string => `sprintf("%#x", ${value})`;
    const { kind } = expression;
    if (kind === 'symbol')
      return this.symbol(
        expression.text,
        (known) => show(known, true),
        (at) => inHex(`_word_at(${at})`),
      );
    const value = this.plain(expression);
    const isAddress = kind === 'operator' && expression.operator === '&' && expression.operands.length === 1;
    if (isAddress || kind === 'register' || kind === 'memory' || kind === 'stackWord') return inHex(value);
    if (kind !== 'typed' || expression.type.kind === 'string') return show(value, isAccess(expression));
    const letter = expression.type.kind === 'integer' ? expression.type.letter : 'u';
    return letter === 'x' ? inHex(value) : `sprintf("%${letter === 's' ? 'd' : 'u'}", ${value})`;
  }
}

const hasResult = (expression: Expression): boolean => contains(expression, ({ kind }) => kind === 'result');

/** An expression such as `r->size > 2 && r->name:string == "get"`. Beside `$retval`, memory is as it was at the entry. */
export function scriptExpression(text: string): string {
  const expression = parseExpression(text);
  return new Translator(hasResult(expression)).value(expression);
}

/** The text of an expression's value, for a key. A lone variable is shown as its own type. */
export function scriptText(text: string): string {
  const expression = parseExpression(text);
  const show = (value: string, isVariable: boolean): string =>
    isVariable ? `@string(${value})` : isString(expression) ? value : `sprint(${value})`;
  return `@available(${new Translator(hasResult(expression)).text(expression, show)}, "?")`;
}

/** The text of a value in a definition's line, for `%q`. In a return probe, memory is as it is at the return. */
export function scriptField(expression: Expression): string {
  return `@try(@available(${new Translator().text(expression, (value) => `@quoted(${value})`)}, "?"), ${FAULT})`;
}

/** Gives `fallback` if memory cannot be read. In a return probe, what uses no result or register is read at the entry. */
export function guarded(expression: string, fallback: string, isReturn: boolean): string {
  const tried = `@try(${expression}, ${fallback})`;
  const usesReturn = /\$return\b|@register\b/.test(expression.replace(/"(?:[^"\\]|\\.)*"/g, ''));
  return isReturn && !usesReturn ? `@entry(${tried})` : tried;
}
