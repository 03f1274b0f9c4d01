// eBPF instructions as plain values with labels, and a builder that reads like assembly. It needs no kernel.
import { KernelMember, loadSize } from './types';

export interface Reg {
  readonly register: number;
}

export const REGISTERS: readonly Reg[] = Array.from({ length: 11 }, (_, register) => ({ register }));
export const [R0, R1, R2, R3, R4, R5, R6, R7, R8, R9, FP] = REGISTERS;

/** A register, or a signed 32-bit constant. */
export type Source = Reg | number;

export type Size = 1 | 2 | 4 | 8;

/** `size` bytes at a fixed distance from a register. As the argument of a call it stands for their address. */
export interface Memory {
  readonly base: Reg;
  readonly offset: number;
  readonly size: Size;
}

export function at(base: Reg, offset = 0, size: Size = 8): Memory {
  return { base, offset, size };
}

export type Label = symbol;

export function label(): Label {
  return Symbol();
}

/** An eBPF subprogram. A program holds one copy for each name. */
export interface Routine {
  readonly name: string;
  /** The routine and all that it calls get separate copies in each scope. */
  readonly scope?: string;
  readonly body: (asm: Assembly) => void;
}

export type Argument = Source | Memory | Routine | { readonly map: number };

export interface Insn {
  readonly code: number;
  readonly dst: number;
  readonly src: number;
  readonly offset: number;
  readonly immediate: number;
  /** The upper half of a 64-bit constant, which takes a second slot. */
  readonly high?: number;
  readonly target?: Label;
  readonly routine?: Routine;
  /** A CO-RE relocation: the kernel replaces the load's offset, or the constant, with this member's offset. */
  readonly member?: KernelMember;
}

export const Helper = {
  mapLookup: 1,
  mapUpdate: 2,
  mapDelete: 3,
  monotonicTime: 5,
  processorId: 8,
  pidTgid: 14,
  uidGid: 15,
  threadName: 16,
  currentTask: 35,
  writeUser: 36,
  perfEventValue: 56,
  stack: 67,
  cgroupId: 80,
  sendSignal: 109,
  readUser: 112,
  readKernel: 113,
  readUserString: 114,
  readKernelString: 115,
  signalThread: 117,
  ringOutput: 130,
  ringReserve: 131,
  ringSubmit: 132,
  copyFromUser: 148,
  currentTaskTyped: 158,
  thisCpuPointer: 154,
  format: 165,
  timerInit: 169,
  timerSetCallback: 170,
  timerStart: 171,
  functionAddress: 173,
  attachCookie: 174,
  taskRegisters: 175,
  findVma: 180,
  loop: 181,
  functionArgument: 183,
  functionResult: 184,
  copyFromTask: 191,
} as const;

const OPERATORS = {
  '+=': 0x00,
  '-=': 0x10,
  '*=': 0x20,
  '/=': 0x30,
  '|=': 0x40,
  '&=': 0x50,
  '<<=': 0x60,
  '>>=': 0x70,
  '%=': 0x90,
  '^=': 0xa0,
  's>>=': 0xc0,
} as const;
export type Operator = keyof typeof OPERATORS;

/** Each with its opcode and its opposite. They are unsigned unless marked `s`. */
const COMPARISONS = {
  '==': [0x10, '!='],
  '!=': [0x50, '=='],
  '>': [0x20, '<='],
  '<=': [0xb0, '>'],
  '>=': [0x30, '<'],
  '<': [0xa0, '>='],
  's>': [0x60, 's<='],
  's<=': [0xd0, 's>'],
  's>=': [0x70, 's<'],
  's<': [0xc0, 's>='],
} as const;
export type Comparison = keyof typeof COMPARISONS;

const ATOMICS = { add: 0x00, fetchAdd: 0x01, fetchOr: 0x41, compareExchange: 0xf1 } as const;
const SIZES = { 4: 0x00, 2: 0x08, 1: 0x10, 8: 0x18 } as const;
const Class = { Load: 0x61, StoreConstant: 0x62, Store: 0x63, Atomic: 0xc3, Jump: 0x05, Alu: 0x07 } as const;
const Pseudo = { Constant: 0, Map: 1, MapValue: 2, KernelVariable: 3, Call: 1, KernelCall: 2, Function: 4 } as const;
const FROM_REGISTER = 0x08;
export const Code = { Wide: 0x18, Goto: 0x05, Call: 0x85, Exit: 0x95, Move: 0xb7, ToBigEndian: 0xdc } as const;

export function fallsThrough({ code }: Insn): boolean {
  return code !== Code.Goto && code !== Code.Exit;
}

export class Assembly {
  readonly items: (Insn | Label)[] = [];

  private emit(code: number, dst: Reg, source: Source, offset = 0, extras?: Partial<Insn>): void {
    const [src, immediate] = typeof source === 'number' ? [0, source] : [source.register, 0];
    this.items.push({ code, dst: dst.register, src, offset, immediate, ...extras });
  }

  private emitBinary(code: number, dst: Reg, source: Source, extras?: Partial<Insn>): void {
    this.emit(typeof source === 'number' ? code : code | FROM_REGISTER, dst, source, 0, extras);
  }

  /** Whether the last instruction falls through to the next. */
  get runsOn(): boolean {
    const last = this.items.at(-1);
    return typeof last !== 'object' || fallsThrough(last);
  }

  append(other: Assembly): void {
    for (const item of other.items) this.items.push(item);
  }

  place(here: Label): void {
    this.items.push(here);
  }

  move(dst: Reg, source: Source | bigint): void {
    if (typeof source !== 'bigint') {
      if (source !== dst) this.emitBinary(Code.Move, dst, source);
      return;
    }
    const low = BigInt.asIntN(32, source);
    if (low === BigInt.asIntN(64, source)) this.move(dst, Number(low));
    else this.emit(Code.Wide, dst, Number(low), 0, { high: Number(BigInt.asIntN(32, source >> 32n)) });
  }

  /** `compute(R0, '+=', R1, '<<=', 3)` applies each operator to R0 in turn. */
  compute(dst: Reg, ...steps: (Operator | Source)[]): void {
    for (let step = 0; step < steps.length; step += 2) {
      this.emitBinary(Class.Alu | OPERATORS[steps[step] as Operator], dst, steps[step + 1] as Source);
    }
  }

  /** As `compute`, starting from a register, a constant or what is in memory. */
  set(dst: Reg, first: Source | Memory, ...steps: (Operator | Source)[]): void {
    if (typeof first === 'object' && 'base' in first) this.load(dst, first);
    else this.move(dst, first);
    this.compute(dst, ...steps);
  }

  swapBytes(dst: Reg): void {
    this.emit(Code.ToBigEndian, dst, 64);
  }

  /** Clamps `dst`, which also proves the bound to the verifier. */
  atMost(dst: Reg, limit: Source): void {
    this.when(dst, '>', limit, () => this.move(dst, limit));
  }

  load(dst: Reg, { base, offset, size }: Memory): void {
    this.emit(Class.Load | SIZES[size], dst, base, offset);
  }

  /** Loads through a pointer whose type the verifier knows. Of a char array it loads the first 8 bytes. */
  loadMember(dst: Reg, pointer: Reg, member: KernelMember): void {
    this.emit(Class.Load | SIZES[loadSize(member)], dst, pointer, 0, { member });
  }

  /** Turns the address of a structure into that of its member. */
  pointAtMember(pointer: Reg, member: KernelMember): void {
    this.emit(Class.Alu | OPERATORS['+='], pointer, 0, 0, { member });
  }

  store({ base, offset, size }: Memory, source: Source): void {
    this.emit((typeof source === 'number' ? Class.StoreConstant : Class.Store) | SIZES[size], base, source, offset);
  }

  /** Clobbers R0. */
  copy(to: Memory, from: Memory): void {
    this.load(R0, from);
    this.store(to, R0);
  }

  /**
   * The fetching operations return the old value in `source`. `compareExchange` compares with R0, and returns it there.
   */
  atomic(operation: keyof typeof ATOMICS, { base, offset, size }: Memory, source: Reg): void {
    this.emit(Class.Atomic | SIZES[size], base, source, offset, { immediate: ATOMICS[operation] });
  }

  /** The address of the value of an array map that has only one. */
  mapValue(dst: Reg, map: number, offset = 0): void {
    this.emit(Code.Wide, dst, map, 0, { src: Pseudo.MapValue, high: offset });
  }

  /** The address of the kernel's variable with this BTF id. */
  kernelVariable(dst: Reg, id: number): void {
    this.emit(Code.Wide, dst, id, 0, { src: Pseudo.KernelVariable, high: 0 });
  }

  jump(target: Label): void {
    this.emit(Code.Goto, R0, 0, 0, { target });
  }

  jumpIf(left: Reg, comparison: Comparison, right: Source, target: Label): void {
    this.emitBinary(Class.Jump | COMPARISONS[comparison][0], left, right, { target });
  }

  when(left: Reg, comparison: Comparison, right: Source, then: () => void, otherwise?: () => void): void {
    const [skip, end] = [label(), label()];
    this.jumpIf(left, COMPARISONS[comparison][1], right, skip);
    then();
    if (otherwise) this.jump(end);
    this.place(skip);
    otherwise?.();
    this.place(end);
  }

  /** A `switch` on `selector`, by binary search. No case may fall through, and there is no default. */
  select<T>(selector: Reg, cases: ReadonlyMap<number, T>, emitCase: (value: T, key: number) => void): void {
    const search = (sorted: readonly [number, T][]): void => {
      if (sorted.length <= 1) return sorted.forEach(([key, value]) => emitCase(value, key));
      const middle = sorted.length >> 1;
      this.when(selector, '<', sorted[middle][0], () => search(sorted.slice(0, middle)));
      search(sorted.slice(middle));
    };
    search([...cases].sort(([a], [b]) => a - b));
  }

  /** Calls a Helper or a routine. The result is in R0, and R1 to R5 are clobbered. */
  call(callee: number | Routine, ...args: Argument[]): void {
    args.forEach((argument, index) => this.pass([R1, R2, R3, R4, R5][index], argument));
    if (typeof callee === 'number') this.emit(Code.Call, R0, callee);
    else this.emit(Code.Call, R0, 0, 0, { src: Pseudo.Call, routine: callee });
  }

  /** Calls a kfunc that takes no arguments, by its id in the kernel's BTF. */
  callKernel(id: number): void {
    this.emit(Code.Call, R0, id, 0, { src: Pseudo.KernelCall });
  }

  private pass(dst: Reg, argument: Argument): void {
    if (typeof argument === 'number' || 'register' in argument) this.move(dst, argument);
    else if ('base' in argument) this.set(dst, argument.base, '+=', argument.offset);
    else if ('map' in argument) this.emit(Code.Wide, dst, argument.map, 0, { src: Pseudo.Map, high: 0 });
    else this.emit(Code.Wide, dst, 0, 0, { src: Pseudo.Function, high: 0, routine: argument });
  }

  return(result: Source): void {
    this.move(R0, result);
    this.emit(Code.Exit, R0, 0);
  }
}
