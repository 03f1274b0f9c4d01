// Writes a graph as x86-64 code. rax, rcx and rdx are scratch registers, which no value lives in.
//
// A full handler is the function `uint32_t (Block*)`. A light one is called by native/agent/entry.cc, with the block
// just above the return address and the site's descriptor in rdx; it may change only rax, rcx, rdx, rsi and rdi.
import { remembered } from '../../../support/base/collections';
import { DATA_BASE } from '../../../model/program/data-layout';
import { THREAD_REGISTERS } from '../../../arch/x86/registers';
import { ENDINGS, Ending, HELPERS, LightAbi, StateField, stateOffset } from '../abi';
import { Allocation, RegisterSet, allocate } from '../allocate';
import { Block, Condition, Edge, Graph, Node, OPPOSITE, Outcome } from '../ir';
import { NotCompilable } from '../machine';
import { ConditionCode, Encoder, Label, Memory, Operand, Register, Source, fitsInt32 } from '../../../arch/x86/encoder';
import {
  R8,
  R9,
  R10,
  R11,
  R12,
  R13,
  R14,
  R15,
  RAX,
  RBP,
  RBX,
  RCX,
  RDI,
  RDX,
  RSI,
  RSP,
} from '../../../arch/x86/encoder';

const FULL_REGISTERS: RegisterSet = { preserved: [RBP, R12, R13, R14, R15], clobbered: [RSI, RDI, R8, R9, R10, R11] };
const LIGHT_REGISTERS: RegisterSet = { preserved: [], clobbered: [RSI, RDI] };
/** The registers for a helper's arguments. The thread's block comes first, in rdi. */
const ARGUMENTS = [RSI, RDX, RCX, R8];
const REGISTER_NAMES = 'rax rcx rdx rbx rsp rbp rsi rdi r8 r9 r10 r11 r12 r13 r14 r15'.split(' ');
/** A light handler spills into the red zone. A full one shares the agent's small stack with the interpreter. */
const MOST_SLOTS = { light: 16, full: 1024 } as const;
const MEMORY_BITS = BigInt(Math.log2(DATA_BASE));

const CODES: Readonly<Record<Condition, readonly [straight: ConditionCode, swapped: ConditionCode]>> = {
  eq: ['e', 'e'],
  ne: ['ne', 'ne'],
  lt: ['l', 'g'],
  ge: ['ge', 'le'],
  below: ['b', 'a'],
  notBelow: ['ae', 'be'],
};

export interface MachineCode {
  readonly bytes: Buffer;
  /** In a light handler: the 32-bit fields to patch with the offset of the place's per-thread count of aborts. */
  readonly abortsAt: readonly number[];
}

interface Move {
  readonly to: Operand;
  from: Source;
}

const isMemory = (source: Source): source is Memory => typeof source === 'object';

function isSame(a: Source, b: Source): boolean {
  return isMemory(a) && isMemory(b) ? a.base === b.base && a.offset === b.offset : a === b;
}

class Emitter {
  readonly x = new Encoder();
  readonly abortsAt: number[] = [];
  private readonly allocation: Allocation;
  private readonly labels = new Map<Block | Ending, Label>();
  /** Rarely run code, which goes after the blocks. */
  private readonly deferred: (() => void)[] = [];
  private readonly saved: readonly Register[];
  private readonly frameBytes: bigint;

  constructor(
    graph: Graph,
    private readonly isLight: boolean,
  ) {
    this.allocation = allocate(graph, isLight ? LIGHT_REGISTERS : FULL_REGISTERS);
    const { intervals, slotCount } = this.allocation;
    if (slotCount > MOST_SLOTS[isLight ? 'light' : 'full']) throw new NotCompilable();
    const used = new Set([...intervals.values()].map(({ register }) => register));
    this.saved = [RBX, ...FULL_REGISTERS.preserved.filter((register) => used.has(register))];
    // Calls need a stack that is aligned to 16 bytes.
    const words = slotCount + FULL_REGISTERS.clobbered.length;
    this.frameBytes = BigInt(8 * (words + ((words + this.saved.length + 1) % 2)));

    this.prologue();
    const order = [
      ...graph.filter((block, index) => index === 0 || !block.isCold),
      ...graph.slice(1).filter(({ isCold }) => isCold),
    ];
    order.forEach((block, index) => this.block(block, order.at(index + 1)));
    for (const write of this.deferred) write();
  }

  private prologue(): void {
    const { x } = this;
    if (this.isLight) {
      x.mov(RAX, { base: RDX, offset: LightAbi.biasInInstruction });
      return x.store(this.inState('bias'), RAX);
    }
    for (const register of this.saved) x.push(register);
    x.operate('sub', RSP, this.frameBytes);
    x.mov(RBX, RDI);
  }

  private end(ending: Outcome): void {
    const { x } = this;
    if (this.isLight && ending === 'abort') {
      x.mov(RAX, this.inState('counters'));
      x.operate('add', { base: RAX, offset: 2 ** 30 }, 1n);
      this.abortsAt.push(x.length - 5);
    }
    x.mov(RAX, BigInt(ENDINGS.findIndex((each) => each === ending)));
    if (!this.isLight) {
      x.operate('add', RSP, this.frameBytes);
      for (const register of this.saved.toReversed()) x.pop(register);
    }
    x.ret();
  }

  private labelOf(block: Block): Label {
    return remembered(this.labels, block, () => new Label());
  }

  private defer(write: () => void): Label {
    const label = new Label();
    this.deferred.push(() => {
      this.x.place(label);
      write();
    });
    return label;
  }

  private endingLabel(ending: Ending = 'overrun'): Label {
    return remembered(this.labels, ending, () => this.defer(() => this.end(ending)));
  }

  // Operands

  private inBlock(offset: number): Memory {
    return this.isLight ? { base: RSP, offset: offset + 8 } : { base: RBX, offset };
  }

  private inState(field: StateField): Memory {
    return this.inBlock(stateOffset(field));
  }

  private slot(index: number): Memory {
    return { base: RSP, offset: this.isLight ? -8 - 8 * index : 8 * index };
  }

  /** A value that nothing reads goes to rax. */
  private destinationOf(node: Node): Operand {
    const { register, slot } = this.allocation.intervals.get(node) ?? {};
    return register ?? (slot === undefined ? RAX : this.slot(slot));
  }

  private sourceOf(node: Node): Source {
    return (
      node.constant ??
      (node.op === 'state' && node.details.field ? this.inState(node.details.field) : this.destinationOf(node))
    );
  }

  private inRegister(node: Node, scratch: Register): Register {
    const source = this.sourceOf(node);
    if (typeof source === 'number') return source;
    this.x.mov(scratch, source);
    return scratch;
  }

  private inRegisterOrMemory(node: Node, scratch: Register): Operand {
    const source = this.sourceOf(node);
    return isMemory(source) ? source : this.inRegister(node, scratch);
  }

  /** As the second operand of an instruction whose first may be in memory. */
  private outOfMemory(node: Node, scratch: Register): Register | bigint {
    const { constant } = node;
    return constant !== undefined && fitsInt32(constant) ? constant : this.inRegister(node, scratch);
  }

  private asOperand(node: Node, scratch: Register): Source {
    return node.constant === undefined ? this.sourceOf(node) : this.outOfMemory(node, scratch);
  }

  /** Where to compute a value, without overwriting an operand that is still to be read. */
  private workRegister(node: Node, later?: Node): Register {
    const to = this.destinationOf(node);
    return typeof to === 'number' && (!later || this.sourceOf(later) !== to) ? to : RAX;
  }

  private move(to: Operand, from: Source, scratch = RAX): void {
    if (isSame(to, from)) return;
    if (typeof to === 'number') return this.x.mov(to, from);
    if (typeof from === 'number' || (typeof from === 'bigint' && fitsInt32(from))) return this.x.store(to, from);
    this.x.mov(scratch, from);
    this.x.store(to, scratch);
  }

  /** A parallel move. A cycle is broken through `spare`. */
  private moveAll(moves: readonly Move[], spare: Register): void {
    const pending = moves.filter(({ to, from }) => !isSame(to, from));
    while (pending.length > 0) {
      const ready = pending.findIndex(({ to }) => !pending.some(({ from }) => isSame(from, to)));
      const [{ to, from }] = pending.splice(Math.max(ready, 0), 1);
      if (ready < 0) this.x.mov(spare, to);
      for (const other of pending) if (isSame(other.from, to)) other.from = spare;
      this.move(to, from);
    }
  }

  // Control

  private compare(condition: Condition, [a, b]: readonly Node[]): ConditionCode {
    const isSwapped = a.constant !== undefined && b.constant === undefined;
    const left = this.inRegisterOrMemory(isSwapped ? b : a, RAX);
    const right = isSwapped ? a : b;
    this.x.operate('cmp', left, isMemory(left) ? this.outOfMemory(right, RCX) : this.asOperand(right, RCX));
    return CODES[condition][Number(isSwapped)];
  }

  private movesOf({ to, values }: Edge): Move[] {
    const moves = to.phis.map((phi, index) => ({ to: this.destinationOf(phi), from: this.sourceOf(values[index]) }));
    return moves.filter((move) => !isSame(move.to, move.from));
  }

  private follow(edge: Edge, next?: Block): void {
    this.moveAll(this.movesOf(edge), RCX);
    if (edge.to !== next) this.x.jump(this.labelOf(edge.to));
  }

  private block(block: Block, next?: Block): void {
    const { exit } = block;
    this.x.place(this.labelOf(block));
    for (const node of block.nodes) this.node(node);
    if (exit.kind === 'end') return this.end(exit.ending);
    if (exit.kind === 'jump') return this.follow(exit.edge, next);
    const isInverted = exit.taken.to === next && exit.edge.to !== next;
    const [away, onward] = isInverted ? [exit.edge, exit.taken] : [exit.taken, exit.edge];
    const code = this.compare(isInverted ? OPPOSITE[exit.condition] : exit.condition, exit.args);
    this.x.jump(this.movesOf(away).length === 0 ? this.labelOf(away.to) : this.defer(() => this.follow(away)), code);
    this.follow(onward, next);
  }

  /** Leaves the result in rax and rdx. */
  private call(node: Node, args: readonly Node[]): void {
    const { x, allocation } = this;
    const live = allocation.liveAcross(node);
    const homeOf = (register: Register): Memory =>
      this.slot(allocation.slotCount + FULL_REGISTERS.clobbered.indexOf(register));
    for (const register of live) x.store(homeOf(register), register);
    const moves = args.map((each, index) => ({ to: ARGUMENTS[index], from: this.sourceOf(each) }));
    this.moveAll(moves, RAX);
    x.mov(RDI, RBX);
    x.mov(RAX, this.inState('helpers'));
    x.call({ base: RAX, offset: 8 * HELPERS.findIndex((each) => each === node.details.helper) });
    for (const register of live) x.mov(register, homeOf(register));
  }

  // Values

  private binary(node: Node, op: 'add' | 'sub' | 'and' | 'or' | 'xor' | 'mul'): Register {
    const { x } = this;
    const isSwapped = op !== 'sub' && this.sourceOf(node.args[1]) === this.destinationOf(node);
    const [a, b] = isSwapped ? node.args.toReversed() : node.args;
    const [to, from] = [this.workRegister(node, b), this.sourceOf(a)];
    if (op === 'add' && typeof from === 'number' && b.constant !== undefined && fitsInt32(b.constant)) {
      x.lea(to, { base: from, offset: Number(b.constant) });
      return to;
    }
    x.mov(to, from);
    if (op === 'mul') x.imul(to, this.inRegisterOrMemory(b, RCX));
    else x.operate(op, to, this.asOperand(b, RCX));
    return to;
  }

  private shift(node: Node, op: 'shl' | 'shr' | 'sar' | 'rol'): Register {
    const [[value, count], to] = [node.args, this.workRegister(node)];
    if (count.constant === undefined) this.x.mov(RCX, this.sourceOf(count));
    this.x.mov(to, this.sourceOf(value));
    this.x.shift(op, to, count.constant);
    return to;
  }

  /** `div` traps on a divisor of 0, and `idiv` also on INT64_MIN / -1. For both, multiplying gives the result. */
  private divide({ op, args: [dividend, divisor] }: Node): Register {
    const { x } = this;
    const done = new Label();
    const divideByMultiplying = (special: bigint): void => {
      x.operate('cmp', RCX, special);
      const aside = this.defer(() => {
        x.imul(RAX, RCX);
        x.jump(done);
      });
      x.jump(aside, 'e');
    };
    x.mov(RAX, this.sourceOf(dividend));
    x.mov(RCX, this.sourceOf(divisor));
    if ((divisor.constant ?? 0n) <= 0n) (op === 'sdiv' ? [0n, -1n] : [0n]).forEach(divideByMultiplying);
    if (op === 'sdiv') x.cqo();
    else x.mov(RDX, 0n);
    x.unary(op === 'sdiv' ? 'idiv' : 'div', RCX);
    x.place(done);
    return RAX;
  }

  private locate(node: Node): Register {
    const { x } = this;
    const to = this.workRegister(node);
    x.mov(to, this.sourceOf(node.args[0]));
    x.mov(RCX, to);
    x.shift('shr', RCX, MEMORY_BITS);
    x.operate('cmp', RCX, 2n);
    x.jump(this.endingLabel(), 'a');
    x.operate('cmp', to, { ...this.inState('workLimit'), index: RCX });
    x.jump(this.endingLabel(), 'a');
    x.operate('add', to, { ...this.inState('workBase'), index: RCX });
    return to;
  }

  /** For a light handler, only the registers that it may change are saved. The others hold the target's values. */
  private targetRegister(offset: number): Operand {
    const register = REGISTER_NAMES.indexOf(THREAD_REGISTERS[offset / 8]);
    if (!this.isLight || [RCX, RDX, RSI, RDI].includes(register)) return this.inBlock(offset);
    if (register !== RAX && register !== RSP) return register;
    this.x.mov(RAX, this.inBlock(LightAbi.entryInBlock));
    if (register === RAX) return { base: RAX, offset: LightAbi.raxInEntry };
    this.x.lea(RAX, { base: RAX, offset: LightAbi.stackAboveEntry });
    return RAX;
  }

  /** Gives the register that has the node's value, if it has one. */
  private compute(node: Node): Register | undefined {
    const { x } = this;
    const { op, args, details } = node;
    const { offset = 0, size, condition = 'eq' } = details;
    const to = this.workRegister(node);
    const address = (): Memory => ({ base: this.inRegister(args[0], RAX), offset });
    switch (op) {
      case 'add':
      case 'sub':
      case 'and':
      case 'or':
      case 'xor':
      case 'mul':
        return this.binary(node, op);
      case 'shl':
      case 'shr':
      case 'sar':
      case 'rol':
        return this.shift(node, op);
      case 'udiv':
      case 'sdiv':
        return this.divide(node);
      case 'compare':
        x.setcc(this.compare(condition, args), RAX);
        x.mov(to, RAX, 1);
        return to;
      case 'bitLength':
        x.mov(RCX, -1n);
        x.bsr(RAX, this.inRegisterOrMemory(args[0], RDX));
        x.cmov('e', RAX, RCX);
        x.lea(to, { base: RAX, offset: 1 });
        return to;
      case 'load':
        x.mov(to, address(), size);
        return to;
      case 'register':
        x.mov(to, this.targetRegister(offset), size);
        return to;
      case 'locate':
        return this.locate(node);
      case 'table':
        x.lea(
          to,
          this.defer(() => x.words(details.words ?? [])),
        );
        return to;
      case 'call':
        this.call(node, args);
        return RAX;
      case 'callUnlessZero': {
        const done = new Label();
        x.mov(RAX, this.sourceOf(args[0]));
        x.operate('cmp', RAX, 0n);
        x.jump(done, 'e');
        this.call(node, args.slice(1));
        x.place(done);
        return RAX;
      }
      case 'second':
        return RDX;
      case 'store':
        return void x.store(address(), this.outOfMemory(args[1], RCX), size);
      case 'addTo':
      case 'atomicAdd': {
        const [counter, amount] = [address(), this.outOfMemory(args[1], RCX)];
        if (op === 'atomicAdd') x.lockPrefix();
        return void x.operate('add', counter, amount);
      }
      case 'setState':
        return void (details.field && this.move(this.inState(details.field), this.sourceOf(args[0])));
      case 'setRegister':
        return void this.move(this.inBlock(offset), this.sourceOf(args[0]));
      case 'guard':
        return void x.jump(this.endingLabel(details.ending), this.compare(condition, args));
      case 'constant':
      case 'state':
      case 'phi':
      case 'interpret':
        throw new Error(`a block holds a ${op}`);
    }
  }

  private node(node: Node): void {
    const register = this.compute(node);
    if (register !== undefined) this.move(this.destinationOf(node), register);
  }
}

export function emitX86(graph: Graph, isLight: boolean): MachineCode {
  const { x, abortsAt } = new Emitter(graph, isLight);
  return { bytes: x.finish(), abortsAt };
}
