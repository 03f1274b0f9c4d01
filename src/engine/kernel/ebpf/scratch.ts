// The memory of one hit: a slot of the pool, at which SCRATCH points.
//
// All of the machine's state is kept here and none on the eBPF stack. The verifier does not track a map's contents, so
// all paths look alike to it where they join, and its work grows only with the length of the program.
import { LONGEST_SNAPSHOT, LONGEST_TAIL, MappingAt } from '../../../output/backtrace/snapshot';
import { hasEffect } from '../../../model/plan/effects';
import { Plan } from '../../../model/plan/plan';
import { InstructionName } from '../../../model/program/instructions';
import { MAX_CALL_DEPTH, MAX_HEAP_BLOCKS, SAVED_WORDS, STACK_WORDS } from '../../../model/program/machine';
import { HEADER_SIZE } from '../../../output/record/record';
import { Assembly, FP, Helper, Memory, R0, R1, R2, R6, Reg, Routine, Size, Source, at } from './asm/assembly';

export const SCRATCH = R6;

/** Assigns offsets to a structure's members. */
export class Packer {
  size = 0;

  bytes(count: number, alignment = 8): number {
    const offset = Math.ceil(this.size / alignment) * alignment;
    this.size = offset + count;
    return offset;
  }

  member(size: Size): (base: Reg) => Memory {
    const offset = this.bytes(size, size);
    return (base) => at(base, offset, size);
  }
}

const fixed = new Packer();
const field = (size: Size): Memory => fixed.member(size)(SCRATCH);
const exception = (): Record<'code' | 'parm1' | 'parm2', Memory> => ({
  code: field(8),
  parm1: field(8),
  parm2: field(8),
});

export const State = {
  claimed: field(8),
  /** The AND of the indexes of the stack slots that were written: every slot below it still holds 0. */
  clean: field(4),
  ending: field(4),
  pc: field(4),
  tsp: field(4),
  sbp: field(4),
  depth: field(4),
  jumpsLeft: field(4),
  /** Where the placeholder of the last `log backtrace` ends, or 0. */
  backtraceEnd: field(4),
  /** Words and bytes that instructions have moved. */
  work: field(8),
  lp: field(4),
  plp: field(4),
  furthestLp: field(4),
  stp: field(4),
  furthestStp: field(4),
  /** Partial records of this hit that found the ring full. */
  partsLost: field(4),
  /** If not 0, the record that is being sent goes to the flight recorder, and this is the key of its counters. */
  keptAs: field(4),
  traces: field(4),
  frameCountAt: field(4),
  /** A bit for each heap handle in use. */
  liveBlocks: field(8),
  /** The exception being raised, and the last one that was not ignored. */
  raised: exception(),
  last: exception(),
  lastHandler: field(8),
  /** The block at which compiled code continues, and its first row in the table of compiled/handover.ts. */
  entry: field(4),
  resumeRow: field(4),
} as const;

/** Arguments and results that pass between a routine and the callback of its loop. */
export const Job = { from: field(8), to: field(8), value: field(8), count: field(8), level: field(8) } as const;

/** What the interpreter needs from the site's row. */
export const Probe = {
  exceptionMask: field(4),
  heapSize: field(4),
  codes: field(4),
  address: field(8),
} as const;

const MAX_CONTEXT_VALUES = 64;
export const MAX_FRAMES = 64;
export const LEVEL_SIZE = 32;
export const BLOCK_SIZE = 16;
export const MAX_SPILLED = 256;
export const MAX_PASSED = 128;

export const Area = {
  context: fixed.bytes(MAX_CONTEXT_VALUES * 8),
  /** A frame: the function's return address, then the words. */
  caller: fixed.bytes(8),
  saved: fixed.bytes(SAVED_WORDS * 8),
  /** The words that compiled code passes to the interpreter or gets from it, and the values that it has spilled. */
  passed: fixed.bytes(MAX_PASSED * 8),
  spilled: fixed.bytes(MAX_SPILLED * 8),
  /** For `push frame`. */
  frames: fixed.bytes(MAX_FRAMES * 8),
  levels: fixed.bytes((MAX_CALL_DEPTH + 1) * LEVEL_SIZE),
  blocks: fixed.bytes((MAX_HEAP_BLOCKS + 1) * BLOCK_SIZE),
  stack: fixed.bytes(STACK_WORDS * 8),
  record: fixed.bytes(HEADER_SIZE),
} as const;

/** A buffer in the scratch memory. A small item fits even at position `limit`. */
export interface Region {
  readonly offset: number;
  readonly limit: number;
}

export interface ScratchLayout {
  /** `log` and `trace` each follow the header of their record. */
  readonly log: Region;
  readonly trace?: Region;
  /** Where memory is read to, if a failed read must leave the log's earlier bytes as they are. */
  readonly staging?: Region;
  readonly heap: Region;
  readonly snapshot?: Region;
  /** Where the snapshot is, or would be. SNAPSHOT_WORK_SIZE bytes and a header precede it: see backtrace/work.ts. */
  readonly workEnd: number;
  /** With no `log backtrace`, only one mapping is ever there. */
  readonly longestSnapshot: number;
  /** Where a stack as a value is written. */
  readonly stackText?: Region;
  /** Where the state of microcode starts: see micro/memory.ts. */
  readonly micro: number;
  readonly size: number;
}

export const SNAPSHOT_WORK_SIZE = 2048;

const SLACK = 64;
const CACHE_LINE = 64;

export function layOutScratch(
  { settings, places, code, data }: Plan,
  uses: ReadonlySet<InstructionName>,
  microSize: number,
): ScratchLayout {
  const packer = new Packer();
  packer.size = fixed.size;
  const buffer = (limit: number, header = 0): Region => ({
    offset: packer.bytes(header + limit + SLACK) + header,
    limit,
  });
  const heapSize = places.reduce((most, place) => Math.max(most, place.settings.heapSize), 0);

  const log = buffer(settings.logMax);
  const readsMemory = uses.has('LogMrf') || uses.has('LogStr');
  const staging = readsMemory && uses.has('PopLp') ? buffer(settings.logMax) : undefined;
  const trace = settings.autoStackTrace || uses.has('LogSt') ? buffer(settings.exLogMax, HEADER_SIZE) : undefined;
  const heap = buffer(uses.has('Malloc') ? heapSize : 0);
  const micro = packer.bytes(microSize);
  const stackText = data && hasEffect(code, 'unwindsStack') ? buffer(data.shape.stringMax) : undefined;
  const longestSnapshot = uses.has('LogBacktrace') ? LONGEST_SNAPSHOT : MappingAt.tail + LONGEST_TAIL;
  const work =
    uses.has('LogBacktrace') || stackText
      ? buffer(longestSnapshot + LONGEST_TAIL + settings.logMax, SNAPSHOT_WORK_SIZE + HEADER_SIZE)
      : buffer(0, uses.has('Vfyrw') ? SNAPSHOT_WORK_SIZE + HEADER_SIZE : 0);
  const snapshot = uses.has('LogBacktrace') ? work : undefined;
  // The verifier bounds a position and a length apart, so it wants room for the largest of both.
  const stack = { offset: Area.stack, limit: STACK_WORDS * 8 };
  const ends = [stack, log, staging ?? log, heap].map(({ offset, limit }) => offset + 2 * limit + SLACK);
  const size = Math.ceil(Math.max(packer.size, ...ends) / CACHE_LINE) * CACHE_LINE;
  return { log, trace, staging, heap, snapshot, workEnd: work.offset, longestSnapshot, stackText, micro, size };
}

/** Turns a position in the buffer into its address. */
export function pointInto(asm: Assembly, position: Reg, { offset, limit }: Region): void {
  asm.atMost(position, limit);
  asm.compute(position, '+=', SCRATCH, '+=', offset);
}

/** Turns an index into the address of that element of an Area. */
export function pointAt(asm: Assembly, index: Reg, area: number, elementSize: number, last: number): void {
  asm.atMost(index, last);
  asm.compute(index, '*=', elementSize, '+=', SCRATCH, '+=', area);
}

/**
 * Stack slots that every function may use. No function's frame may reach 64 bytes: from Linux 6.13 it would move to a
 * per-CPU private stack, which a handler that sleeps or is preempted would share with the next one.
 */
export const Local = { scratch: at(FP, -8), temporary: at(FP, -24), temporaryEnd: at(FP, -16) } as const;

/** Adds, not atomically, to a counter that only this hit sees. Leaves the sum in `via`. */
export function advance(asm: Assembly, counter: Memory, amount: Source, via: Reg = R1): void {
  asm.set(via, counter, '+=', amount);
  asm.store(counter, via);
}

export function noteRaised(asm: Assembly, code: Source, parm1: Source, parm2: Source): void {
  asm.store(State.raised.code, code);
  asm.store(State.raised.parm1, parm1);
  asm.store(State.raised.parm2, parm2);
}

/** A routine whose first argument is SCRATCH. */
export function routine(name: string, body: Routine['body']): Routine {
  return {
    name,
    body: (asm) => {
      asm.move(SCRATCH, R1);
      body(asm);
    },
  };
}

/** The most rounds that `bpf_loop` allows. */
export const MAX_ROUNDS = 1 << 23;

/** Runs `body` with R1 counting from 0, `count` times or until it returns 1. */
export function repeat(asm: Assembly, count: Source, name: string, body: Routine['body'], scope?: string): void {
  const callback: Routine = {
    name,
    scope,
    body: (inner) => {
      inner.load(SCRATCH, at(R2));
      body(inner);
      inner.return(0);
    },
  };
  asm.store(Local.scratch, SCRATCH);
  asm.call(Helper.loop, count, callback, Local.scratch, 0);
  advance(asm, State.work, R0);
}

/** Zeroes R2 bytes at R1. eBPF has no memset, but a read that fails clears its destination. */
export function clear(asm: Assembly): void {
  asm.call(Helper.readKernel, R1, R2, 0);
}
