import { realpathSync, statSync } from 'node:fs';
import { tolerating } from './errors';

/**
 * The path of an existing file, without symbolic links. One through /proc/PID/root into a container stays as it is, since
 * that link's text leads to our own root, and so to another file or to none.
 */
export function resolvedPath(file: string): string {
  const meant = statSync(file, { bigint: true });
  const resolved = tolerating(['ENOENT', 'ENOTDIR'], () => realpathSync(file));
  if (resolved === undefined) return file;
  const found = statSync(resolved, { bigint: true });
  return found.dev === meant.dev && found.ino === meant.ino ? resolved : file;
}
