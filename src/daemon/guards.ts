// Holds a lease on every probed file, and takes the probes out before it lets a writer in.
import { errorCode } from '../base/errors';
import { identityOf, sameInode, sameVersion } from '../plan/file-identity';
import { FileIdentity } from '../plan/plan';
import { StateDirectory } from '../state/directory';
import { PinnedLinks } from '../state/pinned-links';
import { Attachment, GuardedFile, Installed } from '../state/registry';
import { LeasedFile } from '../system/lease';

const keyOf = ({ device, inode }: FileIdentity): string => `${device}:${inode}`;

export class Guards {
  private readonly leases = new Map<string, LeasedFile>();
  private attachments: Attachment[] = [];

  /** `onReleased` is called when a file's probes are out and it needs following. */
  constructor(
    private readonly directory: StateDirectory,
    private readonly onReleased: () => void,
  ) {}

  async update(programs: readonly Installed[]): Promise<void> {
    const files = new Map<string, GuardedFile>();
    this.attachments = [];
    for (const { name, parts } of programs) {
      for (const attachment of parts.flatMap((part) => part.attachments)) {
        if (attachment.file === undefined || !new PinnedLinks(this.directory, attachment).exists()) continue;
        this.attachments.push(attachment);
        files.set(keyOf(attachment.file), { path: name, identity: attachment.file });
        for (const companion of attachment.companions ?? []) files.set(keyOf(companion.identity), companion);
      }
    }
    for (const key of this.leases.keys()) if (!files.has(key)) this.drop(key);
    const unguarded = [...files].filter(([key]) => !this.leases.has(key));
    await Promise.all(unguarded.map(([, { path, identity }]) => this.guard(path, identity)));
  }

  private drop(key: string): void {
    this.leases.get(key)?.close();
    this.leases.delete(key);
  }

  private async guard(path: string, identity: FileIdentity): Promise<void> {
    let lease;
    try {
      lease = new LeasedFile(path);
    } catch (error) {
      return errorCode(error) === 'EAGAIN' ? this.release(identity) : undefined;
    }
    const present = identityOf(lease.stats);
    if (sameVersion(present, identity)) {
      this.leases.set(keyOf(identity), lease);
      return lease.onWriter(() => void this.release(identity));
    }
    lease.close();
    // Another inode means that the probed one has lost its name, and so has no writers to fear.
    if (sameInode(present, identity)) await this.release(identity);
  }

  private async release(identity: FileIdentity): Promise<void> {
    const lease = this.leases.get(keyOf(identity));
    this.leases.delete(keyOf(identity));
    const affected = this.attachments.filter(({ file, companions = [] }) =>
      [file, ...companions.map((each) => each.identity)].some((each) => each && sameInode(each, identity)),
    );
    await Promise.all(affected.map((attachment) => new PinnedLinks(this.directory, attachment).remove()));
    lease?.close();
    this.onReleased();
  }
}
