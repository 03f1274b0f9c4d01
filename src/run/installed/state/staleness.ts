import fs from 'node:fs';
import { identityOf, sameVersion, wasCopiedUp } from '../../../model/plan/file-identity';
import { FileIdentity } from '../../../model/plan/plan';
import { Binding } from '../../../model/program/binding';
import { StateDirectory } from './directory';
import { PinnedLinks } from './pinned-links';
import { Installed, Part, Recipe } from './registry';

/** The file that the path leads to now, if any. */
export function presentVersion(path: string): FileIdentity | undefined {
  try {
    const stats = fs.statSync(path, { bigint: true });
    return stats.isFile() ? identityOf(stats) : undefined;
  } catch {
    return undefined;
  }
}

/** The other files that a part needs, as they are now. */
export function presentCompanions({ companions = [] }: Binding, { source }: Recipe): NonNullable<Part['companions']> {
  const paths = new Set([...companions.map(({ name }) => name), ...(source?.otherFiles ?? []).map(([, path]) => path)]);
  return [...paths].map((path) => ({ path, seen: presentVersion(path) }));
}

/** The files that a part of a user module depends on, each with the version that it was last applied to. */
export function followedFiles({ path }: Installed, { seen, companions = [] }: Part): NonNullable<Part['companions']> {
  return [{ path, seen }, ...companions];
}

/** Whether a file of the part has come, gone or changed, or its probes were taken out for a writer. */
export function isStale(directory: StateDirectory, installed: Installed, part: Part): boolean {
  if (installed.type !== 'user') return false;
  if (part.attachments.some((attachment) => !new PinnedLinks(directory, attachment).exists())) return true;
  return followedFiles(installed, part).some(({ path, seen }) => {
    const present = presentVersion(path);
    return present && seen ? !sameVersion(present, seen) || wasCopiedUp(seen, present) : present !== seen;
  });
}
