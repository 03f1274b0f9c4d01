import { readProcess } from './processes';

/** The soft limit of a process in bytes; Infinity if it has none, or has ended. */
export function limitOf(pid: number, name: 'address space' | 'file size' | 'locked memory'): number {
  return Number(new RegExp(`^Max ${name} +(\\d+)`, 'm').exec(readProcess(pid, 'limits'))?.[1] ?? Infinity);
}
