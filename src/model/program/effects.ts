// What an instruction can do besides computing. Each instruction's row states it, so no analysis names instructions.

export type TracerUse = 'never' | 'rarely' | 'often';

export interface Effects {
  /** It reads or writes an address of the probed program, which may be bad. */
  readonly mayFault: boolean;
  readonly writesMemory: boolean;
  readonly writesRegisters: boolean;
  /** How often the agent, running it inside the target, must call the tracer. A fault does not count. */
  readonly asksTracer: TracerUse;
  /** It uses `lv`, `gv` or the buckets of `hist`: atomic words that all hits share. */
  readonly usesCounters: boolean;
  /** It uses the data area, which holds the declared variables and their lock. */
  readonly usesDataArea: boolean;
  /** It gives the thread's stack as a value, or names an address of its process, which takes the same tables. */
  readonly unwindsStack: boolean;
  readonly readsClock: boolean;
  readonly readsName: boolean;
  /** The next instruction does not run after it. */
  readonly endsFlow: boolean;
  /** It ends the hit with a record. */
  readonly records: boolean;
  /** It stops the target, or dumps it. */
  readonly stopsTarget: boolean;
  /** It removes its probe. */
  readonly retires: boolean;
}

export const PURE: Effects = {
  mayFault: false,
  writesMemory: false,
  writesRegisters: false,
  asksTracer: 'never',
  usesCounters: false,
  usesDataArea: false,
  unwindsStack: false,
  readsClock: false,
  readsName: false,
  endsFlow: false,
  records: false,
  stopsTarget: false,
  retires: false,
};

export const READS: Effects = { ...PURE, mayFault: true };
export const WRITES: Effects = { ...READS, writesMemory: true };
export const SETS_REGISTER: Effects = { ...PURE, writesRegisters: true };
export const ASKS_RARELY: Effects = { ...PURE, asksTracer: 'rarely' };
export const ASKS_OFTEN: Effects = { ...PURE, asksTracer: 'often' };
export const COUNTS: Effects = { ...PURE, usesCounters: true };
export const DECLARED: Effects = { ...PURE, usesDataArea: true };
export const TIMES: Effects = { ...PURE, readsClock: true };
export const NAMES_THREAD: Effects = { ...PURE, readsName: true };
/** The tracer is asked once for each file that a stack passes through. */
export const UNWINDS: Effects = { ...READS, asksTracer: 'rarely', unwindsStack: true };
export const LEAVES: Effects = { ...PURE, endsFlow: true };
export const EXITS: Effects = { ...LEAVES, records: true };
