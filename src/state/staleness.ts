import fs from 'node:fs';
import { identityOf, sameVersion } from '../plan/file-identity';
import { FileIdentity } from '../plan/plan';
import { StateDirectory } from './directory';
import { PinnedLinks } from './pinned-links';
import { Installed, Part } from './registry';

/** The file that the path leads to now, if any. */
export function presentVersion(path: string): FileIdentity | undefined {
  try {
    const stats = fs.statSync(path, { bigint: true });
    return stats.isFile() ? identityOf(stats) : undefined;
  } catch {
    return undefined;
  }
}

/** Whether the part's file has come, gone or changed, or its probes were taken out for a writer. */
export function isStale(directory: StateDirectory, installed: Installed, part: Part): boolean {
  if (installed.type !== 'user') return false;
  if (part.attachments.some((attachment) => !new PinnedLinks(directory, attachment).exists())) return true;
  const present = presentVersion(installed.path);
  return present && part.seen ? !sameVersion(present, part.seen) : present !== part.seen;
}
