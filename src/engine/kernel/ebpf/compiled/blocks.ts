// Emits the blocks of a graph as eBPF. Every jump goes forward: a back edge returns to the enclosing `bpf_loop`.
import { remembered } from '../../../../support/base/collections';
import { Block, Edge, Node, OPPOSITE, Outcome } from '../../../../link/jit/ir';
import { microOpIn } from '../../../../model/plan/micro';
import { Operation } from '../../../../model/program/program';
import { Assembly, Comparison, Label, R0, R1, R2, Reg, Routine, Source, label } from '../asm/assembly';
import { OPERAND, Stepper } from '../interpreter/stepper';
import { Machine, Target } from '../machine';
import { MICROCODE } from '../micro/meanings';
import { pointAtMicro } from '../micro/memory';
import { SCRATCH, noteRaised, routine } from '../scratch';
import { COMMON } from '../semantics/common';
import { CompiledHandler } from './compile';
import { takesSiteLocks } from './dialect';
import { passed } from './fields';
import { Storage, ValueWriter, isMemory } from './values';

/** What the blocks need from the function that contains them. */
export interface BlockHost {
  end(asm: Assembly, outcome: Outcome): void;
  /** Continues at the block in the next round of `bpf_loop`. This and the rest exist only inside such a loop. */
  goBack?(asm: Assembly, to: Block): void;
  /** Runs the `Lock` that the block starts with. */
  lock?(asm: Assembly, block: Block): void;
  /** The index of a handover table's first row. */
  rowOf?(table: Node): number;
}

interface Move {
  readonly to: Storage;
  from: Storage | bigint;
}

function isSame(a: Storage | bigint, b: Storage | bigint): boolean {
  return isMemory(a) && isMemory(b) ? a.offset === b.offset : a === b;
}

/** A Machine whose stack is `Area.passed`: it pops those words in turn, and pushes to the first. */
class Callee implements Machine {
  private popped = 0;

  constructor(
    readonly asm: Assembly,
    readonly target: Target,
  ) {}

  operand(dst: Reg): void {
    this.asm.move(dst, OPERAND);
  }

  peek(dst: Reg): void {
    this.asm.load(dst, passed(this.popped));
  }

  pop(dst: Reg): void {
    this.peek(dst);
    this.popped++;
  }

  push(value: Source): void {
    this.asm.store(passed(0), value);
  }

  raise(code: number, parm1: Source, parm2: Source): void {
    noteRaised(this.asm, code, parm1, parm2);
    this.asm.return(code);
  }

  end(): never {
    throw new Error('an instruction that ends the hit was called out');
  }
}

/**
 * A routine that runs one instruction as the interpreter would. It takes SCRATCH and the operand, and gives the code of
 * its exception, or 0; for a micro-instruction, 1 if the loop must end.
 */
function callout(target: Target, { op, operand }: Operation): Routine {
  return routine(`interpret ${op} ${op === 'Micro' ? microOpIn(operand) : ''}`, (asm) => {
    asm.move(OPERAND, R2);
    if (op === 'Micro') {
      pointAtMicro(asm, target);
      MICROCODE.Micro?.(new Stepper(asm, target), microOpIn(operand));
    } else {
      COMMON[op]?.(new Callee(asm, target), 0);
    }
    asm.return(0);
  });
}

export class BlockWriter extends ValueWriter {
  private readonly labels = new Map<Block | Outcome, Label>();
  private readonly endings = new Set<Outcome>();
  private readonly written = new Set<Block>();

  constructor(
    target: Target,
    handler: CompiledHandler,
    private readonly host: BlockHost,
  ) {
    super(new Assembly(), target, handler);
  }

  labelOf(to: Block | Outcome): Label {
    return remembered(this.labels, to, label);
  }

  /** The blocks must be in the graph's order, and include all their successors. */
  write(blocks: readonly Block[]): Assembly {
    const isAside = (block: Block): boolean => block.isCold && block !== blocks[0];
    const order = [...blocks.filter((block) => !isAside(block)), ...blocks.filter(isAside)];
    order.forEach((block, index) => this.block(block, order.at(index + 1)));
    for (const ending of this.endings) {
      this.asm.place(this.labelOf(ending));
      this.host.end(this.asm, ending);
    }
    return this.asm;
  }

  private endIf(left: Reg, comparison: Comparison, right: Source, ending: Outcome): void {
    this.endings.add(ending);
    this.asm.jumpIf(left, comparison, right, this.labelOf(ending));
  }

  protected overrunIf(left: Reg, comparison: Comparison, right: Source): void {
    this.endIf(left, comparison, right, 'overrun');
  }

  private interpret(operation: Operation, block: Block): void {
    const { asm } = this;
    this.located = undefined;
    if (takesSiteLocks(operation)) return this.host.lock?.(asm, block);
    asm.move(R2, operation.operand);
    asm.call(callout(this.target, operation), SCRATCH);
    if (operation.op === 'Micro') asm.when(R0, '!=', 0, () => asm.return(1));
  }

  private node(node: Node, block: Block): void {
    const { op, args, details } = node;
    if (op === 'guard') {
      return this.endIf(...this.comparison(details.condition ?? 'eq', args), details.ending ?? 'overrun');
    }
    if (details.operation) this.interpret(details.operation, block);
    let value;
    if (op === 'table') value = BigInt(this.host.rowOf?.(node) ?? 0);
    else value = details.operation ? R0 : this.compute(node);
    const storage = this.storageOf(node);
    if (storage && value !== undefined) this.move(storage, value);
  }

  private movesOf({ to, values }: Edge): Move[] {
    return to.phis.flatMap((phi, index) => {
      const [storage, from] = [this.storageOf(phi), this.sourceOf(values[index])];
      return storage && !isSame(storage, from) ? { to: storage, from } : [];
    });
  }

  /** Sets the edge's phis as one parallel move, and jumps. A cycle of moves is broken through R1. */
  private follow(edge: Edge): void {
    const pending = this.movesOf(edge);
    while (pending.length > 0) {
      const ready = pending.findIndex(({ to }) => !pending.some(({ from }) => isSame(from, to)));
      const [{ to, from }] = pending.splice(Math.max(ready, 0), 1);
      if (ready < 0) this.move(R1, to);
      for (const other of pending) if (isSame(other.from, to)) other.from = R1;
      this.move(to, from);
    }
    if (this.written.has(edge.to)) this.host.goBack?.(this.asm, edge.to);
    else this.asm.jump(this.labelOf(edge.to));
  }

  private block(block: Block, next?: Block): void {
    const { asm } = this;
    const { exit } = block;
    this.located = undefined;
    this.written.add(block);
    asm.place(this.labelOf(block));
    for (const node of block.nodes) this.node(node, block);
    // The block's `Lock` may have ended the loop unconditionally.
    if (!asm.runsOn) return;
    if (exit.kind === 'end') return this.host.end(asm, exit.ending);
    if (exit.kind === 'jump') return this.follow(exit.edge);
    const isInverted = exit.taken.to === next && exit.edge.to !== next;
    const [away, onward] = isInverted ? [exit.edge, exit.taken] : [exit.taken, exit.edge];
    const test = this.comparison(isInverted ? OPPOSITE[exit.condition] : exit.condition, exit.args);
    if (this.written.has(away.to) || this.movesOf(away).length > 0) asm.when(...test, () => this.follow(away));
    else asm.jumpIf(...test, this.labelOf(away.to));
    this.follow(onward);
  }
}
