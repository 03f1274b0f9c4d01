// Constants of the stack machine, the same in every engine.

export const STACK_WORDS = 1024;
export const MAX_CALL_DEPTH = 32;
export const MAX_VARIABLES = 256;
/** The buckets of `hist` follow a program's local variables in their memory, which has LOCAL_WORDS in all. */
export const MAX_HISTOGRAMS = 12;
export const HISTOGRAM_BUCKETS = 64;
export const LOCAL_WORDS = MAX_VARIABLES + MAX_HISTOGRAMS * HISTOGRAM_BUCKETS;
export const MAX_HEAP_BLOCKS = 64;
/** A hit still running after this many instructions is an overrun. */
export const MAX_STEPS = 1_000_000;
/** Words that a function's entry can keep for its return. */
export const SAVED_WORDS = 16;
/** Instructions in a probe file, and in its linked code, where handlers are copied and expanded for each place. */
export const MAX_INSTRUCTIONS = 1 << 18;
export const MAX_LINKED_INSTRUCTIONS = 1 << 20;

/** The breakpoints of all places, and the arguments and variables that each place and each procedure needs. */
export const MAX_SITES_AND_VALUES = 1 << 19;

/** A thread-local variable that cannot be had raises INVALID_ADDR at one of these addresses, which are never mapped. */
export const ThreadLocalFault = { unallocated: 0xf15, unknown: 0xf17 } as const;
export const THREAD_LOCAL_FAULTS: ReadonlyMap<number, string> = new Map([
  [ThreadLocalFault.unallocated, "the thread has not yet allocated the library's thread-local variables"],
  [ThreadLocalFault.unknown, "the library's thread-local variables cannot be found with this C library"],
]);

export const Exception = {
  INVALID_ADDR: 0x1,
  SEG_FAULT: 0x2,
  MAX_JMPS: 0x4,
  CALL_STACK_OVERFLOW: 0x10,
  DIV_BY_ZERO: 0x20,
  INVALID_OPERAND: 0x40,
  INVALID_OPCODE: 0x80,
  HEAP_NOMEM: 0x100,
  HEAP_INVALID_HANDLE: 0x200,
  HEAP_INVALID_OFFSET: 0x400,
  RUN_ERROR: 0x800,
  LOG_OVERFLOW: 0x1000,
  RPN_STACK_WRAP: 0x2000,
  USER: 0x8000,
} as const;

/** Exceptions that end the hit even when they are masked. */
export const FATAL_EXCEPTIONS = 0x0fff;

/** The first parameter of INVALID_OPERAND. */
export const BadOperand = {
  Local: 1,
  Global: 2,
  Bit: 3,
  LogPosition: 5,
  WatchAddress: 6,
  Index: 7,
  Delay: 8,
  Signal: 9,
} as const;

/** native/vm/program.h has it too. */
export const LAST_SIGNAL = 64;

/** The microseconds for which one hit can delay its thread. native/vm/program.h has it too. */
export const MAX_DELAY = 60_000_000;
/** The microseconds of one `delay` in the kernel, which is a busy wait. Only a script's code has it there. */
export const MAX_KERNEL_DELAY = 1000;

/** A log item starts with its token and a 16-bit count. */
export const PREFIX_BYTES = 3;

/** The first byte of a log item. */
export const LogToken = {
  Memory: 0,
  String: 1,
  Locals: 5,
  Globals: 6,
  Words: 7,
  Backtrace: 8,
  Print: 9,
  Histogram: 10,
  Fault: 0xff,
} as const;

/** The first byte of an item in a stack-trace record. */
export const TraceToken = { Module: 1, Traces: 2, Frames: 3, Slots: 4, Locals: 5, Globals: 6 } as const;

/** The operand of `exit n`. */
export const Facility = { Debugger: 1, CrashDump: 2, CoreDump: 3 } as const;

/** Which words of the local variables' memory are the buckets of this histogram. */
export function bucketWords(histogram: number): { first: number; end: number } {
  const first = MAX_VARIABLES + histogram * HISTOGRAM_BUCKETS;
  return { first, end: first + HISTOGRAM_BUCKETS };
}

/** The lowest value that the bucket counts; the first has none. The last takes all that is above it. */
export function bucketFloor(bucket: number): bigint | undefined {
  return bucket === 0 ? undefined : (1n << BigInt(bucket - 1)) >> 1n;
}
