// What /proc says of running processes. Any of them may end while it is being read.
import fs from 'node:fs';
import { append } from '../base/collections';
import { UserError, tolerating } from '../base/errors';
import { syscall, watchDescriptor } from './native';

export const GONE_OR_HIDDEN = ['ENOENT', 'ESRCH', 'EACCES', 'EPERM'];

function idsIn(folder: string): number[] {
  const names = tolerating(GONE_OR_HIDDEN, () => fs.readdirSync(folder)) ?? [];
  return names.map(Number).filter(Number.isInteger);
}

export function processIds(): number[] {
  return idsIn('/proc');
}

export function threadIds(pid: number): number[] {
  return idsIn(`/proc/${pid}/task`);
}

/** A file under /proc/PID, or nothing if the process has ended. */
export function readProcess(pid: number, file: string): string {
  return tolerating(GONE_OR_HIDDEN, () => fs.readFileSync(`/proc/${pid}/${file}`, 'latin1')) ?? '';
}

/** The fields of /proc/PID/stat from the third on, at the numbers that proc(5) gives them. */
export function statFields(pid: number): string[] {
  const stat = readProcess(pid, 'stat');
  return ['', '', '', ...stat.slice(stat.lastIndexOf(')') + 2).split(' ')];
}

/** A line of /proc/PID/status. */
export function statusField(pid: number, name: string): string | undefined {
  return new RegExp(`^${name}:\\s*(.*)$`, 'm').exec(readProcess(pid, 'status'))?.[1];
}

export const hasOurName = (pid: number): boolean => statusField(pid, 'Name') === 'dprobes';

export const isTracedByUs = (task: number): boolean => hasOurName(Number(statusField(task, 'TracerPid') ?? 0));

/** The process that has this thread. */
export function processOf(thread: number): number {
  const pid = statusField(thread, 'Tgid');
  if (pid === undefined) throw new UserError(`there is no process ${thread}; check its id with ps`);
  return Number(pid);
}

export function parentOf(pid: number): number {
  const PARENT = 4;
  return Number(statFields(pid)[PARENT]);
}

/** The children of our main thread. Without CONFIG_PROC_CHILDREN, all of /proc is searched. */
export function ownChildren(): number[] {
  const list = tolerating(['ENOENT'], () => fs.readFileSync(`/proc/self/task/${process.pid}/children`, 'latin1'));
  if (list !== undefined) return list.split(' ').filter(Boolean).map(Number);
  return processIds().filter((pid) => parentOf(pid) === process.pid);
}

/** The process, and those below it. */
export function processTree(root: number): number[] {
  const children = new Map<number, number[]>();
  for (const pid of processIds()) append(children, parentOf(pid), pid);
  const tree = new Set([root]);
  for (const pid of tree) for (const child of children.get(pid) ?? []) tree.add(child);
  return [...tree];
}

export interface Mapping {
  readonly start: bigint;
  readonly end: bigint;
  readonly executable: boolean;
  readonly shared: boolean;
  readonly fileOffset: bigint;
  /** `MAJOR:MINOR`, and not always that of stat(2). */
  readonly device: string;
  readonly inode: bigint;
  readonly path: string;
}

export function mappingsOf(pid: number): Mapping[] {
  const lines = readProcess(pid, 'maps').matchAll(/^(\w+)-(\w+) ..(.)(.) (\w+) (\S+) (\d+) *(.*)/gm);
  return [...lines].map(([, start, end, execute, sharing, fileOffset, device, inode, path]) => ({
    start: BigInt(`0x${start}`),
    end: BigInt(`0x${end}`),
    executable: execute === 'x',
    shared: sharing === 's',
    fileOffset: BigInt(`0x${fileOffset}`),
    device,
    inode: BigInt(inode),
    path,
  }));
}

/** Calls back once when the process ends, unless the returned function is called first. Throws ESRCH if it has. */
export function onProcessEnd(pid: number, callback: () => void): () => void {
  const fd = syscall('pidfd_open', pid, 0);
  let watching = true;
  const stop = (): void => {
    if (!watching) return;
    watching = false;
    unwatch();
    fs.closeSync(fd);
  };
  const unwatch = watchDescriptor(fd, 'readable', () => {
    stop();
    callback();
  });
  return stop;
}

const STOP_PATIENCE_MS = 1000;

/** Sends SIGCONT to a process that a handler has stopped. Its record comes first, so the stop may be yet to come. */
export function resume(pid: number): void {
  const deadline = performance.now() + STOP_PATIENCE_MS;
  const isOnItsWay = (): boolean => /^[RSD]/.test(statusField(pid, 'State') ?? '');
  while (isOnItsWay() && performance.now() < deadline) pauseThread(1);
  if (pid > 0) tolerating(['ESRCH'], () => process.kill(pid, 'SIGCONT'));
}

/** Names every thread of this process. Later threads inherit the name. */
export function nameThreads(name: string): void {
  for (const thread of fs.readdirSync('/proc/self/task')) {
    tolerating([...GONE_OR_HIDDEN, 'EROFS'], () => fs.writeFileSync(`/proc/self/task/${thread}/comm`, name));
  }
}

/** The soft limit of a process in bytes; Infinity if it has none, or has ended. */
export function limitOf(pid: number, name: 'address space' | 'file size' | 'locked memory'): number {
  return Number(new RegExp(`^Max ${name} +(\\d+)`, 'm').exec(readProcess(pid, 'limits'))?.[1] ?? Infinity);
}

/** Blocks this thread, for where the event loop must not run meanwhile. */
export function pauseThread(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}
