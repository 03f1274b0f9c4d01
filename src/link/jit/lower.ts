// Turns a handler's linked code into a graph, by running it on the compile-time machine with every call inlined.
//
// Where paths meet, a location that differs becomes a phi. A loop is first assumed to change nothing; the whole handler
// is then lowered again with the phis that the back edge turned out to need.
import { remembered } from '../../support/base/collections';
import { MicroOp, MicroRegister, isJump, microOpIn, microSuccessors } from '../../model/plan/micro';
import { INSTRUCTIONS } from '../../model/program/instructions';
import { Operation } from '../../model/program/program';
import { Block, Edge, Graph } from './ir';
import { Machine, Source } from './machine';
import { runInstruction } from './meanings';
import { registerWrittenBy } from './micro-meanings';
import { FIRST_REGISTER, Location, State, isTemporary, special } from './state';

/** Past these, as in a recursion or a loop that pushes, the interpreter takes over. */
const MOST_INSTRUCTIONS = 20_000;
const MOST_COPIES_IN_A_CALL = 64;
const LONGEST_MICRO_LOOP = 200;

interface Lowered {
  readonly graph: Graph;
  /** The instructions that were compiled, in all passes. */
  readonly cost: number;
  readonly interpreted: ReadonlySet<number>;
}

/** Sees the machine before each instruction. A later pass may see another state there. */
export type Observer = (machine: Machine) => void;

interface Arrival {
  readonly state: State;
  readonly edge: Edge;
}

interface Join {
  readonly key: string;
  readonly path: readonly number[];
  readonly block: Block;
  readonly arrivals: Arrival[];
  /** Once the block of a loop's head is started: the state there, and the location of each phi. */
  entry?: { readonly state: State; readonly locations: readonly Location[] };
}

function comesBefore(a: readonly number[], b: readonly number[]): boolean {
  const differing = a.findIndex((each, index) => each !== b[index]);
  return differing >= 0 && a[differing] < b[differing];
}

interface Flow {
  /** The instructions at which paths may meet. */
  readonly targets: ReadonlySet<number>;
  /** For each loop head, the locations that are sure to change in the loop. */
  readonly loops: ReadonlyMap<number, readonly Location[]>;
}

const flows = new WeakMap<readonly Operation[], Flow>();

/** A loop that pushes strings is unrolled instead, which needs its counter to stay a constant. */
function changedIn(body: readonly Operation[]): Location[] {
  const written = body.flatMap(({ op, operand }) => (op === 'Micro' ? (registerWrittenBy(operand) ?? []) : []));
  const isUnrolled = written.includes(FIRST_REGISTER + MicroRegister.top);
  return isUnrolled ? [] : [special('steps'), ...written.filter(isTemporary)];
}

function flowOf(code: readonly Operation[]): Flow {
  return remembered(flows, code, () => {
    const [targets, loops] = [new Set<number>(), new Map<number, Location[]>()];
    code.forEach(({ op, operand }, index) => {
      const isMicro = op === 'Micro';
      const isMicroJump = isMicro && isJump(microOpIn(operand)) && microOpIn(operand) !== MicroOp.Call;
      if (isMicro ? !isMicroJump : INSTRUCTIONS[op].operand !== 'label') return;
      const target = isMicro ? (microSuccessors(operand, index).at(-1) ?? 0) : Number(operand);
      targets.add(target);
      if (target > index) return;
      const isShortMicroLoop = isMicro && index - target < LONGEST_MICRO_LOOP;
      loops.set(target, isShortMicroLoop ? changedIn(code.slice(target, index)) : [special('steps')]);
    });
    return { targets, loops };
  });
}

class Pass extends Machine {
  needsAnother = false;
  private readonly flow = flowOf(this.source.plan.code);
  private readonly joins = new Map<string, Join>();
  private readonly waiting: Join[] = [];
  private readonly copies = new Map<string, number>();

  constructor(
    source: Source,
    private readonly varying: Map<string, Set<Location>>,
    private readonly observe?: Observer,
  ) {
    super(source);
    this.startBlock();
    this.runBlock();
    while (this.waiting.length > 0) {
      const first = this.waiting.reduce((best, each) => (comesBefore(each.path, best.path) ? each : best));
      this.waiting.splice(this.waiting.indexOf(first), 1);
      this.startJoin(first);
      const copies = (this.copies.get(first.path.join()) ?? 0) + 1;
      this.copies.set(first.path.join(), copies);
      this.runBlock(copies > MOST_COPIES_IN_A_CALL);
    }
  }

  protected connect(state: State): Edge {
    const { key } = state;
    const join = remembered(this.joins, key, () => {
      const fresh: Join = { key, path: state.path, block: new Block(), arrivals: [] };
      this.waiting.push(fresh);
      return fresh;
    });
    const arrival = { state, edge: { to: join.block, values: [] } };
    if (join.entry) this.loopBack(join, join.entry, arrival);
    else join.arrivals.push(arrival);
    return arrival.edge;
  }

  private differences(one: State, other: State): Location[] {
    const zero = this.node(0);
    const differs = (location: Location): boolean => (one.get(location) ?? zero) !== (other.get(location) ?? zero);
    return [...one.entries.keys(), ...other.entries.keys()].filter(differs);
  }

  private fillEdge({ state, edge }: Arrival, locations: readonly Location[]): void {
    edge.values = locations.map((location) => state.get(location) ?? this.node(0));
  }

  private loopBack({ key }: Join, { state, locations }: NonNullable<Join['entry']>, arrival: Arrival): void {
    const missing = this.differences(state, arrival.state).filter((location) => !locations.includes(location));
    for (const location of missing) remembered(this.varying, key, () => new Set()).add(location);
    this.needsAnother ||= missing.length > 0;
    this.fillEdge(arrival, locations);
  }

  private startJoin(join: Join): void {
    const [{ state: first }, ...others] = join.arrivals;
    const differing = others.flatMap(({ state }) => this.differences(first, state));
    const inLoop = this.flow.loops.get(first.pc);
    const locations = [...new Set([...differing, ...(inLoop ?? []), ...(this.varying.get(join.key) ?? [])])];
    for (const arrival of join.arrivals) this.fillEdge(arrival, locations);
    this.startBlock(join.block);
    this.state = first;
    if (others.length > 0) first.measured = undefined;
    for (const location of locations) this.set(location, this.phi());
    this.hasLoop ||= inLoop !== undefined;
    if (inLoop) join.entry = { state: first.clone(), locations };
    else this.joins.delete(join.key);
  }

  /** False if every other path has got further, so that the block can simply go on. */
  private mayMeetAnother(): boolean {
    if (this.flow.loops.has(this.state.pc)) return true;
    const { path } = this.state;
    return this.waiting.some((join) => !comesBefore(path, join.path));
  }

  private runBlock(hasTooManyCopies = false): void {
    const { code } = this.source.plan;
    const most = this.source.dialect?.mostInstructions ?? MOST_INSTRUCTIONS;
    for (;;) {
      [this.isRunning, this.hasMoved] = [true, false];
      this.index = this.state.pc++;
      this.state.uncountedSteps++;
      this.observe?.(this);
      if (++this.instructions > most || hasTooManyCopies) this.handOver();
      else runInstruction(this, code[this.index]);
      if (!this.isRunning && !this.hasMoved) return;
      if ((this.hasMoved || this.flow.targets.has(this.state.pc)) && this.mayMeetAnother()) return this.endBlock();
    }
  }
}

/** `observer` gives a fresh observer for each pass. */
export function lower(source: Source, observer?: () => Observer): Lowered {
  const varying = new Map<string, Set<Location>>();
  for (let cost = 0; ;) {
    const pass = new Pass(source, varying, observer?.());
    cost += pass.instructions;
    if (!pass.needsAnother) return { graph: pass.blocks, cost, interpreted: pass.interpreted };
  }
}
