// Finds the descriptors that this process inherited, to pass them on to a command.
import fs from 'node:fs';
import { isCodeCache } from '../support/base/code-cache';
import { lazy } from '../support/base/collections';
import { pathOfDescriptor } from '../support/base/descriptors';
import { tolerating } from '../support/base/errors';
import { inheritance } from '../support/system/inheritance';

function linksOf(pid: number): Map<number, string> {
  const unreadable = ['ENOENT', 'EACCES', 'EPERM', 'ESRCH'];
  const links = new Map<number, string>();
  for (const name of tolerating(unreadable, () => fs.readdirSync(`/proc/${pid}/fd`)) ?? []) {
    const link = tolerating(unreadable, () => fs.readlinkSync(`/proc/${pid}/fd/${name}`));
    if (link !== undefined) links.set(Number(name), link);
  }
  return links;
}

function isWritable(fd: number): boolean {
  return (fs.lstatSync(pathOfDescriptor(fd)).mode & fs.constants.S_IWUSR) !== 0;
}

/** Descriptors as they were at this process's first run, so that a later run passes on none of an earlier one's. */
const atStart = lazy(() => linksOf(process.pid));

/**
 * Without the launcher's list, Node's own descriptors are recognized by kind: event descriptors, a spare /dev/null, and
 * pipes with both ends open here. The pipe of make's jobserver also has both ends open, but our parent holds it too.
 */
function guessInherited(): number[] {
  const [first, now] = [atStart(), linksOf(process.pid)];
  const ours = new Map([...first].filter(([fd, link]) => now.get(fd) === link));
  const parents = new Set(linksOf(process.ppid).values());
  const holdsBothEnds = (pipe: string): boolean =>
    new Set([...ours].filter(([, link]) => link === pipe).map(([fd]) => isWritable(fd))).size === 2;
  const isNodes = (fd: number, link: string): boolean =>
    isCodeCache(link) ||
    link.startsWith('anon_inode:') ||
    (link === '/dev/null' && !isWritable(fd)) ||
    (link.startsWith('pipe:') && !parents.has(link) && holdsBothEnds(link));
  return [...ours].filter(([fd, link]) => fd <= 2 || !isNodes(fd, link)).map(([fd]) => fd);
}

/** For a command that opens long-lived files before it calls `inheritedStdio`, which would take them for inherited. */
export function noteInheritedDescriptors(): void {
  if (!inheritance()) atStart();
}

/** The `stdio` that gives a child the descriptors that we inherited. Call it before opening a long-lived file. */
export function inheritedStdio(): (number | 'ignore')[] {
  const inherited = new Set(inheritance()?.descriptors ?? guessInherited());
  return Array.from({ length: Math.max(2, ...inherited) + 1 }, (_, fd) => (inherited.has(fd) ? fd : 'ignore'));
}
