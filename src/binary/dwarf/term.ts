// A word that a probe can compute from registers and memory, as a tree. A Fetch has no jumps, so neither has this.
import { WordBits } from '../../support/base/words';
import { addConstant, operation, pushRegister, loadMemory } from '../ctypes/storage';
import { Fetch } from '../../model/program/binding';
import { InstructionName } from '../../model/program/instructions';
import { registerNamed } from '../../arch/x86/registers';

export type Term =
  | { readonly kind: 'constant'; readonly value: bigint }
  /** A link-time address. */
  | { readonly kind: 'address'; readonly value: bigint }
  /** The address of what lies at this offset in the thread's copy of the module's thread-local block. */
  | { readonly kind: 'threadLocal'; readonly value: bigint }
  /** A value that `sharing` has left on the stack; the first is 0. */
  | { readonly kind: 'shared'; readonly index: number }
  /** By its 64-bit name; `word` counts from the least significant of an SSE register. */
  | { readonly kind: 'register'; readonly name: string; readonly word: number }
  | { readonly kind: 'offset'; readonly base: Term; readonly amount: bigint }
  | { readonly kind: 'load'; readonly address: Term; readonly bytes: number }
  /** `code` runs with the operands on the stack, the last on top. */
  | { readonly kind: 'computed'; readonly operands: readonly Term[]; readonly code: Fetch };

/** Why a variable cannot be read at some address, as the end of a sentence that starts with its name. */
export class Unavailable extends Error {}

export const OPTIMISED_OUT = 'is optimised out';

export const constant = (value: bigint | number): Term => ({ kind: 'constant', value: BigInt(value) });
export const register = (name: string, word = 0): Term => ({ kind: 'register', name, word });
export const load = (address: Term, bytes: number): Term => ({ kind: 'load', address, bytes });

export function offset(base: Term, by: bigint | number): Term {
  const amount = BigInt.asIntN(64, BigInt(by));
  if (base.kind === 'offset') return offset(base.base, base.amount + amount);
  if (base.kind === 'constant' || base.kind === 'address') return { kind: base.kind, value: base.value + amount };
  return amount === 0n ? base : { kind: 'offset', base, amount };
}

export function unary(op: InstructionName, term: Term, operand = 0): Term {
  return { kind: 'computed', operands: [term], code: [operation(op, operand)] };
}

export function binary(op: InstructionName, second: Term, top: Term): Term {
  return { kind: 'computed', operands: [second, top], code: [operation(op)] };
}

export const add = (a: Term, b: Term): Term => (b.kind === 'constant' ? offset(a, b.value) : binary('Add', a, b));
export const subtract = (a: Term, b: Term): Term => (b.kind === 'constant' ? offset(a, -b.value) : binary('Sub', b, a));

export function divide(a: Term, b: Term, signed: boolean, result: 'quotient' | 'remainder'): Term {
  const keep = result === 'quotient' ? [operation('Xchg')] : [];
  return {
    kind: 'computed',
    operands: [a, b],
    code: [operation(signed ? 'Idiv' : 'Div'), ...keep, operation('Ros', 1)],
  };
}

/** A whole term, of which each part that is given to `share` is computed once, however often it is used. */
export function sharing(build: (share: (term: Term) => Term) => Term): Term {
  const parts: Term[] = [];
  const result = build((term) => ({ kind: 'shared', index: parts.push(term) - 1 }));
  if (parts.length === 0) return result;
  const code = [operation('PopTspN', parts.length), operation('Ros', parts.length - 1)];
  return { kind: 'computed', operands: [...parts, result], code };
}

/** Comparisons and choices, made of arithmetic. A condition is 1 or 0. */
export class Logic {
  constructor(private readonly wordBits: WordBits) {}

  private topBit(term: Term): Term {
    return unary('ShrN', term, this.wordBits - 1);
  }

  not(truth: Term): Term {
    return binary('Xor', truth, constant(1));
  }

  isNotZero(term: Term): Term {
    const withNegative = [operation('DupN', 2), operation('Push', 0), operation('Sub'), operation('Or')];
    return this.topBit({ kind: 'computed', operands: [term], code: withNegative });
  }

  /** If the top bits differ they decide, and otherwise the difference cannot overflow. */
  isLess(a: Term, b: Term, signed: boolean): Term {
    const differ = binary('Xor', a, b);
    const byDifference = binary('And', unary('Neg', differ), subtract(a, b));
    return this.topBit(binary('Or', binary('And', differ, signed ? a : b), byDifference));
  }

  choose(truth: Term, ifTrue: Term, ifFalse: Term): Term {
    return add(ifFalse, binary('Mul', truth, subtract(ifTrue, ifFalse)));
  }

  shift(op: 'Shl' | 'Shr', value: Term, count: Term): Term {
    if (count.kind !== 'constant') return binary(op, count, value);
    return BigInt.asUintN(64, count.value) >= this.wordBits ? constant(0) : unary(`${op}N`, value, Number(count.value));
  }

  shiftSigned(value: Term, count: Term): Term {
    if (count.kind === 'constant') {
      const bits = Math.min(Number(BigInt.asUintN(64, count.value)), this.wordBits - 1);
      return unary('PblN', unary('ShrN', value, bits), this.wordBits - bits);
    }
    const sign = this.shiftSigned(value, constant(this.wordBits - 1));
    return binary('Xor', this.shift('Shr', binary('Xor', value, sign), count), sign);
  }
}

/** Terms share parts, so that a short expression can stand for very long code. */
const MAX_FETCH_LENGTH = 1000;

function registerCode(name: string, word: number, wordBits: WordBits): Fetch {
  const wide = registerNamed(name);
  if (wide?.kind !== 'float') return [pushRegister(wordBits === 32 ? name.replace(/^r/, 'e') : name)];
  // The least significant word ends on top.
  const beneath = 128 / wordBits - 1 - word;
  const dropAbove = word > 0 ? [operation('Ros', word)] : [];
  const dropBeneath = Array.from({ length: beneath }, () => [operation('Xchg'), operation('Ros', 1)]).flat();
  return [operation('PushU', wide.number), ...dropAbove, ...dropBeneath];
}

/** `addressCode` gives the code for the run-time value of a link-time address, and `threadCode` for a `threadLocal`. */
export function compile(
  root: Term,
  wordBits: WordBits,
  addressCode: (address: bigint) => Fetch,
  threadCode?: (offset: bigint) => Fetch | undefined,
): Fetch {
  const inWord = (value: bigint): bigint => BigInt.asIntN(wordBits, value);
  // `depth` counts the words that are on the stack already.
  const code = (term: Term, depth: number): Fetch => {
    const fetch = codeOf(term, depth);
    if (fetch.length > MAX_FETCH_LENGTH) throw new Unavailable('takes too long a computation to recover');
    return fetch;
  };
  const codeOf = (term: Term, depth: number): Fetch => {
    switch (term.kind) {
      case 'constant':
        return [operation('Push', inWord(term.value))];
      case 'address':
        return addressCode(term.value);
      case 'threadLocal': {
        const fetch = threadCode?.(term.value);
        if (!fetch) throw new Unavailable('is thread-local, which only a variable of a user module can be');
        return fetch;
      }
      case 'shared':
        return [operation('PushTspN', depth - 1 - term.index)];
      case 'register':
        return registerCode(term.name, term.word, wordBits);
      case 'offset':
        return [...code(term.base, depth), ...addConstant(inWord(term.amount))];
      case 'load': {
        const fitsOneRead = [1, 2, 4, 8].includes(term.bytes) && term.bytes * 8 <= wordBits;
        if (!fitsOneRead) throw new Unavailable(`needs a read of ${term.bytes} bytes at once`);
        return [...code(term.address, depth), loadMemory(term.bytes)];
      }
      case 'computed':
        return [...term.operands.flatMap((operand, index) => code(operand, depth + index)), ...term.code];
    }
  };
  return code(root, 0);
}

/** The term with each register and each read of memory replaced; a read gets its address already replaced. */
export function substitute(
  term: Term,
  registerValue: (name: string, word: number) => Term,
  memoryValue: (address: Term, bytes: number) => Term,
): Term {
  const replaced = (part: Term): Term => substitute(part, registerValue, memoryValue);
  switch (term.kind) {
    case 'register':
      return registerValue(term.name, term.word);
    case 'offset':
      return offset(replaced(term.base), term.amount);
    case 'load':
      return memoryValue(replaced(term.address), term.bytes);
    case 'computed':
      return { ...term, operands: term.operands.map(replaced) };
    default:
      return term;
  }
}
