// Takes a handler through the stages that the two back ends share: see docs/internals/compiler.md.
import { Allocation, allocate } from '../../../../link/jit/allocate';
import { Block, Graph, Node } from '../../../../link/jit/ir';
import { lower } from '../../../../link/jit/lower';
import { NotCompilable } from '../../../../link/jit/machine';
import { optimise } from '../../../../link/jit/optimise';
import { areaSizeOf } from '../../../../model/plan/plan';
import { reachable } from '../../../../model/plan/reach';
import { Operation } from '../../../../model/program/program';
import { R3, R4, R7, R9 } from '../asm/assembly';
import { Target } from '../machine';
import { MAX_SPILLED } from '../scratch';
import { dialectFor, takesSiteLocks } from './dialect';
import { Pointer, decomposePointers } from './pointers';
import { Shape } from './shapes';

/** What the program must provide for a handler, from the cheapest to the dearest. */
export type Need = 'nothing' | 'scratch' | 'loop';

export interface CompiledHandler {
  readonly shape: Shape;
  /** The linked instructions that it can reach, compiled or not. */
  readonly code: readonly Operation[];
  readonly graph: Graph;
  readonly pointers: ReadonlyMap<Node, readonly Pointer[]>;
  readonly allocation: Allocation;
  /** The targets of back edges, and the blocks that start by taking a lock. */
  readonly loopHeads: ReadonlySet<Block>;
  readonly locking: ReadonlySet<Block>;
  readonly need: Need;
  /** About how many eBPF instructions it takes. */
  readonly weight: number;
}

/** A jump reaches 32,767 instructions, and the kernel inserts some of its own. */
const MAX_WEIGHT = 20_000;
const Weight = { handler: 8, value: 3, located: 10, call: 50 } as const;

/** How many instructions may be lowered for a plan's handlers with calls or loops. Further ones are interpreted. */
const BUDGET = 12_000;

const numbersOf = (...registers: { register: number }[]): number[] => registers.map(({ register }) => register);
const REGISTERS = { preserved: numbersOf(R7, R9), clobbered: numbersOf(R3, R4), areLostInCalls: true };

function joinsOf(graph: Graph): { joins: Set<Block>; loopHeads: Set<Block> } {
  const [passed, entered, joins, loopHeads] = [1, 2, 3, 4].map(() => new Set<Block>());
  for (const block of graph) {
    passed.add(block);
    for (const { to } of block.edges) {
      (entered.has(to) ? joins : entered).add(to);
      if (passed.has(to)) loopHeads.add(to);
    }
  }
  return { joins, loopHeads };
}

function weightOf(graph: Graph, pointers: CompiledHandler['pointers']): number {
  let weight: number = Weight.handler;
  for (const { nodes, edges } of graph) {
    for (const { values } of edges) weight += (1 + values.length) * 2;
    for (const node of nodes) {
      weight += node.details.helper || node.details.operation ? Weight.call : Weight.value;
      for (const { memory } of pointers.get(node) ?? []) if (memory === 'located') weight += Weight.located;
    }
  }
  return weight;
}

function needOf(graph: Graph, code: readonly Operation[], hasLoops: boolean): Need {
  const endings = graph.flatMap(({ exit }) => (exit.kind === 'end' ? exit.ending : []));
  const hasMicrocode = code.some(({ op }) => op === 'Micro' || op === 'MicroText');
  if (hasLoops || hasMicrocode || endings.includes('resume')) return 'loop';
  const onlyCounts = ({ op, args }: Node): boolean => op === 'atomicAdd' && args[0].constant !== undefined;
  return graph.length === 1 && endings[0] === 'abort' && graph[0].nodes.every(onlyCounts) ? 'nothing' : 'scratch';
}

function finish(shape: Shape, code: readonly Operation[], lowered: Graph): CompiledHandler | undefined {
  const pointers = decomposePointers(lowered);
  const graph = optimise(lowered);
  const weight = weightOf(graph, pointers);
  if (weight > MAX_WEIGHT) return undefined;
  const { joins, loopHeads } = joinsOf(graph);
  const locking = new Set(graph.filter(({ nodes }) => nodes.some(({ details }) => takesSiteLocks(details.operation))));
  // Spill every value to the scratch map where paths join. The verifier does not track a map's contents, so it sees the
  // same state on each path, and checks the rest only once.
  const allocation = allocate(graph, { ...REGISTERS, barriers: new Set([...joins, ...loopHeads, ...locking]) });
  if (allocation.slotCount > MAX_SPILLED) return undefined;
  const need = needOf(graph, code, loopHeads.size > 0);
  return { shape, code, graph, pointers, allocation, loopHeads, locking, need, weight };
}

export class Compiler {
  private budget: number;
  private readonly compiled = new Map<Shape, CompiledHandler | undefined>();
  private readonly source;

  /** The compiled code serves any hook, so only the parts of `target` that do not depend on the hook are used. */
  constructor(target: Target) {
    const { plan, compileBudget = BUDGET } = target;
    this.budget = compileBudget;
    this.source = {
      plan,
      dialect: dialectFor(target),
      locks: 0,
      counters: { variablesAt: 0, ownCounterAt: () => undefined },
      areaSize: plan.data ? areaSizeOf(plan.data) : 0,
    };
  }

  /** Undefined if the handler must be interpreted from its start. */
  handlerOf(shape: Shape): CompiledHandler | undefined {
    if (!this.compiled.has(shape)) this.compiled.set(shape, this.compile(shape));
    return this.compiled.get(shape);
  }

  private compile(shape: Shape): CompiledHandler | undefined {
    const { start, exceptionMask, isStraight } = shape;
    const { code } = this.source.plan;
    if (start === undefined)
      return finish(shape, [], [Object.assign(new Block(), { exit: { kind: 'end', ending: 'abort' } })]);
    if (!isStraight && this.budget <= 0) return undefined;
    try {
      const { graph, cost } = lower({ ...this.source, start, exceptionMask });
      if (!isStraight) this.budget -= cost;
      const reached = reachable(code, [start]).map((index) => code[index]);
      return finish(shape, reached, graph);
    } catch (error) {
      if (error instanceof NotCompilable) return undefined;
      throw error;
    }
  }
}
