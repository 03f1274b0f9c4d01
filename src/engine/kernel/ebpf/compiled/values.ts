// Emits the nodes of a graph as eBPF. R0 to R2 and R5 are temporaries, and hold no value from one node to the next.
import { StateField } from '../../../../link/jit/abi';
import { Arithmetic, Condition, Node } from '../../../../link/jit/ir';
import { DATA_BASE } from '../../../../model/program/data-layout';
import { LOCAL_WORDS } from '../../../../model/program/machine';
import { Header, NAME_SIZE } from '../../../../output/record/record';
import {
  Assembly,
  Comparison,
  Helper,
  Memory,
  Operator,
  R0,
  R1,
  R2,
  R3,
  R4,
  R5,
  REGISTERS,
  Reg,
  Size,
  Source,
  at,
} from '../asm/assembly';
import { VARIABLES_SIZE } from '../layout';
import { Target } from '../machine';
import { measure } from '../micro/bytes';
import { dataOf, inWork, locate } from '../micro/memory';
import { Area, SCRATCH, State, advance } from '../scratch';
import { applySign } from '../semantics/arithmetic';
import { contextValue } from '../semantics/context';
import { header } from '../semantics/logging';
import { read, readValue } from '../semantics/memory';
import { bitLength } from '../semantics/variables';
import { compare, copy, hash, readString } from './bytes';
import { CompiledHandler } from './compile';
import { Pointer } from './pointers';

export type Storage = Reg | Memory;

const OPERATORS: Readonly<Record<Exclude<Arithmetic, 'rol' | 'sdiv'>, Operator>> = {
  add: '+=',
  sub: '-=',
  mul: '*=',
  and: '&=',
  or: '|=',
  xor: '^=',
  shl: '<<=',
  shr: '>>=',
  sar: 's>>=',
  udiv: '/=',
};

const COMPARISONS: Readonly<Record<Condition, readonly [straight: Comparison, swapped: Comparison]>> = {
  eq: ['==', '=='],
  ne: ['!=', '!='],
  lt: ['s<', 's>'],
  ge: ['s>=', 's<='],
  below: ['<', '>'],
  notBelow: ['>=', '<='],
};

const SET_FIELDS: Partial<Record<StateField, Memory>> = {
  logEnd: State.lp,
  major: header(Header.major, 2),
  minor: header(Header.minor, 2),
  facility: header(Header.facility, 1),
  resumePoint: State.resumeRow,
};

const LOCATED = R5;
const LARGEST_OFFSET = 0x7000;

export const isMemory = (storage: Storage | bigint): storage is Memory =>
  typeof storage === 'object' && 'base' in storage;
const isImmediate = (value: bigint): boolean => BigInt.asIntN(32, value) === value;

export abstract class ValueWriter {
  /** The microcode address whose pointer is still in LOCATED, and can be used again. */
  protected located?: Node;

  constructor(
    readonly asm: Assembly,
    protected readonly target: Target,
    protected readonly handler: CompiledHandler,
  ) {}

  protected abstract overrunIf(left: Reg, comparison: Comparison, right: Source): void;

  // Operands

  /** Undefined for a value that nothing reads. */
  protected storageOf(node: Node): Storage | undefined {
    const { register, slot } = this.handler.allocation.intervals.get(node) ?? {};
    if (register !== undefined) return REGISTERS[register];
    return slot === undefined ? undefined : at(SCRATCH, Area.spilled + 8 * slot);
  }

  protected sourceOf(node: Node): Storage | bigint {
    const { field } = node.details;
    const source = node.constant ?? (field ? contextValue(this.target, field) : this.storageOf(node));
    if (source === undefined) throw new Error(`a ${node.op} has no storage`);
    return source;
  }

  /** May clobber R0. */
  protected move(to: Storage, from: Storage | bigint): void {
    const { asm } = this;
    if (!isMemory(to)) return isMemory(from) ? asm.load(to, from) : asm.move(to, from);
    asm.store(to, this.immediateOrRegister(from, R0));
  }

  private inRegister(source: Storage | bigint, spare: Reg): Reg {
    if (typeof source === 'object' && !isMemory(source)) return source;
    this.move(spare, source);
    return spare;
  }

  private immediateOrRegister(source: Storage | bigint, spare: Reg): Source {
    return typeof source === 'bigint' && isImmediate(source) ? Number(source) : this.inRegister(source, spare);
  }

  private fetch(dst: Reg, node: Node): void {
    this.move(dst, this.sourceOf(node));
  }

  protected comparison(condition: Condition, args: readonly Node[]): [Reg, Comparison, Source] {
    const isSwapped = args[0].constant !== undefined;
    const [left, right] = (isSwapped ? args.toReversed() : args).map((each) => this.sourceOf(each));
    return [this.inRegister(left, R0), COMPARISONS[condition][Number(isSwapped)], this.immediateOrRegister(right, R1)];
  }

  // Pointers

  /** Brings an offset into the reach of one instruction. */
  private near({ base, offset }: Memory, via: Reg): Memory {
    if (offset <= LARGEST_OFFSET) return at(base, offset);
    this.asm.set(via, base, '+=', offset);
    return at(via);
  }

  /** Adds the value to the address, with an overrun if it is above `most`. `via` may be the base. Clobbers R0. */
  private indexed(memory: Memory, value: Node, most: number, via: Reg): Memory {
    if (value.constant !== undefined) {
      return this.near({ ...memory, offset: memory.offset + Number(value.constant) }, via);
    }
    this.fetch(R0, value);
    this.overrunIf(R0, '>', most);
    this.asm.set(via, memory.base, '+=', R0);
    return this.near(at(via, memory.offset), via);
  }

  /** The memory that a pointer names. The result's base may be `via`. Clobbers R0. */
  private memoryAt({ memory, offset }: Pointer, value: Node, via: Reg): Memory {
    const { asm, target } = this;
    switch (memory) {
      case 'located':
        if (this.located !== value) {
          this.fetch(LOCATED, value);
          locate(asm, target, LOCATED);
          this.located = value;
        }
        return at(LOCATED, offset);
      case 'workBase':
        return this.near(inWork(offset), via);
      case 'areaBase':
        asm.mapValue(via, dataOf(target).map, offset - DATA_BASE);
        return at(via);
      case 'sharedMemory': {
        const inBank = offset % VARIABLES_SIZE;
        asm.mapValue(via, offset < 8 * LOCAL_WORDS ? target.maps.locals : target.maps.globals, inBank);
        return this.indexed(at(via), value, VARIABLES_SIZE - 8 - inBank, via);
      }
      case 'log':
        return this.indexed(at(SCRATCH, target.scratch.log.offset + offset), value, target.scratch.log.limit, via);
      case 'saved':
        return at(SCRATCH, Area.saved + offset);
      case 'run':
        return this.near(at(SCRATCH, offset), via);
      default:
        throw new Error(`eBPF has no memory at ${memory}`);
    }
  }

  private pointerOf(node: Node, index: number): Pointer {
    const pointer = this.handler.pointers.get(node)?.[index];
    if (!pointer) throw new Error(`a ${node.op} lacks a pointer`);
    return pointer;
  }

  private accessed(node: Node): Memory {
    return { ...this.memoryAt(this.pointerOf(node, 0), node.args[0], R1), size: node.details.size as Size };
  }

  // Calls. The allocator keeps their arguments out of the registers that a call clobbers.

  private passPointer(dst: Reg, node: Node, index: number, value: Node): void {
    const { base, offset } = this.memoryAt(this.pointerOf(node, index), value, dst);
    this.asm.move(dst, base);
    if (offset !== 0) this.asm.compute(dst, '+=', offset);
  }

  /** Puts the length in R2. In a loop the bytes count towards the hit's work, as they do in the interpreter. */
  private passLength(length: Node): void {
    const { asm } = this;
    this.fetch(R2, length);
    this.overrunIf(R2, '>', dataOf(this.target).span);
    if (this.handler.loopHeads.size === 0) return;
    asm.set(R0, R2, '>>=', 3);
    advance(asm, State.work, R0);
  }

  private passBytes(node: Node, pointers: readonly Node[], length: Node): void {
    this.passLength(length);
    pointers.forEach((value, index) => this.passPointer([R3, R4][index], node, index, value));
  }

  private passToRead(node: Node, [into, address, length]: readonly Node[]): void {
    this.passLength(length);
    this.passPointer(R1, node, 0, into);
    this.fetch(R3, address);
    this.located = undefined;
  }

  /** Leaves the result in R0. `load` also leaves 1 in R1 if the read succeeded, or else 0. */
  private call(node: Node, args: readonly Node[]): void {
    const { asm, target } = this;
    const { helper } = node.details;
    switch (helper) {
      case 'load': {
        this.fetch(R3, args[0]);
        const value = readValue(asm, target, R3, Number(args[1].constant) as Size);
        asm.set(R1, R0, '>>=', 63, '^=', 1);
        return asm.load(R0, value);
      }
      case 'time':
        return asm.call(Helper.monotonicTime);
      case 'fact':
        return asm.call(Helper.processorId);
      case 'name':
        this.passPointer(R1, node, 0, args[0]);
        return asm.call(Helper.threadName, R1, NAME_SIZE);
      case 'read':
        this.passToRead(node, args);
        return read(asm, target);
      case 'measure':
        this.passLength(args[1]);
        this.passPointer(R1, node, 0, args[0]);
        return measure(asm);
      case 'readString':
        return readString(asm, target, () => this.passToRead(node, args));
      case 'copy':
        this.passBytes(node, args.slice(0, 2), args[2]);
        return copy(asm);
      case 'compare':
        this.passBytes(node, args.slice(0, 2), args[2]);
        return compare(asm, target);
      case 'hash':
        this.passBytes(node, [args[0]], args[1]);
        return hash(asm, target);
      default:
        throw new Error(`eBPF has no helper "${helper}"`);
    }
  }

  // Arithmetic

  /** Where to compute a value, without overwriting an operand that is still to be read. */
  private workRegister(node: Node, later?: Node): Reg {
    const storage = this.storageOf(node);
    return storage && !isMemory(storage) && (!later || this.sourceOf(later) !== storage) ? storage : R0;
  }

  private binary(node: Node, op: keyof typeof OPERATORS): Reg {
    const [a, b] = node.args;
    const to = this.workRegister(node, b);
    let right: Source;
    if (op === 'shl' || op === 'shr' || op === 'sar') {
      right = b.constant === undefined ? R1 : Number(b.constant & 63n);
      if (right === R1) {
        this.fetch(R1, b);
        this.asm.compute(R1, '&=', 63);
      }
    } else {
      // The verifier refuses a division by the constant 0.
      right = op === 'udiv' ? this.inRegister(this.sourceOf(b), R1) : this.immediateOrRegister(this.sourceOf(b), R1);
    }
    this.fetch(to, a);
    this.asm.compute(to, OPERATORS[op], right);
    return to;
  }

  private rotate({ args: [value, count] }: Node): void {
    const { asm } = this;
    this.fetch(R0, value);
    this.fetch(R1, count);
    asm.compute(R1, '&=', 63);
    asm.set(R2, R0, '<<=', R1);
    asm.compute(R1, '*=', -1, '&=', 63);
    asm.compute(R0, '>>=', R1, '|=', R2);
  }

  /** Signed division came to eBPF only in Linux 6.6. */
  private divideSigned({ args: [dividend, divisor] }: Node): void {
    const { asm } = this;
    this.located = undefined;
    for (const [value, sign, node] of [[R0, R2, dividend] as const, [R1, R5, divisor] as const]) {
      this.fetch(value, node);
      asm.set(sign, value, 's>>=', 63);
      applySign(asm, value, sign);
    }
    asm.compute(R0, '/=', R1);
    asm.compute(R2, '^=', R5);
    applySign(asm, R0, R2);
  }

  /** Emits the node. Gives the register that holds its value, if it has a value. */
  protected compute(node: Node): Reg | undefined {
    const { asm } = this;
    const { op, args, details } = node;
    switch (op) {
      case 'rol':
        this.rotate(node);
        return R0;
      case 'sdiv':
        this.divideSigned(node);
        return R0;
      case 'compare':
        asm.move(R2, 0);
        asm.when(...this.comparison(details.condition ?? 'eq', args), () => asm.move(R2, 1));
        return R2;
      case 'bitLength':
        this.fetch(R1, args[0]);
        bitLength(asm, R0, R1);
        return R0;
      case 'load': {
        const to = this.workRegister(node);
        asm.load(to, this.accessed(node));
        return to;
      }
      case 'store':
        return void this.move(this.accessed(node), this.sourceOf(args[1]));
      case 'atomicAdd':
        return void asm.atomic('add', this.accessed(node), this.inRegister(this.sourceOf(args[1]), R0));
      case 'setState': {
        const field = details.field && SET_FIELDS[details.field];
        if (!field) throw new Error(`eBPF has no state word "${details.field}"`);
        return void this.move(field, this.sourceOf(args[0]));
      }
      case 'call':
        this.call(node, args);
        this.located = undefined;
        return R0;
      case 'callUnlessZero':
        this.fetch(R0, args[0]);
        asm.when(R0, '!=', 0, () => this.call(node, args.slice(1)));
        this.located = undefined;
        return R0;
      case 'second':
        return R1;
      default:
        if (!(op in OPERATORS)) throw new Error(`eBPF has no ${op}`);
        return this.binary(node, op as keyof typeof OPERATORS);
    }
  }
}
