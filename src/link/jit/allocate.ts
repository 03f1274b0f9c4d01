// Gives each value of a graph a register or a spill slot for its whole life, by a linear scan.
import { countUpTo } from '../../support/base/collections';
import { Block, Graph, Node, Op } from './ir';

export interface RegisterSet {
  /** The callee-saved registers. */
  readonly preserved: readonly number[];
  readonly clobbered: readonly number[];
  /** No clobbered register is saved around a call, or holds one of its arguments. */
  readonly areLostInCalls?: boolean;
  /** Every value that is live where one of these blocks starts is spilled. */
  readonly barriers?: ReadonlySet<Block>;
}

export interface Interval {
  readonly node: Node;
  readonly start: number;
  end: number;
  /** The number of uses outside cold blocks. */
  weight: number;
  register?: number;
  slot?: number;
}

export interface Allocation {
  readonly intervals: ReadonlyMap<Node, Interval>;
  readonly slotCount: number;
  /** The clobbered registers that hold a value from before this call to after it. */
  liveAcross(call: Node): number[];
}

interface Liveness {
  readonly intervals: Map<Node, Interval>;
  readonly positions: Map<Node, number>;
  /** The positions of the calls that a register is not worth saving around, and of the barriers. */
  readonly calls: bigint[];
  readonly barriers: bigint[];
}

function computeLiveness(graph: Graph, { areLostInCalls, barriers }: RegisterSet): Liveness {
  const liveness: Liveness = { intervals: new Map(), positions: new Map(), calls: [], barriers: [] };
  const callOps: readonly Op[] = areLostInCalls ? ['call', 'callUnlessZero', 'interpret'] : ['call'];
  const starts = new Map<Block, number>();
  const loops: [head: number, end: number][] = [];
  let position = 0;
  const define = (node: Node): unknown =>
    liveness.intervals.set(node, { node, start: position, end: position, weight: 0 });
  for (const block of graph) {
    const use = (node: Node): void => {
      const interval = liveness.intervals.get(node);
      if (!interval) return;
      interval.end = position;
      interval.weight += Number(!block.isCold);
    };
    starts.set(block, ++position);
    if (barriers?.has(block)) liveness.barriers.push(BigInt(position));
    block.phis.forEach(define);
    for (const node of block.nodes) {
      liveness.positions.set(node, ++position);
      if (callOps.includes(node.op)) liveness.calls.push(BigInt(position));
      node.args.forEach(use);
      define(node);
    }
    position++;
    if (block.exit.kind === 'branch') block.exit.args.forEach(use);
    for (const { to, values } of block.edges) {
      values.forEach(use);
      const head = starts.get(to);
      if (head !== undefined) loops.push([head, position]);
    }
  }
  // A value that is live into a loop stays live until its last back edge. `loops` is sorted by end.
  for (const interval of loops.length > 0 ? liveness.intervals.values() : []) {
    for (const [head, end] of loops)
      if (interval.start < head && interval.end >= head) interval.end = Math.max(interval.end, end + 1);
  }
  return liveness;
}

const worth = ({ weight, start, end }: Interval): number => weight / (end - start + 1);

function countWithin(positions: readonly bigint[], first: number, last: number): number {
  const upTo = (position: number): number => countUpTo(positions, BigInt(position), (each) => each);
  return upTo(last) - upTo(first - 1);
}

function assignRegisters({ intervals, calls, barriers }: Liveness, registers: RegisterSet): void {
  const { preserved, clobbered, areLostInCalls } = registers;
  let active: Interval[] = [];
  for (const interval of intervals.values()) {
    const { node, start, end, weight } = interval;
    if (end === start || countWithin(barriers, start, end) > 0) continue;
    active = active.filter((each) => each.end > start);
    const crossed = countWithin(calls, start + 1, areLostInCalls ? end : end - 1);
    // Saving a register around more calls than it has uses costs more than a slot.
    const isWorthSaving = !areLostInCalls && weight > 2 * crossed;
    const fit = crossed === 0 ? [...clobbered, ...preserved] : [...preserved, ...(isWorthSaving ? clobbered : [])];
    const free = fit.filter((register) => !active.some((each) => each.register === register));
    const hints = node.args.map((each) => intervals.get(each)?.register);
    const isHinted = (register: number): boolean =>
      hints.includes(register) && (crossed === 0 || preserved.includes(register));
    interval.register = free.find(isHinted) ?? free.at(0);
    if (interval.register === undefined) {
      const candidates = active.filter((each) => fit.includes(each.register ?? -1));
      const spilled = candidates.reduce((least, each) => (worth(each) < worth(least) ? each : least), interval);
      if (spilled === interval) continue;
      [interval.register, spilled.register] = [spilled.register, undefined];
      active = active.filter((each) => each !== spilled);
    }
    active.push(interval);
  }
}

function assignSlots(intervals: Iterable<Interval>): number {
  const takenUntil: number[] = [];
  for (const interval of intervals) {
    if (interval.register !== undefined || interval.end === interval.start) continue;
    const free = takenUntil.findIndex((end) => end <= interval.start);
    interval.slot = free < 0 ? takenUntil.length : free;
    takenUntil[interval.slot] = interval.end;
  }
  return takenUntil.length;
}

export function allocate(graph: Graph, registers: RegisterSet): Allocation {
  const liveness = computeLiveness(graph, registers);
  assignRegisters(liveness, registers);
  const { intervals, positions } = liveness;
  // The intervals of one register follow each other, so only the last to start before a call can span it.
  const byRegister = registers.clobbered.map((register) =>
    [...intervals.values()].filter((each) => each.register === register),
  );
  return {
    intervals,
    slotCount: assignSlots(intervals.values()),
    liveAcross(call) {
      const position = positions.get(call) ?? 0;
      return byRegister
        .flatMap((held) => held[countUpTo(held, position - 1, ({ start }) => start) - 1] ?? [])
        .filter(({ end }) => end > position)
        .flatMap(({ register }) => register ?? []);
    },
  };
}
