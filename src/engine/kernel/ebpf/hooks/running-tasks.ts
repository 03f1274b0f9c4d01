// Runs a handler for each task that exists already, as if in that task. Waking the task for it would disturb it.
//
// The program is a task iterator, and so runs in our own thread. It first copies what is known of the task, with its
// arguments and environment, and every helper that tells of the current task is replaced by a read of that copy.
import { PAGE_SIZE } from '../../../../support/base/words';
import { AttachType } from '../../../../support/system/bpf';
import { kernelBtf } from '../../../../binary/btf/kernel';
import { Assembly, Code, Helper, R0, R1, R2, R3, R4, R5, R6, R7, R8, at, label } from '../asm/assembly';
import { ProgramKind, ProgramType } from '../asm/program';
import { Target } from '../machine';
import { HOOK_CONTEXT, Kept } from './body';
import { followChain, followMember } from './task';

const WINDOW_BYTES = 128 << 10;
const REGISTERS_SIZE = 21 * 8;
/** PF_EXITING, PF_IO_WORKER and PF_KTHREAD. */
const NOT_IN_USER_MODE = 0x4 | 0x10 | 0x200000;
const EPERM = 1;

/** Offsets in the copy. */
const Copy = { task: 0, pidTgid: 8, uidGid: 16, cgroupId: 24, registers: 32 } as const;
/** A range of the task's memory: its address and length, the address of `bytes` as a plain number, and the bytes. */
const Window = { start: 0, length: 8, copiedTo: 16, bytes: 24, size: 24 + WINDOW_BYTES } as const;
const WINDOWS = ['arg', 'env'].map((name, index) => ({
  name,
  offset: Copy.registers + REGISTERS_SIZE + index * Window.size,
}));

const copyMap = ({ privateMaps }: Target): number => privateMaps.array('task', WINDOWS[1].offset + Window.size, 1);

export function taskIterator(): ProgramKind {
  const attachBtfId = kernelBtf().function('bpf_iter_task')?.id;
  return { type: ProgramType.Tracing, attachType: AttachType.iterator, attachBtfId, sleepable: true };
}

/** Leaves in R0 the task, with its type. The iterator's last call has none. Only for the main function. */
function iteratedTask(asm: Assembly): void {
  asm.load(R0, Kept.hookContext);
  asm.load(R0, at(R0, 8));
  asm.when(R0, '==', 0, () => asm.return(0));
}

const [TASK, COPY, SAVED] = [R6, R7, R8];

function copyPair(asm: Assembly, offset: number, low: () => void, high: () => void): void {
  [low, high].forEach((half, index) => {
    half();
    asm.store(at(COPY, offset + 4 * index, 4), R0);
  });
}

/** Whole pages are copied, since a string may be read in pieces that pass its end. */
function copyWindow(asm: Assembly, map: number, { name, offset }: (typeof WINDOWS)[number]): void {
  const [window, done] = [COPY, label()];
  const bound = (end: string): void => {
    followChain(asm, TASK, 'task_struct.mm');
    followMember(asm, R0, 'mm_struct', `${name}_${end}`);
  };
  asm.mapValue(window, map, offset);
  asm.store(at(window, Window.length), 0);
  bound('start');
  asm.set(SAVED, R0, '&=', -PAGE_SIZE);
  asm.store(at(window, Window.start), SAVED);
  bound('end');
  asm.compute(R0, '+=', PAGE_SIZE - 1, '&=', -PAGE_SIZE, '-=', SAVED);
  asm.move(SAVED, R0);
  asm.atMost(SAVED, WINDOW_BYTES);
  asm.set(R1, window, '+=', Window.bytes);
  asm.store(at(window, Window.copiedTo), R1);
  asm.load(R3, at(window, Window.start));
  asm.call(Helper.copyFromTask, R1, SAVED, R3, TASK, 0);
  asm.jumpIf(R0, '!=', 0, done);
  asm.store(at(window, Window.length), SAVED);
  asm.place(done);
}

/** Fills the copy, or returns if the task never runs in user mode again. */
function describeTask(asm: Assembly, target: Target): void {
  const map = copyMap(target);
  const member =
    (struct: string, name: string, from = TASK) =>
    () =>
      followMember(asm, from, struct, name, 32);
  asm.store(Kept.hookContext, HOOK_CONTEXT);
  iteratedTask(asm);
  asm.move(TASK, R0);
  asm.mapValue(COPY, map);
  asm.store(at(COPY, Copy.task), TASK);
  member('task_struct', 'flags')();
  asm.compute(R0, '&=', NOT_IN_USER_MODE);
  asm.when(R0, '!=', 0, () => asm.return(0));
  copyPair(asm, Copy.pidTgid, member('task_struct', 'pid'), member('task_struct', 'tgid'));
  followMember(asm, TASK, 'task_struct', 'cred');
  asm.move(SAVED, R0);
  copyPair(asm, Copy.uidGid, member('cred', 'uid', SAVED), member('cred', 'gid', SAVED));
  if (target.filter) {
    followChain(asm, TASK, 'task_struct.cgroups', 'css_set.dfl_cgrp', 'cgroup.kn', 'kernfs_node.id');
    asm.store(at(COPY, Copy.cgroupId), R0);
  }
  asm.call(Helper.taskRegisters, TASK);
  asm.call(Helper.readKernel, at(COPY, Copy.registers), REGISTERS_SIZE, R0);
  for (const window of WINDOWS) copyWindow(asm, map, window);
}

/** Turns the user address in R3 into that of its copy, or into 0, which cannot be read. R2 is the length. */
function translateAddress(asm: Assembly, map: number, isString: boolean): void {
  const done = label();
  for (const { offset } of WINDOWS) {
    const next = label();
    asm.mapValue(R0, map, offset);
    asm.load(R5, at(R0, Window.start));
    asm.set(R4, R3, '-=', R5);
    asm.load(R5, at(R0, Window.length));
    asm.jumpIf(R4, '>=', R5, next);
    asm.compute(R5, '-=', R4);
    if (!isString) asm.jumpIf(R5, '<', R2, next);
    asm.set(R3, at(R0, Window.copiedTo), '+=', R4);
    asm.jump(done);
    asm.place(next);
  }
  asm.move(R3, 0);
  asm.place(done);
}

type Replacements = ReadonlyMap<number, (asm: Assembly) => void>;

function replacementsFor(map: number): Replacements {
  const copied = (offset: number) => (asm: Assembly) => {
    asm.mapValue(R0, map);
    asm.load(R0, at(R0, offset));
  };
  const reading = (helper: number) => (asm: Assembly) => {
    translateAddress(asm, map, helper === Helper.readKernelString);
    asm.call(helper);
  };
  const name = (asm: Assembly): void => {
    copied(Copy.task)(asm);
    asm.move(R3, R0);
    asm.pointAtMember(R3, 'task_struct.comm');
    asm.call(Helper.readKernel);
  };
  return new Map([
    [Helper.currentTask, copied(Copy.task)],
    [Helper.pidTgid, copied(Copy.pidTgid)],
    [Helper.uidGid, copied(Copy.uidGid)],
    [Helper.cgroupId, copied(Copy.cgroupId)],
    [Helper.threadName, name],
    [Helper.taskRegisters, (asm) => asm.mapValue(R0, map, Copy.registers)],
    [Helper.readUser, reading(Helper.readKernel)],
    [Helper.readUserString, reading(Helper.readKernelString)],
    // These would act on our own process.
    ...[Helper.stack, Helper.writeUser, Helper.sendSignal, Helper.signalThread].map(
      (helper) => [helper, (asm: Assembly) => asm.move(R0, -EPERM)] as const,
    ),
  ]);
}

function copyReplacing(from: Assembly, to: Assembly, own: Replacements, inRoutines: Replacements): void {
  for (const item of from.items) {
    if (typeof item === 'symbol') {
      to.place(item);
    } else if (item.routine) {
      const { routine } = item;
      const body = (asm: Assembly): void => {
        const plain = new Assembly();
        routine.body(plain);
        copyReplacing(plain, asm, inRoutines, inRoutines);
      };
      to.items.push({ ...item, routine: { ...routine, body } });
    } else {
      const replace = item.code === Code.Call && item.src === 0 ? own.get(item.immediate) : undefined;
      if (replace) replace(to);
      else to.items.push(item);
    }
  }
}

/** The program that describes each task, and then runs `main` as if that task were the current one. */
export function forEachTask(main: Assembly, target: Target): Assembly {
  const asm = new Assembly();
  const inRoutines = replacementsFor(copyMap(target));
  asm.move(HOOK_CONTEXT, R1);
  describeTask(asm, target);
  asm.move(R1, HOOK_CONTEXT);
  // A typed pointer cannot be kept in a map, so routines still get our own task. They use it only to find registers.
  copyReplacing(main, asm, new Map([...inRoutines, [Helper.currentTaskTyped, iteratedTask]]), inRoutines);
  return asm;
}
