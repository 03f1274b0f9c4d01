// Holds each process that starts a module until a tracer has seized it. A uprobe on the module's first instruction
// tells the daemon, and waits in the kernel. No signal is involved and the wait is bounded, so no process can stay
// held.
import fs from 'node:fs';
import { closing, pathOfDescriptor } from '../../support/base/descriptors';
import { UserError, causeOf } from '../../support/base/errors';
import { Assembly, FP, Helper, R0, R1, R2, R3, R4, R6, R7, R8, R9, Routine, at, label } from './ebpf/asm/assembly';
import { ProgramType, loadProgram } from './ebpf/asm/program';
import { emitGate } from './ebpf/gate/gate';
import { TaskFilter } from './ebpf/handlers';
import { currentId } from './ebpf/hooks/task';
import { Control, HOLD_LOAD_ID } from './ebpf/layout';
import { PrivateMaps, adjust, createMappableArray } from './ebpf/maps';
import { Local, MAX_ROUNDS } from './ebpf/scratch';
import { HEADER_SIZE, Header } from '../../output/record/record';
import { Protection, SystemError, addressOf, mapShared, syscall } from '../../support/system/native';
import { linkPerfEvent } from '../../support/system/perf';
import { NO_UPROBES, openUprobeEvent, uprobeEventType } from './attach/uprobe';
import { LinkStore } from './link-store';
import { programOf } from './pins';
import { startBreakpoint } from './watch/announcer';

export const HOLD_TIMEOUT_NS = 3_000_000_000n;
/** One `bpf_loop` may run out of rounds in less than a second, so the wait is this many loops. */
const LOOPS = 8;

/** In `struct pt_regs`. */
const IP_OFFSET = 128;

const SLOTS = 4096;
/** The map of answers, in bytes. It is stored data: a pinned map outlives a release. */
const Answers = {
  /** The `next` pointer of the robust futex list's one entry. */
  link: 0,
  /** The daemon's id, as a robust futex: the kernel clears the id when the daemon dies. */
  daemon: 8,
  /** A wait has run out, so no further process is held until there is an answer. */
  isLate: 12,
  /** Slot `tid % SLOTS` is `tid` once that thread may go on. */
  slots: 16,
} as const;
const ANSWERS_SIZE = Answers.slots + 4 * SLOTS;
const FUTEX_TID_MASK = 0x3fffffff;

export function createAnswersMap(): number {
  return createMappableArray('dprobes_starts', ANSWERS_SIZE);
}

/**
 * The daemon's side of the hold. A process can have only one, for its whole life, since it takes over the robust list.
 */
export class StartAnswers {
  private readonly words: Uint32Array;
  private readonly robustList = new BigUint64Array(3);

  constructor(map: number) {
    const memory = mapShared(map, 0, ANSWERS_SIZE, Protection.ReadWrite);
    const link = new BigUint64Array(memory, Answers.link, 1);
    this.words = new Uint32Array(memory);
    this.robustList.set([addressOf(link), BigInt(Answers.daemon - Answers.link)]);
    link[0] = addressOf(this.robustList);
    syscall('set_robust_list', this.robustList, this.robustList.byteLength);
    Atomics.store(this.words, Answers.isLate / 4, 0);
    Atomics.store(this.words, Answers.daemon / 4, process.pid);
  }

  release(thread: number): void {
    Atomics.store(this.words, Answers.isLate / 4, 0);
    Atomics.store(this.words, Answers.slots / 4 + (thread % SLOTS), thread);
  }
}

export interface HoldRequest {
  readonly maps: { readonly status: number; readonly ring: number; readonly answers: number };
  readonly filter?: TaskFilter;
  /** The records that name a held thread have it as their place. */
  readonly attachmentId: number;
}

/** The offsets in the context of `waitOneRound`. */
const Wait = { thread: 0, deadline: 8, address: 16, size: 24 } as const;

/** Leaves in R0 the address of the thread's slot, less `Answers.slots`. */
function findSlot(asm: Assembly, answers: number, thread: typeof R0): void {
  asm.mapValue(R0, answers);
  asm.set(R1, thread, '&=', SLOTS - 1, '<<=', 2);
  asm.compute(R0, '+=', R1);
}

function waitOneRound(answers: number): Routine {
  return {
    name: 'wait for tracer',
    body: (asm) => {
      const [context, thread, end] = [R6, R7, label()];
      asm.move(context, R2);
      asm.load(thread, at(context, Wait.thread));
      findSlot(asm, answers, thread);
      asm.load(R0, at(R0, Answers.slots, 4));
      asm.jumpIf(R0, '==', thread, end);
      asm.mapValue(R0, answers);
      asm.set(R0, at(R0, Answers.daemon, 4), '&=', FUTEX_TID_MASK);
      asm.jumpIf(R0, '==', 0, end);
      asm.call(Helper.monotonicTime);
      asm.load(R1, at(context, Wait.deadline));
      asm.jumpIf(R0, '>', R1, end);
      // This read is only made to yield the CPU: the helper reschedules, even in a kernel that is not preemptible.
      asm.call(Helper.currentTaskTyped);
      asm.move(R4, R0);
      asm.load(R3, at(context, Wait.address));
      asm.call(Helper.copyFromTask, Local.temporary, 1, R3, R4, 0);
      asm.return(0);
      asm.place(end);
      asm.return(1);
    },
  };
}

function holdProgram({ maps, filter, attachmentId }: HoldRequest, privateMaps: PrivateMaps): Assembly {
  const asm = new Assembly();
  const [registers, thread, answers] = [R9, R8, R7];
  const [done, unserved] = [label(), label()];
  const header = Local.temporary.offset - HEADER_SIZE;
  const wait = header - Wait.size;
  asm.move(registers, R1);
  emitGate(asm, { maps, scope: { kind: 'all' }, filter, privateMaps }, done);
  for (let offset = wait; offset < Local.temporary.offset; offset += 8) asm.store(at(FP, offset), 0);
  asm.store(at(FP, header + Header.load, 4), HOLD_LOAD_ID);
  asm.store(at(FP, header + Header.place, 4), attachmentId);
  asm.call(Helper.monotonicTime);
  asm.store(at(FP, header + Header.time), R0);
  currentId(asm, 'pid');
  asm.jumpIf(R0, '==', 0, unserved);
  asm.store(at(FP, header + Header.pid, 4), R0);
  currentId(asm, 'tid');
  asm.move(thread, R0);
  asm.store(at(FP, header + Header.tid, 4), thread);
  asm.mapValue(answers, maps.answers);
  asm.set(R0, at(answers, Answers.daemon, 4), '&=', FUTEX_TID_MASK);
  asm.jumpIf(R0, '==', 0, unserved);
  findSlot(asm, maps.answers, thread);
  asm.store(at(R0, Answers.slots, 4), 0);
  asm.call(Helper.ringOutput, { map: maps.ring }, at(FP, header), HEADER_SIZE, 0);
  asm.jumpIf(R0, '!=', 0, unserved);
  asm.load(R0, at(answers, Answers.isLate, 4));
  asm.jumpIf(R0, '!=', 0, unserved);

  asm.store(at(FP, wait + Wait.thread), thread);
  asm.copy(at(FP, wait + Wait.address), at(registers, IP_OFFSET));
  asm.call(Helper.monotonicTime);
  asm.move(R1, HOLD_TIMEOUT_NS);
  asm.compute(R0, '+=', R1);
  asm.store(at(FP, wait + Wait.deadline), R0);
  const round = waitOneRound(maps.answers);
  for (let loop = 0; loop < LOOPS; loop++) asm.call(Helper.loop, MAX_ROUNDS, round, at(FP, wait), 0);
  findSlot(asm, maps.answers, thread);
  asm.load(R0, at(R0, Answers.slots, 4));
  asm.jumpIf(R0, '==', thread, done);
  asm.store(at(answers, Answers.isLate, 4), 1);

  asm.place(unserved);
  asm.store(Local.temporary, 0);
  adjust(asm, maps.status, Local.temporary, [Control.unheld, 1]);
  asm.place(done);
  asm.return(0);
  return asm;
}

/** The file offset of the hold's uprobe. Undefined for a library that runs no code when it is loaded. */
export function holdOffsetIn(path: string): bigint | undefined {
  return startBreakpoint(path)?.fileOffset;
}

/** Gives the id of the hold's program. The file must be mapped: see first-mapping.ts. */
export function attachHold(request: HoldRequest, fileFd: number, fileOffset: bigint, links: LinkStore): number {
  const type = uprobeEventType();
  if (type === undefined) throw new UserError(NO_UPROBES);
  const privateMaps = new PrivateMaps();
  try {
    const kind = { type: ProgramType.Kprobe, sleepable: true };
    const link = closing(loadProgram(holdProgram(request, privateMaps), kind), (program) =>
      linkPerfEvent(program, openUprobeEvent(type, pathOfDescriptor(fileFd), { fileOffset }), 0n),
    );
    const id = programOf(link);
    links.keep(`link-${request.attachmentId}-hold`, link);
    return id;
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
    const name = fs.readlinkSync(pathOfDescriptor(fileFd));
    throw new UserError(`the kernel refuses a uprobe at the start of ${name} (${causeOf(error)}); use a scoped run`);
  } finally {
    privateMaps.close();
  }
}
