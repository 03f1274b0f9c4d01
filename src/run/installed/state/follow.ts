// Keeps inserted programs on their files as those come, go and are replaced.
import { UserError } from '../../../support/base/errors';
import { writeWhole } from '../../../support/base/files';
import { FileBusyError, isBeingWritten, openProbedFile } from '../../../engine/kernel/probed-file';
import { sameInode, wasCopiedUp } from '../../../model/plan/file-identity';
import { FileIdentity } from '../../../model/plan/plan';
import { readPpdf } from '../../../model/ppdf/read';
import { writePpdf } from '../../../model/ppdf/write';
import { OtherBuildError } from '../../../link/resolve/link';
import { LeasedFile } from '../../../support/system/lease';
import { copiesDataUp } from '../../../support/system/overlay';
import { isSameInodeNumber } from '../../../support/system/process-files';
import { mappingsOf, processIds } from '../../../support/system/processes';
import { attachPart } from './attach';
import { PinnedLinks } from './pinned-links';
import { alignToStored } from './places';
import { Planned, planForPresentFile } from './planning';
import { Installed, Part, StoredPlace } from './registry';
import { Session } from './session';
import { isStale, presentCompanions, presentVersion } from './staleness';

function markAll(part: Part, unapplied: StoredPlace['unapplied']): void {
  const superseded = new Set(part.superseded);
  part.rows = part.rows.map((place) => (superseded.has(place.key) ? place : { ...place, unapplied }));
}

/** Keeps only the attachments to old files that some process still runs. */
async function dropOldAttachments(session: Session, part: Part, path: string, present?: FileIdentity): Promise<void> {
  if (part.attachments.length === 0) return;
  const mapped = [...new Set(processIds().flatMap((pid) => mappingsOf(pid).map(({ inode }) => inode)))];
  const isRun = (file: FileIdentity): boolean => mapped.some((inode) => isSameInodeNumber(inode, file.inode));
  const isOld = (file: FileIdentity): boolean =>
    !present || !sameInode(file, present) || (wasCopiedUp(file, present) && copiesDataUp(path));
  for (const attachment of part.attachments) {
    const { file } = attachment;
    const links = new PinnedLinks(session.directory, attachment);
    if (file && links.exists() && isRun(file) && isOld(file)) continue;
    await links.remove();
    part.attachments = part.attachments.filter((each) => each !== attachment);
  }
}

/** A live part fires as soon as it is attached, so the daemon must know the new file's places before that. */
async function announce(session: Session, installed: Installed, part: Part, { bound, plan }: Planned): Promise<void> {
  part.rows = alignToStored(part, bound.program, plan).places;
  installed.name = plan.module.name;
  installed.wordBits = plan.module.wordBits;
  session.save();
  await session.tell({ ask: 'sync' });
}

/**
 * Applies a stored part to its module as it is now; if that fails, its places say why. The file lease that this adds to
 * `leases` must be held until the daemon has its own.
 */
export async function applyAgain(
  session: Session,
  installed: Installed,
  part: Part,
  leases: LeasedFile[],
): Promise<void> {
  const present = installed.type === 'user' ? presentVersion(installed.path) : undefined;
  await dropOldAttachments(session, part, installed.path, present);
  part.seen = undefined;
  try {
    const stored = readPpdf(session.ppdfOf(part));
    part.companions = presentCompanions(stored.binding, part.recipe);
    if (installed.type === 'user' && present === undefined) throw new FileBusyError('the file does not exist');
    if (present && isBeingWritten(installed.path)) throw new FileBusyError('the file is being written');
    const busy = part.companions.find(({ path }) => isBeingWritten(path));
    if (busy) throw new FileBusyError(`${busy.path} is being written`);
    const { bound, plan } = planForPresentFile(stored, part.recipe);
    const file = openProbedFile(plan.module, session.notify);
    if (file) leases.push(file);
    // Provisional places only stood in for probes until there was a file, and have counted nothing.
    if (part.provisional) part.rows = [];
    part.provisional = false;
    if (installed.phase === 'live') await announce(session, installed, part, { bound, plan });
    await attachPart(session, { installed, part, plan, program: bound.program, fileFd: file?.fd });
    writeWhole(session.ppdfOf(part), writePpdf(bound));
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    if (error instanceof FileBusyError) {
      if (part.attachments.length === 0) markAll(part, { status: 'COMPILED', cause: error.message });
      return;
    }
    part.seen = present;
    markAll(part, { status: error instanceof OtherBuildError ? 'MISMATCH' : 'INVALID OFFSET', cause: error.message });
    session.notify(`the probes on ${installed.path} are not applied: ${error.message}`);
  }
}

export async function followFiles(session: Session): Promise<void> {
  const leases: LeasedFile[] = [];
  try {
    for (const installed of session.live) {
      for (const part of installed.parts) {
        if (isStale(session.directory, installed, part)) await applyAgain(session, installed, part, leases);
      }
    }
    session.save();
    await session.tell({ ask: 'sync' });
  } finally {
    for (const lease of leases) lease.close();
  }
}
