// The machine of the fast form, which knows beforehand where the stack's top is. An instruction that can be reached with
// different tops, or under different exception handlers, is emitted once for each.
import { FATAL_EXCEPTIONS } from '../../program/machine';
import { Assembly, Label, Memory, R4, Reg, Source, at, label } from '../asm/assembly';
import { ENDINGS } from '../hooks/body';
import { Ending, Machine, Target } from '../machine';
import { Area, SCRATCH } from '../scratch';
import { keepAsLast, noteRaised, pushLastException } from '../semantics/common';
import { SLOT_MASK } from '../semantics/ring';
import { Shape } from './shapes';

/** The handler needs the interpreter. */
export class NotStatic extends Error {}

/** What is known on the way to an instruction. */
interface Knowledge {
  pc: number;
  tsp: number;
  sbp: number;
  handler?: number;
  /** The log is no longer than this. */
  logged: number;
  /** The slots that have surely been written, with their values where those are known. */
  written: Map<number, bigint | undefined>;
}

interface Arrival {
  readonly here: Label;
  readonly knowledge: Knowledge;
}

export class Compiler implements Machine {
  readonly asm = new Assembly();
  /** Slots that may be read before they are written. */
  readonly mustClear = new Set<number>();
  /** For `State.clean`. */
  clean = SLOT_MASK;
  now: Knowledge = { pc: 0, tsp: 0, sbp: 0, logged: 0, written: new Map() };
  private readonly waiting: Map<string, Arrival>[];

  constructor(
    readonly target: Target,
    private readonly shape: Shape,
  ) {
    this.waiting = shape.code.map(() => new Map());
    this.goTo(0);
  }

  /** Starts on each instruction in turn, once for each way in which it is reached. All those ways are known by then. */
  *arrivals(): Generator<number> {
    for (const [pc, arrivals] of this.waiting.entries()) {
      for (const { here, knowledge } of arrivals.values()) {
        this.asm.place(here);
        this.now = knowledge;
        yield pc;
      }
    }
  }

  goTo(pc: number): void {
    const { now } = this;
    const key = `${now.tsp} ${now.sbp} ${now.handler}`;
    const arrival = this.waiting[pc].get(key) ?? {
      here: label(),
      knowledge: { ...now, pc, written: new Map(now.written) },
    };
    this.waiting[pc].set(key, arrival);
    const { knowledge } = arrival;
    knowledge.logged = Math.max(knowledge.logged, now.logged);
    for (const [slot, value] of knowledge.written) {
      if (!now.written.has(slot)) knowledge.written.delete(slot);
      else if (now.written.get(slot) !== value) knowledge.written.set(slot, undefined);
    }
    this.asm.jump(arrival.here);
  }

  /** Emits a way out of the instruction, whose changes to what is known do not hold for the other ways. */
  aside(emit: () => void): void {
    const before = this.now;
    this.now = { ...before, written: new Map(before.written) };
    emit();
    this.now = before;
  }

  get constant(): bigint {
    return this.shape.code[this.now.pc].operand;
  }

  operand(dst: Reg): void {
    this.asm.move(dst, this.constant);
  }

  memoryOf(slot: number): Memory {
    return at(SCRATCH, Area.stack + slot * this.target.wordSize, this.target.wordSize);
  }

  /** The slot, which the caller is going to read. */
  readable(index: number): Memory {
    const slot = index & SLOT_MASK;
    if (!this.now.written.has(slot)) this.mustClear.add(slot);
    return this.memoryOf(slot);
  }

  read(dst: Reg, index: number): bigint | undefined {
    this.asm.load(dst, this.readable(index));
    return this.now.written.get(index & SLOT_MASK);
  }

  write(index: number, value: Source, known?: bigint): void {
    const slot = index & SLOT_MASK;
    this.clean &= slot;
    this.now.written.set(slot, known === undefined ? undefined : BigInt.asUintN(this.target.wordSize * 8, known));
    this.asm.store(this.memoryOf(slot), value);
  }

  drop(count: number): void {
    this.now.tsp = (this.now.tsp + count) & SLOT_MASK;
  }

  peek(dst: Reg): bigint | undefined {
    return this.read(dst, this.now.tsp);
  }

  pop(dst: Reg): bigint | undefined {
    const known = this.peek(dst);
    this.drop(1);
    return known;
  }

  /** Pops a value that decides which slots are used. */
  popKnown(): number {
    const known = this.pop(R4);
    if (known === undefined) throw new NotStatic();
    return Number(BigInt.asUintN(16, known));
  }

  push(value: Source, known = typeof value === 'number' ? BigInt(value) : undefined): void {
    this.drop(-1);
    this.write(this.now.tsp, value, known);
  }

  willLog(bytes: bigint | undefined): void {
    this.now.logged = Math.min(this.now.logged + Number(bytes ?? Infinity), this.target.plan.settings.logMax);
  }

  raise(code: number, parm1: Source, parm2: Source): void {
    const isInMask = (code & this.shape.exceptionMask) !== 0;
    if (!isInMask && (code & FATAL_EXCEPTIONS) === 0) return this.goTo(this.now.pc + 1);
    noteRaised(this.asm, code, parm1, parm2);
    this.throwRaised(isInMask);
  }

  throwRaised(mayBeCaught: boolean): void {
    if (this.target.plan.settings.autoStackTrace) throw new NotStatic();
    const { handler, pc } = this.now;
    if (!mayBeCaught || handler === undefined) return this.end(Ending.Fault);
    if (handler <= pc) throw new NotStatic();
    this.aside(() => {
      keepAsLast(this.asm);
      pushLastException(this);
      this.now.handler = undefined;
      this.goTo(handler);
    });
  }

  end(ending: Ending): void {
    this.asm.jump(ENDINGS[ending]);
  }
}
