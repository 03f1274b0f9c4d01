// The files whose code a process has mapped. Their paths may mean other files to us: they may have been replaced or
// deleted since, or lie in another mount namespace.
import fs from 'node:fs';
import { append } from '../base/collections';
import { tolerating } from '../base/errors';
import { Mapping, mappingsOf, threadIds } from './processes';

const OUT_OF_REACH = ['ENOENT', 'ESRCH', 'EACCES', 'EPERM', 'ENOTDIR', 'ELOOP', 'ENAMETOOLONG', 'ESTALE', 'EIO'];
const DELETED = / \(deleted\)$/;

export interface LoadedFile {
  readonly pid: number;
  /** One of its threads that has not ended, since /proc shows no memory for a leader that has. */
  readonly task: number;
  /** The file's path, even if deleted: from our root or, in another mount namespace, from that namespace's root. */
  readonly name: string;
  readonly isDeleted: boolean;
  /** By rising address. */
  readonly mappings: readonly Mapping[];
}

export interface ReachedFile {
  readonly path: string;
  readonly stats: fs.BigIntStats;
}

export function statIfReachable(path: string): fs.BigIntStats | undefined {
  return tolerating(OUT_OF_REACH, () => fs.statSync(path, { bigint: true }));
}

function linkOf(task: number, name: string): string | undefined {
  return tolerating(OUT_OF_REACH, () => fs.readlinkSync(`/proc/${task}/${name}`));
}

export function isSameFile(a: fs.BigIntStats | undefined, b: fs.BigIntStats | undefined): boolean {
  return a !== undefined && a.dev === b?.dev && a.ino === b.ino;
}

/** An overlay may add high bits to the inode that a list of mappings shows. */
export function isSameInodeNumber(a: bigint, b: bigint): boolean {
  return BigInt.asUintN(32, a ^ b) === 0n;
}

export function livingTask(pid: number): number {
  return linkOf(pid, 'root') ? pid : (threadIds(pid).find((task) => linkOf(task, 'root')) ?? pid);
}

/** The directory that the process has for `/`. It is `/` itself if that is ours too, or if we may not know. */
export function rootOf(task: number): string {
  const root = linkOf(task, 'root');
  const isOurs = root === '/' && linkOf(task, 'ns/mnt') === linkOf(process.pid, 'ns/mnt');
  return root === undefined || isOurs ? '/' : `/proc/${task}/root`;
}

/** A path that /proc shows for a file of the process, as the process itself would write it after a `chroot`. */
export function insideRoot(task: number, name: string): string {
  const root = linkOf(task, 'root');
  return root !== undefined && name.startsWith(`${root}/`) ? name.slice(root.length) : name;
}

/** The path of the program that a process runs, even if that is deleted; undefined if we may not know. */
export function programOf(pid: number | undefined): string | undefined {
  return pid === undefined ? undefined : linkOf(livingTask(pid), 'exe')?.replace(DELETED, '');
}

/** For a path through /proc to a process's file: that process's root, and the file's path under it. */
export function homeOf(path: string): { root: string; name: string } | undefined {
  const [, task, link, inside] = /^\/proc\/(\d+)\/(?:(exe|map_files\/[^/]+)|root(\/.*))$/s.exec(path) ?? [];
  if (task === undefined) return undefined;
  const name = inside ?? insideRoot(Number(task), linkOf(Number(task), link)?.replace(DELETED, '') ?? path);
  return { root: `/proc/${task}/root`, name };
}

export function nameOfMapping({ path }: Pick<Mapping, 'path'>): string {
  return Buffer.from(path, 'latin1').toString().replace(DELETED, '').replaceAll('\\012', '\n');
}

/** The ways through /proc that may lead to a mapping's file. Like its path, they have a character for each byte. */
export function linksTo(task: number, { path, start, end }: Pick<Mapping, 'path' | 'start' | 'end'>): string[] {
  const names = [`root${path}`, `map_files/${start.toString(16)}-${end.toString(16)}`, 'exe'];
  return names.map((name) => `/proc/${task}/${name}`);
}

export function loadedFilesOf(pid: number): LoadedFile[] {
  const task = livingTask(pid);
  const files = new Map<string, Mapping[]>();
  for (const mapping of mappingsOf(task)) {
    if (mapping.inode === 0n || mapping.shared) continue;
    const key = `${mapping.inode} ${mapping.path}`;
    append(files, key, mapping);
  }
  return [...files.values()]
    .filter((mappings) => mappings.some(({ executable }) => executable))
    .map((mappings) => {
      const [first] = mappings;
      return { pid, task, name: nameOfMapping(first), isDeleted: DELETED.test(first.path), mappings };
    });
}

/**
 * The plainest path that leads to the file. Only root may follow the link of a mapping, so for an ordinary user a
 * deleted library has none.
 */
export function reach({ task, name, isDeleted, mappings }: LoadedFile): ReachedFile | undefined {
  const [{ start, end, inode }] = mappings;
  const at = (path: string): ReachedFile[] => {
    const stats = statIfReachable(path);
    return stats?.isFile() ? [{ path, stats }] : [];
  };
  const isProgram = linkOf(task, 'exe') === (isDeleted ? `${name} (deleted)` : name);
  const program = isProgram ? at(`/proc/${task}/exe`) : [];
  const link = at(`/proc/${task}/map_files/${start.toString(16)}-${end.toString(16)}`);
  const root = rootOf(task);
  const ours = isDeleted ? [] : at(name);
  const theirs = isDeleted || root === '/' ? [] : at(root + insideRoot(task, name));
  // The device in a list of mappings is not that of stat(2) on an overlay, and all btrfs subvolumes share one.
  const mapped =
    [...link, ...program].at(0) ?? [...theirs, ...ours].find(({ stats }) => isSameInodeNumber(stats.ino, inode));
  return [...ours, ...theirs, ...program, ...link].find(({ stats }) => isSameFile(stats, mapped?.stats));
}
