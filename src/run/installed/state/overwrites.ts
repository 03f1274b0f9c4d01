// Warns of probed files that were written to while the daemon was dead. follow.ts is what repairs their probes.
import { sameInode, sameVersion } from '../../../model/plan/file-identity';
import { mappingsOf, processIds } from '../../../support/system/processes';
import { PinnedLinks } from './pinned-links';
import { AttachedFile, attachedFiles } from './registry';
import { Session } from './session';
import { presentVersion } from './staleness';

function hasChangedInPlace({ path, identity }: AttachedFile): boolean {
  const present = presentVersion(path);
  return present !== undefined && sameInode(present, identity) && !sameVersion(present, identity);
}

function warningOf({ path, identity }: AttachedFile, hasProbes: boolean): string {
  if (!hasProbes) return `${path} was overwritten while the daemon was dead, and has had no probes since`;
  const runsIt = (pid: number): boolean =>
    mappingsOf(pid).some(({ inode, executable }) => executable && inode === identity.inode);
  const running = processIds().filter(runsIt);
  return (
    `${path} changed with its probes in, while the daemon was dead; if it was overwritten, whatever has run it since ` +
    `ran instructions of the old file${running.length > 0 ? `, so restart process ${running.join(', ')}` : ''}`
  );
}

/** Call it before anything starts the daemon, which would take the probes out. */
export async function warnOfOverwrites(session: Session): Promise<void> {
  const changed = session.live.flatMap(attachedFiles).flatMap(({ attachment, files }) => {
    const links = new PinnedLinks(session.directory, attachment);
    return files.filter(hasChangedInPlace).map((file) => ({ file, hasProbes: links.exists() }));
  });
  if (changed.length === 0 || (await session.daemon.isRunning())) return;
  const warnings = new Set(changed.map(({ file, hasProbes }) => warningOf(file, hasProbes)));
  for (const warning of warnings) session.notify(`warning: ${warning}`);
}
