// `log backtrace`: the handler leaves a placeholder, and its record goes out with a snapshot of the thread.
import {
  LONGEST_SNAPSHOT,
  MAX_KERNEL_FRAMES,
  PLACEHOLDER_SIZE,
  SavedAt,
  SnapshotAt,
} from '../../../../output/backtrace/snapshot';
import { HEADER_SIZE, Header, RecordKind } from '../../../../output/record/record';
import { COMPATIBILITY_CS } from '../../../../arch/x86/registers';
import { Assembly, Helper, R0, R1, R2, R3, R7, Routine, at, label } from '../asm/assembly';
import { ProgramType } from '../asm/program';
import { HOOK_CONTEXT } from '../hooks/body';
import { Prologue } from '../hooks/hooks';
import { currentId, followChain } from '../hooks/task';
import { Target } from '../machine';
import { output } from '../recorder/keep';
import { SCRATCH, State, advance } from '../scratch';
import { header } from '../semantics/logging';
import { addMappings } from './mappings';
import { copyStacks, restoreReturnAddresses } from './stacks';
import { SNAPSHOT, Work, member, pointAtEnd, saved, snapshotRoutine } from './work';

function copyUserState(asm: Assembly, target: Target): void {
  asm.call(Helper.currentTaskTyped);
  asm.call(Helper.taskRegisters, R0);
  asm.move(R3, R0);
  asm.call(Helper.readKernel, member('registers'), SnapshotAt.stack - SnapshotAt.registers, R3);
  asm.load(R0, saved(SavedAt.cs, 2));
  asm.store(Work.is32Bit, 0);
  asm.when(R0, '==', COMPATIBILITY_CS, () => asm.store(Work.is32Bit, 1));
  asm.call(Helper.currentTask);
  followChain(asm, R0, 'task_struct.mm');
  asm.store(Work.space, R0);
  copyStacks(asm, target);
  restoreReturnAddresses(asm, target);
}

/** Expects the hook's context in R7. A uprobe has no kernel frames. */
function addKernelFrames(asm: Assembly, target: Target): void {
  asm.store(member('kernelSize'), 0);
  if (target.sleepable) return;
  pointAtEnd(asm, target, R2);
  asm.call(Helper.stack, R7, R2, MAX_KERNEL_FRAMES * 8, 0);
  // A failed helper zeroes the buffer, so report the failure as one frame of 0.
  asm.when(R0, 's<', 0, () => asm.move(R0, 8));
  asm.store(member('kernelSize'), R0);
  advance(asm, Work.size, R0);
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
  pointAtEnd(asm, target, R1);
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
    asm.set(R2, SNAPSHOT, '-=', HEADER_SIZE);
    output(asm, target);
    asm.return(R0);
  });
}

/** Sends the hit's record with a snapshot. R0 is 0 if the ring had room. */
export function sendWithSnapshot(asm: Assembly, target: Target, prologue: Prologue): void {
  if (prologue.kind.type === ProgramType.Kprobe && !target.sleepable) prologue.register(asm, 'rip');
  else asm.move(R0, 0);
  asm.call(sendRoutine(target), SCRATCH, HOOK_CONTEXT, R0);
}
