// `log backtrace`: the handler leaves a placeholder, and its record goes out with a snapshot of the thread.
import {
  COMPATIBILITY_CS,
  LONGEST_SNAPSHOT,
  LONGEST_STACK,
  MAX_KERNEL_FRAMES,
  PLACEHOLDER_SIZE,
  RED_ZONE,
  SavedAt,
  SnapshotAt,
} from '../../backtrace/snapshot';
import { HEADER_SIZE, Header, RecordKind } from '../../record/record';
import { Assembly, Helper, Memory, R0, R1, R2, R3, R7, R8, Routine, at, label } from '../asm/assembly';
import { ProgramType } from '../asm/program';
import { HOOK_CONTEXT } from '../hooks/body';
import { Prologue } from '../hooks/hooks';
import { currentId, followTask } from '../hooks/task';
import { Target } from '../machine';
import { SCRATCH, State, advance } from '../scratch';
import { userReader } from '../semantics/memory';
import { header } from '../semantics/logging';
import { findMapping, followMember } from './find-mapping';
import { addMappings } from './mappings';
import { SNAPSHOT, Work, member, pointAtEnd, snapshotLoop, snapshotRoutine } from './work';

const PAGE_SIZE = 4096;
/** `_start` has pushed nothing yet, but its rules may look at the first words above. */
const ABOVE_FIRST_FRAME = 16;

const saved = (offset: number, size: 2 | 8 = 8): Memory => at(SNAPSHOT, SnapshotAt.registers + offset, size);

/** Page by page, since one that was never touched cannot be read without sleeping. It comes out as zeros. */
function copyPage(asm: Assembly, target: Target): void {
  const [from, length] = [R7, R8];
  asm.load(from, Work.copied.start);
  asm.load(R1, Work.copied.end);
  asm.when(from, '>=', R1, () => asm.return(1));
  asm.set(length, from, '|=', PAGE_SIZE - 1, '+=', 1);
  asm.atMost(length, R1);
  asm.store(Work.copied.start, length);
  asm.compute(length, '-=', from);
  asm.atMost(length, PAGE_SIZE);
  pointAtEnd(asm, R1);
  asm.call(userReader(target), R1, length, from);
  advance(asm, Work.size, length);
}

function copyStack(target: Target): Routine {
  return snapshotRoutine(target, 'copy stack', (asm) => {
    const [pointer, end] = [R7, R8];
    asm.load(pointer, saved(SavedAt.sp));
    asm.call(findMapping(target), SCRATCH, pointer);
    asm.when(R0, '==', 0, () => asm.return(0));
    asm.copy(Work.stack.start, Work.last.start);
    asm.copy(Work.stack.end, Work.last.end);
    asm.set(end, pointer, '+=', LONGEST_STACK - RED_ZONE);
    asm.atMost(end, R0);
    // Above the first frame of the main thread are only its arguments and environment.
    asm.load(R0, Work.space);
    followMember(asm, R0, 'mm_struct', 'start_stack');
    asm.compute(R0, '+=', ABOVE_FIRST_FRAME);
    asm.when(R0, '>', pointer, () => asm.atMost(end, R0));
    asm.store(Work.copied.end, end);
    asm.compute(pointer, '-=', RED_ZONE);
    asm.store(Work.copied.start, pointer);
    snapshotLoop(asm, target, LONGEST_STACK / PAGE_SIZE + 1, 'copy page', (inner) => copyPage(inner, target));
    asm.return(0);
  });
}

function copyUserState(asm: Assembly, target: Target): void {
  asm.call(Helper.currentTaskTyped);
  asm.call(Helper.taskRegisters, R0);
  asm.move(R3, R0);
  asm.call(Helper.readKernel, member('registers'), SnapshotAt.stack - SnapshotAt.registers, R3);
  asm.load(R0, saved(SavedAt.cs, 2));
  asm.store(Work.is32Bit, 0);
  asm.when(R0, '==', COMPATIBILITY_CS, () => asm.store(Work.is32Bit, 1));
  asm.call(Helper.currentTask);
  followTask(asm, R0, 'mm');
  asm.store(Work.space, R0);
  asm.store(Work.size, SnapshotAt.stack);
  asm.call(copyStack(target), SCRATCH);
  asm.set(R0, Work.size, '-=', SnapshotAt.stack);
  asm.store(member('stackSize'), R0);
}

/** The context is in R7. A hit in user mode has none. */
function addKernelFrames(asm: Assembly, target: Target): void {
  asm.store(member('kernelSize'), 0);
  if (target.sleepable) return;
  pointAtEnd(asm, R2);
  asm.call(Helper.stack, R7, R2, MAX_KERNEL_FRAMES * 8, 0);
  asm.when(R0, 's>', 0, () => {
    asm.store(member('kernelSize'), R0);
    advance(asm, Work.size, R0);
  });
}

function wrapInRecord(asm: Assembly, target: Target): void {
  const length = R7;
  const { log } = target.scratch;
  for (let offset = 0; offset < HEADER_SIZE; offset += 8)
    asm.copy(at(SNAPSHOT, offset - HEADER_SIZE), header(offset, 8));
  asm.store(at(SNAPSHOT, Header.kind - HEADER_SIZE, 1), RecordKind.Snapshot);
  asm.copy(member('size'), Work.size);
  asm.load(length, State.lp);
  asm.atMost(length, log.limit);
  asm.store(at(SNAPSHOT, Header.length - HEADER_SIZE, 2), length);
  pointAtEnd(asm, R1);
  asm.set(R3, SCRATCH, '+=', log.offset);
  asm.call(Helper.readKernel, R1, length, R3);
  asm.load(R3, Work.size);
  asm.atMost(R3, LONGEST_SNAPSHOT);
  asm.compute(R3, '+=', length, '+=', HEADER_SIZE);
}

/** Takes the hook's context and `SnapshotAt.kernelIp`. */
function sendRoutine(target: Target): Routine {
  return snapshotRoutine(target, 'send snapshot', (asm) => {
    const noStack = label();
    asm.move(R7, R2);
    asm.store(member('kernelIp', 8), R3);
    asm.set(R0, State.backtraceEnd, '-=', PLACEHOLDER_SIZE);
    asm.store(member('item'), R0);
    asm.store(member('logMax'), target.scratch.log.limit);
    currentId(asm, 'pid');
    asm.store(member('pid'), R0);
    copyUserState(asm, target);
    addKernelFrames(asm, target);
    asm.load(R0, member('stackSize'));
    asm.jumpIf(R0, '==', 0, noStack);
    addMappings(asm, target);
    asm.place(noStack);
    wrapInRecord(asm, target);
    asm.call(Helper.ringOutput, { map: target.maps.ring }, at(SNAPSHOT, -HEADER_SIZE), R3, 0);
    asm.return(R0);
  });
}

/** Sends the hit's record with a snapshot. R0 is 0 if the ring had room. */
export function sendWithSnapshot(asm: Assembly, target: Target, prologue: Prologue): void {
  if (prologue.kind.type === ProgramType.Kprobe && !target.sleepable) prologue.register(asm, 'rip');
  else asm.move(R0, 0);
  asm.call(sendRoutine(target), SCRATCH, HOOK_CONTEXT, R0);
}
