import { UserError, causeOf, errorCode } from '../../support/base/errors';
import { identityOf, sameVersion } from '../../model/plan/file-identity';
import { Plan, PlannedModule } from '../../model/plan/plan';
import { LeasedFile } from '../../support/system/lease';

/** The file is being written, so it cannot be probed yet. */
export class FileBusyError extends UserError {}

/**
 * Opens a user module under a lease. The kernel keeps a probed instruction with the inode, so a file that was
 * overwritten with its probes in would run the old instruction in the new code.
 */
export function openProbedFile(
  { name, file }: PlannedModule,
  notify: (message: string) => void,
): LeasedFile | undefined {
  if (file === undefined) return undefined;
  let leased;
  try {
    leased = new LeasedFile(file.path);
  } catch (error) {
    if (errorCode(error) !== 'EAGAIN') throw new UserError(`cannot open ${name}: ${causeOf(error)}`);
    throw new FileBusyError(`${name} is open for writing; try again when its writer has finished`);
  }
  if (!sameVersion(identityOf(leased.stats), file.identity)) {
    leased.close();
    throw new FileBusyError(`${name} changed while it was being read; try again`);
  }
  if (!leased.isLeased) notify(`warning: ${name} cannot be leased here, so remove the probes before you overwrite it`);
  return leased;
}

export function isBeingWritten(path: string): boolean {
  try {
    new LeasedFile(path).close();
    return false;
  } catch (error) {
    return errorCode(error) === 'EAGAIN';
  }
}

/** The plan's module, then its companions. */
export function modulesOf({ module, companions = [] }: Plan): PlannedModule[] {
  return [module, ...companions];
}

/** The companion with this index, or with none the plan's module. */
export function moduleAt(plan: Plan, companion = -1): PlannedModule {
  return modulesOf(plan)[companion + 1];
}
