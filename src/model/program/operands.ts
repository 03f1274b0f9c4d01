// What operands and settings may be. The assembler and the loader's check both go by these.
import { HIGHEST_ERRNO } from './errno';
import { WordBits } from '../../support/base/words';
import { isWritable, Register } from '../../arch/x86/registers';
import { FLOAT_OPERATIONS } from './floats';
import { InstructionName, OperandKind } from './instructions';
import { Facility, MAX_VARIABLES, SAVED_WORDS } from './machine';

/** Both ends are included. */
export type Range = readonly [low: bigint, high: bigint];

export const MAX_PROBES = 1 << 16;
/** In a script, each match of a wildcard is a probe. */
export const MAX_SCRIPT_PROBES = 1 << 18;
/** Names in `groupdef`, and in `typedef`. */
export const MAX_DEFINED_NAMES = 32;
/** The text of `streq` or `strmatch`. */
export const MAX_PATTERN_BYTES = 1024;
/** `ring` times `logmax`. */
export const MAX_RING_BYTES = 256 << 20;
export const WATCH_LENGTHS = [1, 2, 4, 8];

const upTo = (high: number): Range => [0n, BigInt(high)];
const U16 = upTo(0xffff);
const INT64_MAX = (1n << 63n) - 1n;

export const INT64: Range = [-INT64_MAX - 1n, INT64_MAX];

export const PROGRAM_RANGES = {
  id: U16,
  vars: upTo(MAX_VARIABLES),
  gvars: upTo(MAX_VARIABLES),
  jmpMax: U16,
  logMax: U16,
  exLogMax: U16,
  heapMax: upTo(65536),
  ring: upTo(1 << 20),
} as const;

export const PROBE_RANGES = {
  major: U16,
  minor: U16,
  ignore: [0n, INT64_MAX],
  maxHits: INT64,
  exceptionMask: U16,
  heapSize: PROGRAM_RANGES.heapMax,
  every: [1n, INT64_MAX],
} as const;

export const LOCATION_RANGES = {
  opcode: upTo(0xff),
  line: upTo(0x7fffffff),
  /** Faster ticks would leave a CPU little else to do, and the kernel would throttle them unseen. */
  nanoseconds: [100_000n, INT64_MAX],
  hertz: [1n, 10_000n],
} as const;

export function isWithin(value: bigint, [low, high]: Range): boolean {
  return value >= low && value <= high;
}

/** What fits a word, signed or unsigned. */
export function wordRange(wordBits: WordBits): Range {
  return [-(1n << BigInt(wordBits - 1)), (1n << BigInt(wordBits)) - 1n];
}

export interface OperandContext {
  readonly wordBits: WordBits;
  readonly vars: number;
  readonly gvars: number;
}

const DATA_OPERANDS = ['text', 'format', 'declared', 'order', 'key'] as const;
export type DataOperand = (typeof DATA_OPERANDS)[number];

export function isDataOperand(kind: OperandKind): kind is DataOperand {
  return (DATA_OPERANDS as readonly OperandKind[]).includes(kind);
}

/** Operands that name an instruction, a probe, or an entry in one of the program's tables. */
const REFERENCES = [
  'symbol',
  'expression',
  'display',
  'label',
  'procedure',
  'pattern',
  'histogram',
  'watchpoint',
] as const;
type Reference = (typeof REFERENCES)[number];

export function isReference(kind: OperandKind): kind is Reference {
  return (REFERENCES as readonly OperandKind[]).includes(kind);
}

export type NumericOperand = Exclude<OperandKind, Reference | 'register' | 'micro' | DataOperand>;

export function operandRange(kind: NumericOperand, { wordBits, vars, gvars }: OperandContext): Range {
  switch (kind) {
    case 'none':
      return upTo(0);
    case 'word':
      return wordRange(wordBits);
    case 'double':
      return INT64;
    case 'floatOperation':
      return upTo(FLOAT_OPERATIONS.length - 1);
    case 'floatSource':
    case 'count8':
      return upTo(0xff);
    case 'count16':
    case 'elements':
      return U16;
    case 'slot':
      return [-0x8000n, 0x7fffn];
    case 'bit':
      return [1n, BigInt(wordBits)];
    case 'local':
      return upTo(vars - 1);
    case 'global':
      return upTo(gvars - 1);
    case 'facility':
      return [BigInt(Facility.Debugger), BigInt(Facility.CoreDump)];
    case 'argument':
      return [1n, 255n];
    case 'errno':
      return upTo(HIGHEST_ERRNO);
    case 'saved':
      return upTo(SAVED_WORDS - 1);
  }
}

/** Why the instruction cannot take the register, if it cannot. */
export function registerFault(op: InstructionName, register: Register, wordBits: WordBits): string | undefined {
  if (register.only64 && wordBits === 32) return `a 32-bit module has no register ${register.name}`;
  if (register.kind === 'float' && (op === 'PushR' || op === 'PopR')) {
    return `${register.name} is reached only through "${op === 'PushR' ? 'push' : 'pop'} u"`;
  }
  if ((op === 'PopR' || op === 'PopU') && !isWritable(register)) return `${register.name} cannot be written`;
  return undefined;
}

export function ringFault({ ring, logMax }: { ring: number; logMax: number }): string | undefined {
  if (ring * logMax <= MAX_RING_BYTES) return undefined;
  return `${ring} records of up to ${logMax} bytes need more than ${MAX_RING_BYTES >> 20} MiB, the limit`;
}

export function patternFault(pattern: string): string | undefined {
  if (pattern.includes('\0')) return 'a text cannot hold a NUL';
  return pattern.length > MAX_PATTERN_BYTES
    ? `this text is longer than ${MAX_PATTERN_BYTES} bytes, the limit`
    : undefined;
}

/** A label, procedure or histogram, as a regular expression with the flag `u`. */
export const NAME = String.raw`[\p{L}\p{M}\p{N}_.$]+`;

const WHOLE_NAME = new RegExp(`^${NAME}$`, 'u');

/** The name in lower case and Unicode NFC, since some systems save an accent as a character of its own. */
export function folded(name: string): string {
  return name.toLowerCase().normalize();
}

export function isName(text: string): boolean {
  return WHOLE_NAME.test(text);
}

/** The most that `--max-probes` takes. */
export const MAX_PLACES = 100_000;

const SYSTEM_LIBRARY = /^\/(usr\/)?lib(32|64)?\/.*\.so(\.|$)/;

/**
 * How many places a location may name, unless `--max-probes` says. `userFile` is the module's path, if it is a program or
 * library that exists. A wide wildcard in the kernel or in a system library slows the whole machine, and for a file that
 * does not exist yet the counters must be set aside beforehand.
 */
export function defaultMaxProbes(userFile?: string): number {
  return userFile === undefined || SYSTEM_LIBRARY.test(userFile) ? 128 : MAX_PLACES;
}
