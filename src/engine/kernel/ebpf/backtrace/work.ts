// The part of a hit's scratch memory in which a record with a snapshot is put together, and a stack is unwound.
import { SnapshotAt } from '../../../../output/backtrace/snapshot';
import { HEADER_SIZE } from '../../../../output/record/record';
import { Assembly, Memory, R9, Reg, Routine, Size, Source, at } from '../asm/assembly';
import { Target } from '../machine';
import { Packer, SCRATCH, SNAPSHOT_WORK_SIZE, repeat, routine } from '../scratch';

/** Points at the snapshot. The record's header is just below it, and below that are `Work`, `Walk` and `WorkArea`. */
export const SNAPSHOT = R9;

export const NODE_SIZE = 256;
export const MAX_MAPPINGS = 64;
export const RECENT_RANGES = 16;
export const STACK_WINDOW = 512;

const packer = new Packer();
const area = (size: number): number => packer.bytes(size) - SNAPSHOT_WORK_SIZE - HEADER_SIZE;
const word = (): Memory => at(SNAPSHOT, area(8));
const range = (): Record<'start' | 'end', Memory> => ({ start: word(), end: word() });

export const Work = {
  /** The size of the snapshot so far. */
  size: word(),
  /** The task's `mm_struct`. */
  space: word(),
  /** What is left to copy of a stack. */
  copying: range(),
  /** The mapping that was found last, or the gap between two. */
  last: range(),
  lookups: word(),
  is32Bit: word(),
  sought: word(),
  /** A node while the maple tree is descended, and at the end a `vm_area_struct`. */
  entry: word(),
  dentry: word(),
  mount: word(),
  mappingCount: word(),
  tailStart: word(),
} as const;

/** Unless `savedAt` is 0, the value is at that address of the process. */
const savedRegister = (): Record<'value' | 'savedAt', Memory> => ({ value: word(), savedAt: word() });

/** The state of unwind.ts. */
export const Walk = {
  /** The task's `struct pt_regs`. */
  registers: word(),
  wordSize: word(),
  wordMask: word(),
  /** The address space's `ctx_id`, and the epoch by which cached rules are keyed. */
  spaceId: word(),
  epoch: word(),
  isAtCall: word(),
  ip: word(),
  sp: word(),
  bp: savedRegister(),
  bx: savedRegister(),
  /** `ip` is a return address. */
  isReturn: word(),
  rule: word(),
  /** How many frames were visited. */
  depth: word(),
  /** What `depth` is in the frame that the last step by the frame pointer led to. */
  chainDepth: word(),
  hasFailed: word(),
  retries: word(),
  /** `WorkArea.window` caches the words at `windowWords` consecutive byte addresses from `windowStart`. */
  windowStart: word(),
  windowWords: word(),
  /** The address whose rule is looked for. */
  sought: word(),
  /** The `vm_area_struct` of `Work.last`, or 0; the hash of its file; and the file offset at which it starts. */
  mapping: word(),
  file: word(),
  fileOffset: word(),
  piece: word(),
  /** A MappingEvent, and the hash of the record that reports it. */
  event: word(),
  notice: word(),
  wantedDepth: word(),
  found: word(),
  /** These three belong to find-symbol.ts. */
  part: word(),
  generation: word(),
  soughtOffset: word(),
  /** These four belong to stack-text.ts. */
  room: word(),
  length: word(),
  lastWordAt: word(),
  mark: word(),
} as const;

export const WorkArea = {
  node: area(NODE_SIZE),
  mappingStarts: area(MAX_MAPPINGS * 8),
  recent: area(RECENT_RANGES * 16),
  window: area(STACK_WINDOW + 8),
} as const;

export const member = (name: keyof typeof SnapshotAt, size: Size = 4): Memory => at(SNAPSHOT, SnapshotAt[name], size);

export const saved = (offset: number, size: Size = 8): Memory => at(SNAPSHOT, SnapshotAt.registers + offset, size);

function pointAtSnapshot(asm: Assembly, { scratch }: Target, pointer: Reg): void {
  asm.set(pointer, SCRATCH, '+=', scratch.workEnd);
}

export function pointAtEnd(asm: Assembly, { scratch }: Target, pointer: Reg): void {
  asm.load(pointer, Work.size);
  asm.atMost(pointer, scratch.longestSnapshot);
  asm.compute(pointer, '+=', SNAPSHOT);
}

function withSnapshot(target: Target, body: Routine['body']): Routine['body'] {
  return (asm) => {
    pointAtSnapshot(asm, target, SNAPSHOT);
    body(asm);
  };
}

/** As `routine`, with SNAPSHOT set. */
export function snapshotRoutine(target: Target, name: string, body: Routine['body']): Routine {
  return routine(name, withSnapshot(target, body));
}

/** As `repeat`, with SNAPSHOT set. */
export function snapshotLoop(asm: Assembly, target: Target, count: Source, name: string, body: Routine['body']): void {
  repeat(asm, count, name, withSnapshot(target, body));
}
