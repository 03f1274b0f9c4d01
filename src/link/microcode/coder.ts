// Builds pieces of microcode. No routine is recursive, so each has its own registers, above those of all that it calls.
import { MICRO_REGISTERS, MicroField, MicroOp, MicroRegister, isJump } from '../../model/plan/micro';
import { InstructionName } from '../../model/program/instructions';
import { Operation } from '../../model/program/program';

export interface Reg {
  /** Absent for a register that all microcode shares. */
  readonly owner?: Coder;
  readonly index: number;
}

/** A register, or a constant of 32 bits. */
export type Value = Reg | number;
/** The sum of at most two registers and any constants. */
export type Address = readonly Value[];

export class Label {
  index = 0;
}

/** `operand` is the label that the instruction being expanded names. */
export type Destination = Label | Coder | 'operand';

interface Step {
  readonly to?: Destination;
  operation(target: number): Operation;
}

const ZERO: Reg = { index: MicroRegister.zero };

const OPERATORS = {
  '+': MicroOp.Add,
  '-': MicroOp.Subtract,
  '*': MicroOp.Multiply,
  '/': MicroOp.Divide,
  '&': MicroOp.And,
  '|': MicroOp.Or,
  '^': MicroOp.Xor,
  '<<': MicroOp.ShiftLeft,
  '>>': MicroOp.ShiftRight,
  's>>': MicroOp.ShiftSigned,
  '<': MicroOp.Less,
  '==': MicroOp.Same,
} as const;
type Term = keyof typeof OPERATORS | Value;

/** Each comparison's jump, and the opposite comparison. They are signed unless marked `u`. */
const COMPARISONS = {
  '==': [MicroOp.IfSame, '!='],
  '!=': [MicroOp.IfNotSame, '=='],
  '<': [MicroOp.IfLess, '>='],
  '>=': [MicroOp.IfNotLess, '<'],
  'u<': [MicroOp.IfBelow, 'u>='],
  'u>=': [MicroOp.IfNotBelow, 'u<'],
} as const;
export type Comparison = keyof typeof COMPARISONS;

const SMALL_LIMIT = 2 ** (63 - MicroField.small);

interface Fields {
  readonly d?: Reg;
  readonly a?: Reg;
  readonly b?: Value;
  /** A register stands for its number. */
  readonly n?: Value;
}

function numberOf({ owner, index }: Reg): number {
  return (owner?.base ?? 0) + index;
}

export class Coder {
  readonly steps: Step[] = [];
  /** A routine's first two registers hold its return address and its result. Its parameters follow. */
  readonly link: Reg = { owner: this, index: 0 };
  readonly result: Reg = { owner: this, index: 1 };
  base: number = MicroRegister.shared;
  private live = 2;
  private most = 2;

  emit(op: MicroOp, { d = ZERO, a = ZERO, b = ZERO, n = 0 }: Fields = {}, to?: Destination): void {
    const field = (value: number, name: keyof typeof MicroField): bigint => BigInt(value) << BigInt(MicroField[name]);
    const operation = (target: number): Operation => {
      const [register, constant] = typeof b === 'number' ? [ZERO, b] : [b, typeof n === 'number' ? n : numberOf(n)];
      if (this.base + this.most > MICRO_REGISTERS) throw new Error('microcode has run out of registers');
      const rest = isJump(op)
        ? field(target, 'target') | field(constant, 'small')
        : field(numberOf(d), 'd') | field(constant, 'n');
      return { op: 'Micro', operand: BigInt(op) | field(numberOf(a), 'a') | field(numberOf(register), 'b') | rest };
    };
    this.steps.push({ to, operation });
  }

  /** Emits an ordinary instruction, which is not microcode. */
  plain(op: InstructionName, operand = 0n): void {
    this.steps.push({ operation: () => ({ op, operand }) });
  }

  /** The registers that `body` takes are free again after it. */
  scoped(body: () => void): void {
    const { live } = this;
    body();
    this.live = live;
  }

  fresh(): Reg {
    this.most = Math.max(this.most, this.live + 1);
    return { owner: this, index: this.live++ };
  }

  /** `set(d, a, '+', b, '<<', 3)` applies each operator in turn. Only the first two values may be `d`. */
  set(d: Reg, first: Value, ...terms: Term[]): Reg {
    if (terms.length === 0) this.emit(MicroOp.Add, { d, b: first });
    this.scoped(() => {
      for (let index = 0; index < terms.length; index += 2) {
        const op = OPERATORS[terms[index] as keyof typeof OPERATORS];
        this.emit(op, { d, a: index === 0 ? this.inRegister(first) : d, b: terms[index + 1] as Value });
      }
    });
    return d;
  }

  let(first: Value, ...terms: Term[]): Reg {
    return this.set(this.fresh(), first, ...terms);
  }

  add(d: Reg, amount: Value): void {
    this.set(d, d, '+', amount);
  }

  inRegister(value: Value): Reg {
    return typeof value !== 'number' ? value : value === 0 ? ZERO : this.let(value);
  }

  constant(value: bigint): Reg {
    const low = BigInt.asIntN(32, value);
    if (low === value) return this.inRegister(Number(low));
    return this.let(Number(BigInt.asIntN(32, (value - low) >> 32n)), '<<', 32, '+', Number(low));
  }

  private access(op: MicroOp, d: Reg, address: Address): Reg {
    const [a, b] = address.filter((part) => typeof part !== 'number');
    const n = address.reduce<number>((sum, part) => sum + (typeof part === 'number' ? part : 0), 0);
    this.emit(op, { d, a, b, n });
    return d;
  }

  load(address: Address, d = this.fresh()): Reg {
    return this.access(MicroOp.Load, d, address);
  }

  loadByte(address: Address, d = this.fresh()): Reg {
    return this.access(MicroOp.LoadByte, d, address);
  }

  store(address: Address, value: Value): void {
    this.scoped(() => this.access(MicroOp.Store, this.inRegister(value), address));
  }

  storeByte(address: Address, value: Value): void {
    this.scoped(() => this.access(MicroOp.StoreByte, this.inRegister(value), address));
  }

  /** Adds to the word at the address, and gives the sum. */
  addAt(address: Address, amount: Value): Reg {
    const sum = this.load(address);
    this.add(sum, amount);
    this.store(address, sum);
    return sum;
  }

  copy(to: Value, from: Value, length: Value, more = 0): void {
    const size = typeof length === 'number' ? { b: length + more } : { b: length, n: more };
    this.scoped(() => this.emit(MicroOp.Copy, { d: this.inRegister(to), a: this.inRegister(from), ...size }));
  }

  /** A micro-instruction that gives a value. */
  compute(op: MicroOp, a: Value, b: Value, n?: Reg): Reg {
    const d = this.fresh();
    this.scoped(() => this.emit(op, { d, a: this.inRegister(a), b: n ? this.inRegister(b) : b, n }));
    return d;
  }

  push(value: Value): void {
    this.emit(MicroOp.Push, { b: value });
  }

  pop(): Reg {
    return this.compute(MicroOp.Pop, 0, 0);
  }

  place(label: Label): void {
    label.index = this.steps.length;
  }

  jump(to: Destination): void {
    this.emit(MicroOp.Jump, {}, to);
  }

  jumpIf(left: Value, comparison: Comparison, right: Value, to: Destination): void {
    this.scoped(() => {
      const b = typeof right === 'number' && Math.abs(right) >= SMALL_LIMIT ? this.let(right) : right;
      this.emit(COMPARISONS[comparison][0], { a: this.inRegister(left), b }, to);
    });
  }

  when(left: Value, comparison: Comparison, right: Value, then: () => void, otherwise?: () => void): void {
    const [skip, end] = [new Label(), new Label()];
    this.jumpIf(left, COMPARISONS[comparison][1], right, skip);
    this.scoped(then);
    if (otherwise) this.jump(end);
    this.place(skip);
    if (otherwise) this.scoped(otherwise);
    this.place(end);
  }

  while(left: Value, comparison: Comparison, right: Value, body: (done: Label) => void): void {
    const [again, done] = [new Label(), new Label()];
    this.jumpIf(left, COMPARISONS[comparison][1], right, done);
    this.place(again);
    this.scoped(() => body(done));
    this.jumpIf(left, comparison, right, again);
    this.place(done);
  }

  /** Runs `body` for each value from `first` up to but not including `end`. */
  count(first: Value, end: Value, body: (index: Reg) => void, step = 1): void {
    this.scoped(() => {
      const index = this.let(first);
      this.while(index, '<', end, () => {
        body(index);
        this.add(index, step);
      });
    });
  }

  atMost(d: Reg, limit: Value): void {
    this.when(d, '>=', limit, () => this.set(d, limit));
  }

  atLeast(d: Reg, limit: Value): void {
    this.when(d, '<', limit, () => this.set(d, limit));
  }

  /** The routine's `result` holds its value until the next call. */
  call(routine: Coder, args: readonly Value[]): Reg {
    args.forEach((argument, index) => this.set({ owner: routine, index: index + 2 }, argument));
    this.base = Math.max(this.base, routine.base + routine.most);
    this.emit(MicroOp.Call, { a: routine.link }, routine);
    return routine.result;
  }

  return(value?: Value): void {
    if (value !== undefined && value !== this.result) this.set(this.result, value);
    this.emit(MicroOp.Return, { a: this.link });
  }
}
