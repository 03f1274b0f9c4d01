// An abstract interpreter: instructions run on it at compile time, and whatever is not yet known becomes code.
import { WordBits } from '../../support/base/words';
import { MicroRegister } from '../../model/plan/micro';
import { Plan } from '../../model/plan/plan';
import { MAX_STEPS, STACK_WORDS } from '../../model/program/machine';
import { Operation } from '../../model/program/program';
import { Builder, Operand, Test } from './builder';
import { Block, Edge, Node, Outcome } from './ir';
import { FIRST_REGISTER, HELD_LOCKS, Location, NOWHERE, State, special } from './state';

/** The offsets of the variables and counters that hits share. */
export interface CounterLayout {
  /** Where the variables start in shared memory. */
  readonly variablesAt: number;
  /** For a variable that is only ever added to: its offset among a thread's own counters. */
  ownCounterAt(word: number): number | undefined;
}

export type Meaning = (m: Machine, operand: bigint) => void;
export type Parameters = readonly [Operand, Operand];

/** The hooks by which the eBPF back end changes the lowering. */
export interface Dialect {
  readonly wordBits: WordBits;
  /** The most that are compiled for one handler. The interpreter runs the rest. */
  readonly mostInstructions: number;
  /** The limit for one hit, even if the plan allows more. */
  readonly mostSteps: number;
  /** Undefined where the common meaning serves. */
  meaningOf(operation: Operation): Meaning | undefined;
  /** Stores what the interpreter needs, and gives the constant words that describe it. */
  saveState(m: Machine): bigint[];
  /** False if it leaves the exception to `Machine.raise`. */
  raise(m: Machine, code: number, parameters: Parameters, pops: number): boolean;
}

export interface Source {
  readonly plan: Plan;
  readonly start: number;
  readonly exceptionMask: number;
  /** The locks that the hit's first `Lock` takes. */
  readonly locks: number;
  readonly counters: CounterLayout;
  /** The bytes of the data area, and of each shard. */
  readonly areaSize: number;
  readonly dialect?: Dialect;
  /** A light handler calls nothing, logs nothing and has no loop, so it runs with hardly a register saved. */
  readonly isLight?: boolean;
  /** A light handler may exit, and the agent then writes a short record. */
  readonly hasShortRecords?: boolean;
  /** The `bump`s that a light handler can do in per-thread sums, by their start: the sum, and the `bump`'s end. */
  readonly ownSums?: ReadonlyMap<number, { readonly slot: number; readonly end: number }>;
}

export class NotCompilable extends Error {}

/** With a higher limit, only a loop that never ends can use up the steps. */
const REACHABLE_STEPS = 2 ** 30;
const LOW_HALF = 0xffffffffn;
const [STEPS, BUSY] = [special('steps'), FIRST_REGISTER + MicroRegister.busy];

export abstract class Machine extends Builder {
  readonly blocks: Block[] = [];
  /** Where the interpreter may go on by a path that was not compiled. */
  readonly interpreted = new Set<number>();
  /** The state that the instruction being compiled reads and changes. */
  state: State;
  /** The index of the instruction being compiled. `state.pc` is already past it. */
  index = 0;
  /** False once the instruction has jumped, or ended the hit. */
  isRunning = true;
  protected hasMoved = false;
  readonly stepMax: number;
  readonly wordBits: WordBits;
  /** Until a loop is entered, no path has run more instructions or jumps than have been compiled. */
  instructions = 0;
  jumps = 0;
  hasLoop = false;

  constructor(readonly source: Source) {
    super();
    const { start, plan } = source;
    this.state = new State(start, [{ called: start, returnTo: NOWHERE, handler: NOWHERE, callerSbp: 0 }]);
    this.stepMax = plan.data?.stepMax ?? MAX_STEPS;
    this.wordBits = source.dialect?.wordBits ?? 64;
  }

  /** Makes the edge lead to the code for this state. */
  protected abstract connect(state: State): Edge;

  get(location: Location): Node {
    return this.state.get(location) ?? this.node(0);
  }

  set(location: Location, value: Operand): void {
    this.state.set(location, this.node(value));
  }

  slotAt(index: number): Location {
    return index & (STACK_WORDS - 1);
  }

  peek(depth = 0): Node {
    return this.get(this.slotAt(this.state.tsp + depth));
  }

  drop(count: number): void {
    this.state.tsp = this.slotAt(this.state.tsp + count);
  }

  pop(): Node {
    const value = this.peek();
    this.drop(1);
    return value;
  }

  push(value: Operand): void {
    const node = this.node(value);
    const isCut = this.wordBits === 64 || (node.op === 'and' && node.args[1].constant === LOW_HALF);
    this.drop(-1);
    this.set(this.state.tsp, isCut ? node : this.compute('and', node, LOW_HALF));
  }

  /** Pushes 64 bits: with 32-bit words the high half, then the low. */
  pushWide(value: Node): void {
    if (this.wordBits === 32) this.push(this.compute('shr', value, 32));
    this.push(value);
  }

  /** A word of the stack as a signed number. */
  signed(word: Node): Node {
    const spare = 64 - this.wordBits;
    return this.compute('sar', this.compute('shl', word, spare), spare);
  }

  /** Call this after an item has been logged whole. */
  setLogEnd(end: Node): void {
    this.set(special('logEnd'), end);
    this.set(special('previousLogEnd'), end);
  }

  /** Ends a hit that has used up its steps. Call this before any effect that can be seen from outside. */
  checkSteps(isLoop = false): void {
    if (!isLoop && (this.stepMax > REACHABLE_STEPS || this.get(BUSY).constant !== 0n)) return;
    const most = Math.min(this.stepMax, this.source.dialect?.mostSteps ?? Infinity);
    if (this.source.isLight || (!this.hasLoop && this.instructions < most)) return;
    this.endIf('lt', most - this.state.uncountedSteps, this.get(STEPS), 'overrun');
  }

  end(ending: Outcome): void {
    this.block.exit = { kind: 'end', ending };
    this.isRunning = false;
  }

  jump(target: number): void {
    if (target <= this.index) {
      if (this.source.isLight) return this.giveUp();
      this.checkSteps(true);
    }
    this.goOnAt(target);
  }

  /** Ends the instruction. Other paths may meet this one at the target. */
  goOnAt(target: number): void {
    this.state.pc = target;
    this.isRunning = false;
    this.hasMoved = true;
  }

  protected endBlock(): void {
    this.countSteps();
    this.block.exit = { kind: 'jump', edge: this.connect(this.state) };
  }

  /** Goes on in a fresh block, which code other than this one's may jump to. */
  splitBlock(): void {
    const { block } = this;
    block.exit = { kind: 'jump', edge: this.startBlock() };
  }

  /** Compiles `then`, which must jump or end, for the hits that pass the test. The others go on. */
  when(test: Test | boolean, then: () => void): void {
    if (typeof test === 'boolean') return test ? then() : undefined;
    const { state, block } = this;
    const taken = this.startBlock();
    this.state = state.clone();
    then();
    if (this.hasMoved) this.endBlock();
    [this.state, this.isRunning, this.hasMoved] = [state, true, false];
    block.exit = { kind: 'branch', ...test, taken, edge: this.startBlock() };
  }

  /** Ends a light handler at something that it cannot do. The full handler then runs from the start. */
  giveUp(): void {
    if (this.state.hasChangedCounters) throw new NotCompilable();
    this.end('giveUp');
  }

  /** Leaves the rest of the hit, from this instruction on, to the interpreter: see `Machine::resume` in native/vm. */
  handOver(isRaising = false): void {
    if (this.source.isLight) return this.giveUp();
    this.noteInterpreted(isRaising);
    this.state.uncountedSteps--;
    this.countSteps();
    const words = this.source.dialect?.saveState(this) ?? this.saveState();
    this.setState('resumePoint', this.emit('table', [], { words }));
    this.end('resume');
  }

  private saveState(): bigint[] {
    const { tsp, sbp, levels, entries } = this.state;
    const levelWords = levels.flatMap(({ called, returnTo, handler, callerSbp }) => [
      called,
      returnTo,
      handler,
      callerSbp,
    ]);
    const kept = [...entries].filter(([location, { constant }]) => location !== HELD_LOCKS && constant !== 0n);
    const words = [this.index, tsp, sbp, levels.length, ...levelWords, kept.length].map(BigInt);
    let computed = 0;
    for (const [location, value] of kept) {
      if (value.constant === undefined) {
        words.push(BigInt(~location));
        this.access('store', this.add(this.stateWord('resumeValues'), 8 * computed++), [value]);
      } else {
        words.push(BigInt(location), value.constant);
      }
    }
    return words;
  }

  /** The innermost level that has an exception handler, or -1. */
  get catchingDepth(): number {
    return this.state.levels.findLastIndex(({ handler }) => handler !== NOWHERE);
  }

  /**
   * A handler in a procedure is a script's `try`, which may well be on the usual path. Any other exception is left to
   * the interpreter, which runs the instruction again: so call this before the instruction has changed the state.
   */
  raise(code: number, parameters: Parameters, pops: number): void {
    const { plan, exceptionMask, isLight, dialect } = this.source;
    if (dialect?.raise(this, code, parameters, pops)) return;
    if (this.catchingDepth < 1 || (code & exceptionMask) === 0 || plan.settings.autoStackTrace || isLight)
      return this.handOver(true);
    this.drop(pops);
    this.catch(code, parameters);
  }

  /** Goes to the innermost exception handler. There must be one. */
  catch(code: Operand, parameters: Parameters): void {
    const [{ levels }, depth] = [this.state, this.catchingDepth];
    const fault = [
      ['faultParm2', parameters[1]],
      ['faultParm1', parameters[0]],
      ['faultCode', code],
    ] as const;
    for (const [name, value] of fault) {
      this.set(special(name), value);
      this.push(value);
    }
    this.set(special('lastHandlerPlusOne'), levels[depth].handler + 1);
    this.state.sbp = levels.at(depth + 1)?.callerSbp ?? this.state.sbp;
    this.state.levels = [...levels.slice(0, depth), { ...levels[depth], handler: NOWHERE }];
    this.state.routines = [];
    this.state.dropTemporaries();
    this.jump(levels[depth].handler);
  }

  private noteInterpreted(isRaising: boolean): void {
    const { levels, routines } = this.state;
    const isCaughtInCall = levels.slice(1).some(({ handler }) => handler !== NOWHERE);
    const returns = isRaising && !isCaughtInCall ? [] : levels.map(({ returnTo }) => returnTo);
    const starts = [
      ...(isRaising ? [] : [this.index, ...routines]),
      ...returns,
      ...levels.map(({ handler }) => handler),
    ];
    for (const start of starts) if (start !== NOWHERE) this.interpreted.add(start);
  }

  protected countSteps(): void {
    this.set(STEPS, this.add(this.get(STEPS), this.state.uncountedSteps));
    this.state.uncountedSteps = 0;
  }

  protected startBlock(block = new Block()): Edge {
    this.block = block;
    this.blocks.push(block);
    return { to: block, values: [] };
  }
}
