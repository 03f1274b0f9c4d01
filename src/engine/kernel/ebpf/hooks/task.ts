// Reads the kernel's structures, above all the current task's. It needs the kernel's BTF.
import fs from 'node:fs';
import { lazy } from '../../../../support/base/collections';
import { tolerating } from '../../../../support/base/errors';
import { hasKernelBtf, kernelBtf } from '../../../../binary/btf/kernel';
import { Assembly, Helper, R0, R1, R3, R6, R7, Reg, Routine } from '../asm/assembly';
import { runOnce } from '../asm/program';
import { KernelMember, loadSize } from '../asm/types';
import { Local } from '../scratch';

const FIRST_PID_NAMESPACE = 0xeffffffc;

export const offsetOf = (struct: string, member: string): number => kernelBtf().offsetOf(struct, member);

const READ_WORD: Routine = {
  name: 'read kernel word',
  body: (asm) => {
    asm.move(R3, R1);
    asm.call(Helper.readKernel, Local.temporary, 8, R3);
    asm.load(R0, Local.temporary);
    asm.return(R0);
  },
};

/** Leaves in R0 the word at this offset from a kernel address, or 0 if it cannot be read. */
export function follow(asm: Assembly, pointer: Reg, offset: number, bits = 64): void {
  asm.set(R1, pointer, '+=', offset);
  asm.call(READ_WORD);
  if (bits < 64) asm.compute(R0, '<<=', 64 - bits, '>>=', 64 - bits);
}

/** Leaves in R0 a member of the structure that `pointer` points at. */
export function followMember(asm: Assembly, pointer: Reg, struct: string, member: string, bits = 64): void {
  follow(asm, pointer, offsetOf(struct, member), bits);
}

/** As `follow`, along a chain of members. */
export function followChain(asm: Assembly, pointer: Reg, ...members: KernelMember[]): void {
  // Without BTF the verifier would reject the program obscurely, whereas `kernelBtf` throws a clear error.
  if (!hasKernelBtf()) kernelBtf();
  asm.move(R0, pointer);
  for (const member of members) {
    asm.move(R1, R0);
    asm.pointAtMember(R1, member);
    asm.call(READ_WORD);
    if (loadSize(member) === 4) asm.compute(R0, '<<=', 32, '>>=', 32);
  }
}

interface Namespace {
  readonly inode: number;
  readonly level: number;
}

/** /proc does not show the depth of our pid namespace, so a one-shot program reads it from this thread's task. */
function ownLevel(): number {
  return runOnce((asm) => {
    asm.call(Helper.currentTask);
    followChain(asm, R0, 'task_struct.thread_pid', 'pid.level');
  });
}

const ownNamespace = lazy((): Namespace => {
  const inode = tolerating(['ENOENT'], () => fs.statSync('/proc/self/ns/pid').ino) ?? FIRST_PID_NAMESPACE;
  return { inode, level: inode === FIRST_PID_NAMESPACE ? 0 : ownLevel() };
});

/** Whether we are in the initial pid namespace. */
export const seesKernelIds = (): boolean => ownNamespace().level === 0;

/** Takes a task, and gives its thread id in our namespace, or 0 if it is outside. */
const NESTED_ID: Routine = {
  name: 'id in namespace',
  body: (asm) => {
    const { inode, level } = ownNamespace();
    const [pid, expected] = [R6, R7];
    const number = offsetOf('pid', 'numbers') + level * (kernelBtf().struct('upid')?.size ?? 0);
    followChain(asm, R1, 'task_struct.thread_pid');
    asm.move(pid, R0);
    followChain(asm, pid, 'pid.level');
    asm.when(R0, '<', level, () => asm.return(0));
    follow(asm, pid, number + offsetOf('upid', 'ns'));
    follow(asm, R0, offsetOf('pid_namespace', 'ns') + offsetOf('ns_common', 'inum'), 32);
    asm.move(expected, BigInt(inode));
    asm.when(R0, '!=', expected, () => asm.return(0));
    follow(asm, pid, number + offsetOf('upid', 'nr'), 32);
    asm.return(R0);
  },
};

/** Leaves in R0 the task's process id in our pid namespace. */
export function processIdOf(asm: Assembly, task: Reg): void {
  if (seesKernelIds()) return followChain(asm, task, 'task_struct.tgid');
  followChain(asm, task, 'task_struct.group_leader');
  asm.call(NESTED_ID, R0);
}

/** Leaves in R0 the current process or thread id in our pid namespace. */
export function currentId(asm: Assembly, which: 'pid' | 'tid'): void {
  if (seesKernelIds()) {
    asm.call(Helper.pidTgid);
    if (which === 'tid') asm.compute(R0, '<<=', 32);
    asm.compute(R0, '>>=', 32);
    return;
  }
  asm.call(Helper.currentTask);
  if (which === 'pid') processIdOf(asm, R0);
  else asm.call(NESTED_ID, R0);
}

export function currentUid(asm: Assembly): void {
  asm.call(Helper.uidGid);
  asm.compute(R0, '<<=', 32, '>>=', 32);
}
