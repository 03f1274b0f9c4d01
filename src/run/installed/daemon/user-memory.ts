// Which user's shared memory a process maps. The name of the memory file says so, even to a later daemon.
import fs from 'node:fs';
import { StateDirectory } from '../state/directory';
import { Pin } from '../state/pins';
import { Part } from '../state/registry';
import { livingTask } from '../../../support/system/process-files';
import { mappingsOf, statusField } from '../../../support/system/processes';

export interface MappedMemory {
  readonly pid: number;
  readonly part: Part;
  readonly user: number;
  readonly inode: bigint;
}

/** Part ids repeat in other sets, but the inode number of a pin does not. */
function prefixOf(directory: StateDirectory, part: Part): string {
  return `dprobes-${fs.statSync(directory.pinned(Pin.status(part)), { throwIfNoEntry: false })?.ino}-user`;
}

export function memoryName(directory: StateDirectory, part: Part, user: number): string {
  return `${prefixOf(directory, part)}${user}`;
}

/** The shared memory of these parts that these processes map. */
export function mappedMemory(
  directory: StateDirectory,
  parts: readonly Part[],
  pids: readonly number[],
): MappedMemory[] {
  const byPrefix = new Map(parts.map((part) => [prefixOf(directory, part), part]));
  return pids.flatMap((pid) =>
    mappingsOf(livingTask(pid)).flatMap(({ path, inode }) => {
      const [, prefix = '', user] = /^\/memfd:(dprobes-\d+-user)(\d+) /.exec(path) ?? [];
      const part = byPrefix.get(prefix);
      return part ? { pid, part, user: Number(user), inode } : [];
    }),
  );
}

/** As `userOf` in native/tracer: a process that can become root again counts as root's. So does one that has ended. */
function userOf(pid: number): number {
  const [real, effective, saved] = (statusField(livingTask(pid), 'Uid') ?? '0').split('\t').map(Number);
  return real === 0 || effective === 0 ? 0 : saved;
}

/** The memory that these processes have kept from a former user. Root may map anyone's. */
export function keptMemory(directory: StateDirectory, parts: readonly Part[], pids: readonly number[]): MappedMemory[] {
  const unprivileged = pids.filter((pid) => userOf(pid) !== 0);
  return mappedMemory(directory, parts, unprivileged).filter(({ pid, user }) => user !== userOf(pid));
}

export function keptMemoryWarning({ pid, user }: MappedMemory): string {
  return (
    `process ${pid} has changed its user, but still maps the probes' memory of user ${user}, and can read or spoil it: ` +
    'it could not be unmapped, as when a seccomp filter forbids munmap or mmap, or a tracer was killed; ' +
    'restart the process, or use the kernel engine'
  );
}
