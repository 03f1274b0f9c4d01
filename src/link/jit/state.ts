// What the compiler knows of the machine at one point of a hit. Calls are inlined, so both stacks' shapes are exact.
import { MICRO_REGISTERS, MicroRegister } from '../../model/plan/micro';
import { STACK_WORDS } from '../../model/program/machine';
import { SPECIALS } from './abi';
import { Node } from './ir';

/** A slot of the stack, a register of the microcode or one of SPECIALS, numbered in that order. */
export type Location = number;

export const FIRST_REGISTER: Location = STACK_WORDS;
const FIRST_TEMPORARY: Location = FIRST_REGISTER + MicroRegister.shared;
const FIRST_SPECIAL: Location = FIRST_REGISTER + MICRO_REGISTERS;

export function special(name: (typeof SPECIALS)[number]): Location {
  return FIRST_SPECIAL + SPECIALS.indexOf(name);
}

/** A register of one expansion or routine. */
export function isTemporary(location: Location): boolean {
  return location >= FIRST_TEMPORARY && location < FIRST_SPECIAL;
}

/** The locks that the hit is known to hold. Only the compiler tracks it. */
export const HELD_LOCKS: Location = FIRST_SPECIAL + SPECIALS.length;

export const NOWHERE = -1;

/** `Level` in native/vm/machine.h. */
export interface Level {
  readonly called: number;
  readonly returnTo: number;
  readonly handler: number;
  readonly callerSbp: number;
}

/** States with different constants here are compiled apart, so that the addresses of strings stay constants. */
const SPECIALISED = [MicroRegister.busy, MicroRegister.top, MicroRegister.frame].map((each) => FIRST_REGISTER + each);

export class State {
  tsp = 0;
  sbp = 0;
  /** Where the open routines of the microcode return to. */
  routines: readonly number[] = [];
  /** Instructions that have run, and are not yet counted in the `steps` location. */
  uncountedSteps = 0;
  hasChangedCounters = false;
  /** The length of a string that was measured while it was read, for the `Measure` at that index. */
  measured?: { readonly at: number; readonly length: Node };
  private hasTemporaries = false;

  constructor(
    public pc: number,
    public levels: readonly Level[],
    /** A location that is missing holds 0. */
    private readonly values = new Map<Location, Node>(),
  ) {}

  clone(): State {
    const copy = new State(this.pc, this.levels, new Map(this.values));
    [copy.tsp, copy.sbp, copy.routines, copy.measured] = [this.tsp, this.sbp, this.routines, this.measured];
    copy.uncountedSteps = this.uncountedSteps;
    copy.hasChangedCounters = this.hasChangedCounters;
    copy.hasTemporaries = this.hasTemporaries;
    return copy;
  }

  get(location: Location): Node | undefined {
    return this.values.get(location);
  }

  set(location: Location, value: Node): void {
    this.hasTemporaries ||= isTemporary(location);
    this.values.set(location, value);
  }

  get entries(): ReadonlyMap<Location, Node> {
    return this.values;
  }

  /** The registers of routines and expansions mean nothing once these have ended. */
  dropTemporaries(except: readonly Location[] = []): void {
    if (!this.hasTemporaries) return;
    for (const location of this.values.keys()) {
      if (isTemporary(location) && !except.includes(location)) this.values.delete(location);
    }
    this.hasTemporaries = except.length > 0;
  }

  /** Drops a returning routine's registers: its link register, and the temporaries below, which its callees use. */
  dropRoutine(link: Location): void {
    for (let location = FIRST_TEMPORARY; location <= link; location++) this.values.delete(location);
  }

  /** The calls that led here (each just before its return address), then the pc. Paths sort roughly as they run. */
  get path(): number[] {
    const returns = [...this.levels.slice(1).map(({ returnTo }) => returnTo), ...this.routines];
    return [...returns.map((each) => each - 0.5), this.pc];
  }

  /** States with the same key share their code. */
  get key(): string {
    let key = `${this.pc} ${this.tsp} ${this.sbp} ${this.routines.join()} ${this.hasChangedCounters}`;
    for (const { returnTo, handler, callerSbp } of this.levels) key += ` ${returnTo},${handler},${callerSbp}`;
    for (const location of SPECIALISED)
      key += ` ${this.values.has(location) ? this.values.get(location)?.constant : 0}`;
    return key;
  }
}
