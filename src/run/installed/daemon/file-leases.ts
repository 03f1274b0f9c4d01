// Holds a lease on every probed file, so that the probes come out before a writer gets in.
import { errorCode } from '../../../support/base/errors';
import { LeaseHolder } from '../../../engine/kernel/lease-holder';
import { identityOf, sameInode, sameVersion } from '../../../model/plan/file-identity';
import { StateDirectory } from '../state/directory';
import { PinnedLinks } from '../state/pinned-links';
import { AttachedFile, Installed, attachedFiles } from '../state/registry';
import { LeasedFile } from '../../../support/system/lease';

/**
 * Gives `changed` if the file is being written or has been. Gives nothing if the path no longer leads to the probed
 * file, since no writer can open it then.
 */
function lease({ path, identity }: AttachedFile): LeasedFile | 'changed' | undefined {
  let file;
  try {
    file = new LeasedFile(path);
  } catch (error) {
    return errorCode(error) === 'EAGAIN' ? 'changed' : undefined;
  }
  const present = identityOf(file.stats);
  if (sameVersion(present, identity)) return file;
  file.close();
  return sameInode(present, identity) ? 'changed' : undefined;
}

export class FileLeases {
  /** By attachment id: a function that takes its probes out, if they are still in, and then gives up its leases. */
  private readonly releases = new Map<number, () => Promise<void>>();

  /** `onReleased` is called when a file's probes are out, and should be applied to its next version. */
  constructor(
    private readonly directory: StateDirectory,
    private readonly onReleased: () => void,
  ) {}

  async update(programs: readonly Installed[]): Promise<void> {
    const attached = programs
      .flatMap(attachedFiles)
      .map(({ attachment, files }) => ({
        id: attachment.id,
        files,
        links: new PinnedLinks(this.directory, attachment),
      }))
      .filter(({ links }) => links.exists());
    const ids = new Set(attached.map(({ id }) => id));
    for (const [id, release] of this.releases) if (!ids.has(id)) void release();
    const unleased = attached.filter(({ id }) => !this.releases.has(id));
    await Promise.all(unleased.map(({ id, files, links }) => this.holdLeases(id, files, links)));
  }

  private async holdLeases(id: number, wanted: readonly AttachedFile[], links: PinnedLinks): Promise<void> {
    const outcomes = wanted.map(lease);
    const files = outcomes.filter((outcome) => outcome instanceof LeasedFile);
    const isTooLate = outcomes.includes('changed');
    const holder = isTooLate ? undefined : new LeaseHolder(files, links.share(), () => void release());
    const release = async (): Promise<void> => {
      this.releases.delete(id);
      await links.remove();
      await holder?.stop();
      for (const file of files) file.close();
      this.onReleased();
    };
    this.releases.set(id, release);
    await (holder?.started ?? release());
  }
}
