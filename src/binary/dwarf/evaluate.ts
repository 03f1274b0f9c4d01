// Runs a DWARF expression on terms instead of numbers.
import { WordBits, hex } from '../../support/base/words';
import { FloatType } from '../../model/program/floats';
import { bare, floatTypeOf } from '../ctypes/types';
import { DwarfExpression, DwarfOperation } from './addon';
import { Op, STANDARD_OP } from './constants';
import { Entries } from './die';
import { FloatTerm, combinedFloats, convertedFloat, floatOfInteger, integerOfFloat, withSign } from './float-terms';
import { ObjectLocation, asConstant, inRegister, littleEndian, registerName } from './location';
import { Logic, OPTIMISED_OUT, Term, Unavailable } from './term';
import { add, binary, constant, divide, load, offset, register, substitute, subtract, unary } from './term';
import { describedType } from './types';

/** What an expression may ask about the function at the probed address. Each may throw Unavailable. */
export interface Frame {
  readonly wordBits: WordBits;
  readonly entries: Entries;
  base(): Term;
  canonicalAddress(): Term;
  /** What a register held when the function was entered. */
  atEntry(name: string, word: number): Term;
}

/** A number of at most a word, or `opaque` for what may be passed on but not computed with. */
type ValueType = { readonly bits: number; readonly signed: boolean } | FloatType | 'opaque';

interface Value {
  readonly term: Term;
  /** Absent for DWARF's generic word. */
  readonly type?: ValueType;
  /** All of a value that is wider than `term`. */
  readonly whole?: ObjectLocation;
}

const MAX_STEPS = 1000;
const TOO_WIDE = 'is computed with multi-word or x87 arithmetic';
const damaged = (): Unavailable => new Unavailable('has a damaged description');

const atomOf = ({ atom }: DwarfOperation): number => STANDARD_OP[atom] ?? atom;
const among32 = (atom: number, first: number): boolean => atom >= first && atom < first + 32;

class Evaluator {
  private readonly logic: Logic;
  private steps = 0;

  constructor(private readonly frame: Frame) {
    this.logic = new Logic(frame.wordBits);
  }

  /** The location that an expression without pieces describes. */
  locate(expression: DwarfExpression): ObjectLocation {
    const { wordBits } = this.frame;
    const last = expression.at(-1);
    if (!last) throw new Unavailable(OPTIMISED_OUT);
    const atom = atomOf(last);
    if (among32(atom, Op.reg0)) return inRegister(registerName(atom - Op.reg0, wordBits), wordBits);
    if (atom === Op.regx) return inRegister(registerName(last.first, wordBits), wordBits);
    if (atom === Op.implicitValue && last.value instanceof Uint8Array) return asConstant(last.value, wordBits);
    if (atom === Op.implicitPointer) {
      if (last.die === undefined || last.second !== 0n) throw new Unavailable(OPTIMISED_OUT);
      return { kind: 'pointerTo', target: last.die };
    }
    const { term, whole } = this.run(expression, 0, []);
    return atom === Op.stackValue ? (whole ?? { kind: 'value', value: term }) : { kind: 'memory', address: term };
  }

  /** The top of the stack at the end. Both ways of a branch are run, and the result chooses between them. */
  private run(expression: DwarfExpression, start: number, stack: Value[]): Value {
    for (let index = start; index < expression.length; index++) {
      if (++this.steps > MAX_STEPS) throw new Unavailable('is computed by a loop');
      const operation = expression[index];
      if (operation.atom !== Op.skip && operation.atom !== Op.bra) {
        this.step(operation, stack);
        continue;
      }
      const offsetAfter = operation.offset + 3 + Number(BigInt.asIntN(16, operation.first));
      const found = expression.findIndex((each) => each.offset >= offsetAfter);
      const target = found < 0 ? expression.length : found;
      if (operation.atom === Op.skip) return this.run(expression, target, stack);
      const taken = this.logic.isNotZero(integer(pop(stack)));
      const [ifTaken, otherwise] = [target, index + 1].map((next) => this.run(expression, next, [...stack]));
      const [first, second] = [ifTaken, otherwise].map((each) => (isFloat(each) ? each.term : integer(each)));
      return { term: this.logic.choose(taken, first, second), type: ifTaken.type };
    }
    return pop(stack);
  }

  private step(operation: DwarfOperation, stack: Value[]): void {
    const atom = atomOf(operation);
    const depth = { [Op.dup]: 0, [Op.over]: 1, [Op.pick]: Number(operation.first) }[atom];
    if (depth !== undefined) stack.push(pop(stack.slice(0, Math.max(0, stack.length - depth))));
    else if (atom === Op.drop) pop(stack);
    else if (atom === Op.swap) stack.push(pop(stack), pop(stack));
    else if (atom === Op.rot) stack.splice(-2, 0, pop(stack));
    else if (atom !== Op.nop && atom !== Op.stackValue) {
      stack.push(this.operand(operation) ?? this.transform(operation, stack));
    }
  }

  private typeOf({ die }: DwarfOperation): ValueType | undefined {
    const { entries, wordBits } = this.frame;
    if (die === undefined) return undefined;
    const type = bare(describedType(entries.at(die), wordBits));
    const fits = type.kind === 'integer' && type.size > 0 && type.size * 8 <= wordBits;
    if (fits) return { bits: type.size * 8, signed: type.signed };
    return (wordBits === 64 && floatTypeOf(type)) || 'opaque';
  }

  /** A typed integer is kept extended to the word. */
  private typed(term: Term, type: ValueType | undefined, whole?: ObjectLocation): Value {
    if (typeof type === 'string') return { term, type, whole };
    const narrow = type !== undefined && type.bits < this.frame.wordBits;
    return { term: narrow ? unary(type.signed ? 'PblN' : 'PzlN', term, type.bits) : term, type };
  }

  /** The result of an operation that takes nothing from the stack. */
  private operand(operation: DwarfOperation): Value | undefined {
    const { frame } = this;
    const { first, second, value } = operation;
    const atom = atomOf(operation);
    const based = (number: bigint | number, by: bigint): Value => ({
      term: offset(register(registerName(number, frame.wordBits)), by),
    });
    if (among32(atom, Op.lit0)) return { term: constant(atom - Op.lit0) };
    if (among32(atom, Op.breg0)) return based(atom - Op.breg0, first);
    if (atom >= Op.const1u && atom <= Op.consts) return { term: constant(first) };
    switch (atom) {
      case Op.bregx:
        return based(first, second);
      case Op.addr:
      case Op.addrx: {
        const address = typeof value === 'bigint' ? value : first;
        if (address === 0n) throw new Unavailable('was left out by the linker');
        return { term: { kind: 'address', value: address } };
      }
      case Op.constx:
        return { term: constant(typeof value === 'bigint' ? value : 0n) };
      case Op.fbreg:
        return { term: offset(frame.base(), first) };
      case Op.callFrameCfa:
        return { term: frame.canonicalAddress() };
      case Op.regvalType: {
        const name = registerName(first, frame.wordBits);
        return this.typed(register(name), this.typeOf(operation), inRegister(name, frame.wordBits));
      }
      case Op.constType:
        if (!(value instanceof Uint8Array)) throw damaged();
        return this.typed(constant(littleEndian(value)), this.typeOf(operation), asConstant(value, frame.wordBits));
      case Op.entryValue:
        return this.entryValue(operation.inner ?? []);
      case Op.parameterRef:
        throw new Unavailable(OPTIMISED_OUT);
      default:
        return undefined;
    }
  }

  private entryValue(inner: DwarfExpression): Value {
    const [first] = inner;
    if (!first) throw damaged();
    const isRegister = among32(first.atom, Op.reg0) || first.atom === Op.regx;
    const number = first.atom === Op.regx ? first.first : first.atom - Op.reg0;
    const value = isRegister ? { term: register(registerName(number, this.frame.wordBits)) } : this.run(inner, 0, []);
    const term = substitute(
      value.term,
      (name, word) => this.frame.atEntry(name, word),
      () => {
        throw new Unavailable(OPTIMISED_OUT);
      },
    );
    return { term, type: value.type };
  }

  /** The result of an operation on the top one or two values. */
  private transform(operation: DwarfOperation, stack: Value[]): Value {
    const { logic } = this;
    const atom = atomOf(operation);
    const combine = this.binaryOperation(atom);
    const top = pop(stack);
    const alike = (term: Term): Value => this.typed(term, top.type);
    if (combine) {
      const second = pop(stack);
      const floating = isFloat(second) && isFloat(top) && combinedFloats(atom, second, top);
      if (floating) return floating;
      const signed = typeof second.type === 'object' ? second.type.signed : atom !== Op.mod;
      // A logical shift must not bring in the bits that extend a narrow signed value.
      const unsigned = typeof second.type === 'object' && atom === Op.shr && { ...second.type, signed: false };
      const result = combine(integer(unsigned ? this.typed(second.term, unsigned) : second), integer(top), signed);
      return atom >= Op.eq && atom <= Op.ne ? { term: result } : this.typed(result, second.type);
    }
    if (isFloat(top) && (atom === Op.neg || atom === Op.abs)) return { term: withSign(atom, top), type: top.type };
    switch (atom) {
      case Op.deref:
        return { term: load(integer(top), this.frame.wordBits / 8) };
      case Op.derefSize:
        return { term: load(integer(top), Number(operation.first)) };
      case Op.derefType: {
        const address = integer(top);
        return this.typed(load(address, Number(operation.first)), this.typeOf(operation), { kind: 'memory', address });
      }
      case Op.formTlsAddress:
        if (top.term.kind !== 'constant' && top.term.kind !== 'address') throw damaged();
        return { term: { kind: 'threadLocal', value: top.term.value } };
      case Op.plusUconst:
        return alike(offset(integer(top), operation.first));
      case Op.neg:
        return alike(subtract(constant(0), integer(top)));
      case Op.not:
        return alike(unary('Neg', integer(top)));
      case Op.abs: {
        const term = integer(top);
        return alike(logic.choose(logic.isLess(term, constant(0), true), subtract(constant(0), term), term));
      }
      case Op.convert:
        return this.converted(top, operation.first === 0n ? undefined : this.typeOf(operation));
      case Op.reinterpret:
        return this.typed(top.term, operation.first === 0n ? undefined : this.typeOf(operation), top.whole);
      default:
        throw new Unavailable(`is described by an operation that dprobes does not know (${hex(atom)})`);
    }
  }

  private converted(value: Value, type: ValueType | undefined): Value {
    if (type === 'opaque') throw new Unavailable(TOO_WIDE);
    if (isFloat(value) && typeof type === 'string') return { term: convertedFloat(value, type), type };
    if (!isFloat(value) && typeof type !== 'string') return this.typed(integer(value), type);
    // A double cannot hold every integer of 64 bits, so going through one would round twice. `fp` has no unsigned ones.
    const whole = isFloat(value) ? type : value.type;
    const isWide = typeof whole !== 'object' || whole.bits === 64;
    if (isWide && (type === 'float' || (typeof whole === 'object' && !whole.signed))) {
      throw new Unavailable('is computed by a conversion of 64 bits that dprobes cannot do exactly');
    }
    if (typeof type === 'string') return { term: floatOfInteger(integer(value), type), type };
    return this.typed(isFloat(value) ? integerOfFloat(value) : value.term, type);
  }

  private binaryOperation(atom: number): ((a: Term, b: Term, signed: boolean) => Term) | undefined {
    const { logic } = this;
    const table: Partial<Record<number, (a: Term, b: Term, signed: boolean) => Term>> = {
      [Op.plus]: add,
      [Op.minus]: subtract,
      [Op.mul]: (a, b) => binary('Mul', a, b),
      [Op.and]: (a, b) => binary('And', a, b),
      [Op.or]: (a, b) => binary('Or', a, b),
      [Op.xor]: (a, b) => binary('Xor', a, b),
      [Op.div]: (a, b, signed) => divide(a, b, signed, 'quotient'),
      [Op.mod]: (a, b, signed) => divide(a, b, signed, 'remainder'),
      [Op.shl]: (a, b) => logic.shift('Shl', a, b),
      [Op.shr]: (a, b) => logic.shift('Shr', a, b),
      [Op.shra]: (a, b) => logic.shiftSigned(a, b),
      [Op.eq]: (a, b) => logic.not(logic.isNotZero(subtract(a, b))),
      [Op.ne]: (a, b) => logic.isNotZero(subtract(a, b)),
      [Op.lt]: (a, b, signed) => logic.isLess(a, b, signed),
      [Op.gt]: (a, b, signed) => logic.isLess(b, a, signed),
      [Op.ge]: (a, b, signed) => logic.not(logic.isLess(a, b, signed)),
      [Op.le]: (a, b, signed) => logic.not(logic.isLess(b, a, signed)),
    };
    return table[atom];
  }
}

function pop(stack: Value[]): Value {
  const value = stack.pop();
  if (!value) throw damaged();
  return value;
}

function isFloat(value: Value): value is Value & FloatTerm {
  return value.type === 'float' || value.type === 'double';
}

function integer({ term, type }: Value): Term {
  if (typeof type === 'string') throw type === 'opaque' ? new Unavailable(TOO_WIDE) : damaged();
  return term;
}

/** Whether the expression is the place of a thread-local variable. */
export function isThreadLocal(expression: DwarfExpression): boolean {
  return expression.some((operation) => atomOf(operation) === Op.formTlsAddress);
}

/** The result of `attempt`, or the reason why there is none. */
export function orUnavailable<T>(attempt: () => T): T | Unavailable {
  try {
    return attempt();
  } catch (error) {
    if (error instanceof Unavailable) return error;
    throw error;
  }
}

/** Throws Unavailable, unless at least one piece of the object can be found. */
export function evaluate(expression: DwarfExpression, frame: Frame): ObjectLocation {
  const evaluator = new Evaluator(frame);
  const pieces: { bitSize: number; location?: ObjectLocation }[] = [];
  let start = 0;
  let reason: Unavailable | undefined;
  for (const [index, { atom, first, second }] of expression.entries()) {
    if (atom !== Op.piece && atom !== Op.bitPiece) continue;
    let location = orUnavailable(() => evaluator.locate(expression.slice(start, index)));
    if (location instanceof Unavailable) reason = location;
    else if (atom === Op.bitPiece && second !== 0n) {
      location =
        location.kind === 'value'
          ? { ...location, value: unary('ShrN', location.value, Number(second)) }
          : (reason ?? new Unavailable(OPTIMISED_OUT));
    }
    const bitSize = Number(first) * (atom === Op.piece ? 8 : 1);
    pieces.push(location instanceof Unavailable ? { bitSize } : { bitSize, location });
    start = index + 1;
  }
  if (pieces.length === 0) return evaluator.locate(expression);
  if (!pieces.some(({ location }) => location)) throw reason ?? new Unavailable(OPTIMISED_OUT);
  return { kind: 'pieces', pieces };
}
