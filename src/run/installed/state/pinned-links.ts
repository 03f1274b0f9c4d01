import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { closing } from '../../../support/base/descriptors';
import { tolerating } from '../../../support/base/errors';
import { removeKernelEvents } from '../../../engine/kernel/attach/kprobe-events';
import { LinkStore, SharedLinks } from '../../../engine/kernel/link-store';
import { awaitRelease, isLinkName, programOf, usePinned } from '../../../engine/kernel/pins';
import { pin } from '../../../support/system/bpf';
import { StateDirectory, namesIn } from './directory';
import { Attachment } from './registry';

const FOLDER_PREFIX = 'links-';

/** The links of one attachment: a folder of pins, which outlives every process of ours. */
export class PinnedLinks implements LinkStore {
  readonly folderName: string;
  private readonly folder: string;

  constructor(
    private readonly directory: StateDirectory,
    private readonly attachment: Pick<Attachment, 'id'> & Partial<Attachment>,
  ) {
    this.folderName = `${FOLDER_PREFIX}${attachment.id}`;
    this.folder = directory.pinned(this.folderName);
  }

  /** The links in a folder of the bpffs, if that is what it holds. */
  static inFolder(directory: StateDirectory, name: string): PinnedLinks | undefined {
    if (!name.startsWith(FOLDER_PREFIX)) return undefined;
    return new PinnedLinks(directory, { id: Number(name.slice(FOLDER_PREFIX.length)) });
  }

  get tag(): string {
    const installation = createHash('sha256').update(fs.realpathSync(this.directory.root)).digest('hex');
    return `set_${installation.slice(0, 12)}_${this.attachment.id}`;
  }

  exists(): boolean {
    return fs.existsSync(this.folder);
  }

  create(): void {
    fs.mkdirSync(this.folder, { recursive: true });
  }

  names(): string[] {
    return namesIn(this.folder);
  }

  /** Gives the real path of the folder, since the one through our descriptor is valid only in this process. */
  share(): SharedLinks | undefined {
    const folder = tolerating(['ENOENT'], () => fs.realpathSync.native(this.folder));
    if (folder === undefined) return undefined;
    return { folder, programs: this.attachment.programIds ?? [], count: this.names().length };
  }

  /** Once the folder is gone, the probes are on their way out, and nothing more is kept. */
  keep(name: string, fd: number): void {
    closing(fd, () => tolerating(['ENOENT'], () => pin(fd, path.join(this.folder, name))));
  }

  use(name: string, action: (fd: number) => void): void {
    usePinned(path.join(this.folder, name), action);
  }

  drop(name: string): void {
    fs.rmSync(path.join(this.folder, name), { force: true });
  }

  /** Takes every link out, but leaves the store ready for more. */
  async detach(): Promise<void> {
    const existed = this.exists();
    await this.remove();
    if (existed) this.create();
  }

  async remove(): Promise<void> {
    const names = this.names();
    const programs = this.attachment.programIds ?? this.programsOfLinks();
    fs.rmSync(this.folder, { recursive: true, force: true, maxRetries: 3, retryDelay: 1 });
    await awaitRelease(programs, names.length);
    if (this.attachment.file === undefined) await removeKernelEvents(this.tag);
  }

  private programsOfLinks(): Set<number> {
    const programs = new Set<number>();
    for (const name of this.names().filter(isLinkName)) {
      this.use(name, (link) => programs.add(programOf(link)));
    }
    return programs;
  }
}
