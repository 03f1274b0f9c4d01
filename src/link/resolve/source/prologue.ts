// Unoptimised code describes a parameter by the stack slot that its prologue fills. Until then it holds garbage,
// so we run the prologue on terms, to learn which register or word of the caller's ends up there.
import { WordBits } from '../../../support/base/words';
import { DebugInfo } from '../../../binary/dwarf/debug-info';
import { ObjectLocation } from '../../../binary/dwarf/location';
import { Scope } from '../../../binary/dwarf/scope';
import {
  Term,
  Unavailable,
  binary,
  constant,
  load,
  offset,
  register,
  substitute,
  unary,
} from '../../../binary/dwarf/term';
import { Operand, effectsOf } from '../../../arch/x86/effects';
import { FunctionFlow, Step } from './flow';

/** A byte of a term; undefined if it is not known. */
type Byte = { readonly term: Term; readonly index: number } | undefined;

const MAX_STEPS = 512;
/** Larger objects are passed in memory and stay there. */
const MAX_TRACKED_BYTES = 128;
const NOT_STORED = 'is not yet stored in its stack slot';

const keyOf = (term: Term): string =>
  JSON.stringify(term, (_, value) => (typeof value === 'bigint' ? `${value}` : value));
const bytesOf = (term: Term, length: number): Byte[] => Array.from({ length }, (_, index) => ({ term, index }));

/** Registers and memory, as terms of what they held where the run started. */
class Machine {
  private readonly registers = new Map<string, Byte[]>();
  private readonly memory = new Map<string, Byte>();
  private readonly wordSize: number;

  constructor(private readonly wordBits: WordBits) {
    this.wordSize = wordBits / 8;
  }

  run({ bytes }: Step): void {
    for (const effect of effectsOf(bytes, this.wordBits)) {
      if (effect.kind === 'copy') this.write(effect.to, this.read(effect.from));
      else if (effect.kind === 'clobber') this.write(effect.to, []);
      else {
        const from = this.word(effect.from);
        const { amount } = effect;
        const result = from && (effect.kind === 'add' ? offset(from, amount) : binary('And', from, constant(amount)));
        this.write(effect.to, result ? bytesOf(result, this.wordSize) : []);
      }
    }
  }

  private registerBytes(name: string): Byte[] {
    const words = name.startsWith('xmm') ? 16 / this.wordSize : name.startsWith('r') ? 1 : 0;
    const initial = (): Byte[] =>
      Array.from({ length: words }, (_, word) => bytesOf(register(name, word), this.wordSize)).flat();
    return this.registers.get(name) ?? initial();
  }

  private word(name: string): Term | undefined {
    return joined(this.registerBytes(name), this.wordSize);
  }

  private addressOf(operand: Operand & { kind: 'memory' }): Term | undefined {
    const base = this.word(operand.base);
    return base && offset(base, operand.displacement);
  }

  private read(operand: Operand): Byte[] {
    if (operand.kind === 'register') return this.registerBytes(operand.name).slice(0, operand.size);
    const address = this.addressOf(operand);
    return address ? this.bytesAt(address, operand.size) : [];
  }

  private write(operand: Operand, bytes: readonly Byte[]): void {
    if (operand.kind === 'register') {
      this.registers.set(operand.name, bytes.slice(0, operand.size));
      return;
    }
    const address = this.addressOf(operand);
    for (let at = 0; address && at < operand.size; at++) this.memory.set(keyOf(offset(address, at)), bytes[at]);
  }

  bytesAt(address: Term, size: number): Byte[] {
    const unit = [8, 4, 2, 1].find((each) => each <= this.wordSize && size % each === 0) ?? 1;
    const loads = Array.from({ length: size / unit }, (_, index) => load(offset(address, index * unit), unit));
    return loads
      .flatMap((term) => bytesOf(term, unit))
      .map((initial, at) => {
        const key = keyOf(offset(address, at));
        return this.memory.has(key) ? this.memory.get(key) : initial;
      });
  }

  hasWritten(address: Term, size: number): boolean {
    return Array.from({ length: size }, (_, at) => keyOf(offset(address, at))).some((key) => this.memory.has(key));
  }

  /** A term of the present registers, as one of those at the start. */
  rewind(term: Term): Term {
    const known = (value: Term | undefined): Term => {
      if (!value) throw new Unavailable(NOT_STORED);
      return value;
    };
    return substitute(
      term,
      (name) => known(this.word(name)),
      (address, size) => known(joined(this.bytesAt(address, size), size)),
    );
  }
}

function joined(bytes: readonly Byte[], size: number): Term | undefined {
  const term = bytes[0]?.term;
  const isWhole =
    bytes.length >= size && bytes.slice(0, size).every((byte, at) => byte?.term === term && byte?.index === at);
  return isWhole ? term : undefined;
}

function piecesOf(bytes: readonly Byte[]): ObjectLocation {
  const pieces: { bitSize: number; location?: ObjectLocation }[] = [];
  for (const [at, byte] of bytes.entries()) {
    const previous = at > 0 ? bytes[at - 1] : undefined;
    if (byte && previous?.term === byte.term && previous.index + 1 === byte.index) {
      pieces[pieces.length - 1].bitSize += 8;
    } else {
      const value = byte && (byte.index === 0 ? byte.term : unary('ShrN', byte.term, byte.index * 8));
      pieces.push({ bitSize: 8, location: value && { kind: 'value', value } });
    }
  }
  if (!pieces.some(({ location }) => location)) throw new Unavailable(NOT_STORED);
  return { kind: 'pieces', pieces };
}

/** Where the compiler says that the frame is complete. */
export function prologueEnd(info: DebugInfo, func: Scope): bigint {
  const rows = info.unitOf(func.die).rowsIn(func.ranges.slice(0, 1));
  const row = rows.find(({ endsPrologue }) => endsPrologue) ?? rows.filter(({ isStatement }) => isStatement).at(1);
  return row?.address ?? func.ranges[0].start;
}

/** Below the stack pointer at entry, or from an aligned copy of it. */
function isInOwnFrame(address: Term): boolean {
  if (address.kind !== 'offset') return address.kind === 'computed';
  const { base, amount } = address;
  return base.kind === 'computed' || (base.kind === 'register' && base.name === 'rsp' && amount < 0n);
}

/** The instructions from the entry up to where the parameter is in its slot, which optimised code may put off. */
function stepsUntilStored(info: DebugInfo, func: Scope, size: number, slotAt: (address: bigint) => Term): Step[] {
  const flow = FunctionFlow.of(info, func);
  const end = prologueEnd(info, func);
  const machine = new Machine(info.wordBits);
  const steps: Step[] = [];
  let stored = 0;
  for (let step = flow.at(func.ranges[0].start); step && steps.length < MAX_STEPS;) {
    if (step.address >= end) {
      const slot = machine.rewind(slotAt(step.address));
      if (!isInOwnFrame(slot) || size > MAX_TRACKED_BYTES) break;
      const count = Array.from({ length: size }).filter((_, at) => machine.hasWritten(offset(slot, at), 1)).length;
      // A structure's padding is never stored, so also stop when a step adds nothing to a partly stored parameter.
      if (count === size || (count > 0 && count === stored) || step.flow !== 'next') break;
      stored = count;
    }
    machine.run(step);
    steps.push(step);
    step = flow.at(step.address + BigInt(step.length));
  }
  return steps;
}

/** Where a parameter is at an address of the prologue; undefined if it is in its slot by then. */
export function locateInPrologue(
  info: DebugInfo,
  func: Scope,
  address: bigint,
  size: number,
  slotAt: (address: bigint) => Term,
): ObjectLocation | undefined {
  const steps = stepsUntilStored(info, func, size, slotAt);
  const first = steps.findIndex((step) => step.address === address);
  if (first < 0) return undefined;
  const machine = new Machine(info.wordBits);
  for (const step of steps.slice(first)) machine.run(step);
  const last = steps[steps.length - 1];
  const slot = machine.rewind(slotAt(last.address + BigInt(last.length)));
  if (size <= MAX_TRACKED_BYTES && machine.hasWritten(slot, size)) return piecesOf(machine.bytesAt(slot, size));
  if (first === 0 && isInOwnFrame(slot)) throw new Unavailable(NOT_STORED);
  return { kind: 'memory', address: slot };
}
