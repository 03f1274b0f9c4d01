import { readlinkSync, realpathSync, statSync } from 'node:fs';
import path from 'node:path';
import { tolerating } from './errors';

/**
 * The path of an existing file, without symbolic links. A path through /proc/PID/root into a container is kept, since
 * that link reads as our own root, and resolving it would give another file or none.
 */
export function resolvedPath(file: string): string {
  const meant = statSync(file, { bigint: true });
  const resolved = tolerating(['ENOENT', 'ENOTDIR'], () => realpathSync(file));
  if (resolved === undefined) return file;
  const found = statSync(resolved, { bigint: true });
  return found.dev === meant.dev && found.ino === meant.ino ? resolved : file;
}

const MAX_LINKS = 40;
const NO_LINK = ['ENOENT', 'ENOTDIR', 'EACCES', 'EPERM', 'ESRCH', 'ELOOP', 'ENAMETOOLONG', 'EINVAL'];

/** An absolute path without symbolic links, as far as it exists. `root` stands for `/`, and no link leads out of it. */
export function resolvedUnder(installed: string, root: string): string {
  const parts = installed.split('/');
  let inside = '/';
  for (let part = parts.shift(), links = 0; part !== undefined; part = parts.shift()) {
    const next = path.join(inside, part);
    const target = tolerating(NO_LINK, () => readlinkSync(path.join(root, next)));
    if (target === undefined || next === '/' || ++links > MAX_LINKS) {
      inside = next;
    } else {
      parts.unshift(...target.split('/'));
      if (path.isAbsolute(target)) inside = '/';
    }
  }
  return inside;
}

/** The file behind an installed path, in a staging directory or under a container's root. */
export function stagedPath(installed: string, root: string): string {
  return root === '/' ? installed : path.join(root, resolvedUnder(installed, root));
}
