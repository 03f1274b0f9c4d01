import { spawn } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { closing } from '../../support/base/descriptors';
import { tolerating } from '../../support/base/errors';
import { pin } from '../../support/system/bpf';
import { DescriptorQueue } from '../../support/system/descriptor-queue';
import { keepDescriptorsFromChildren, mountPrivately } from '../../support/system/native';
import { removeKernelEvents } from './attach/kprobe-events';
import { LinkStore, SharedLinks, placeNamedIn } from './link-store';
import { awaitRelease, isLinkName, programOf, usePinned } from './pins';

const close = promisify(fs.close);
const FEW_LINKS = 16;

/**
 * Further links are pinned: descriptors would approach the limit on open files, and can be closed only a few at a time.
 */
const MOST_DESCRIPTORS = 32;

let bpffsPath: string | undefined;

/** A bpffs mount of this process's own; undefined if it may not mount one. */
function privateBpffs(): string | undefined {
  return (bpffsPath ??= tolerating(['EPERM', 'EACCES', 'ENOSYS', 'ENODEV'], () => mountPrivately('bpf')));
}

/** The links of a scoped run: descriptors, and pins in a private bpffs. All are released even if we are killed. */
export class HeldLinks implements LinkStore {
  readonly tag = `run_${process.pid}_${process.hrtime.bigint().toString(36)}`;
  private readonly held = new Map<string, number>();
  private readonly closing = new Set<Promise<void>>();
  /** By name: the pin's path. */
  private readonly pinned = new Map<string, string>();
  private readonly pinnedPrograms = new Set<number>();
  private folder?: string;
  private queue?: DescriptorQueue;

  names(): string[] {
    return [...this.held.keys(), ...this.pinned.keys()];
  }

  keep(name: string, fd: number): void {
    this.held.set(name, fd);
    if (this.held.size > MOST_DESCRIPTORS && isLinkName(name)) this.pinHeld(name, fd);
  }

  /**
   * Lets another process take the links out, which it cannot do to our descriptors; undefined if that is impossible.
   * Most go into a descriptor queue. Only links that may have to be dropped singly are pinned, since a pin takes
   * several grace periods longer to release.
   */
  share(): SharedLinks | undefined {
    const links = [...this.held].filter(([name]) => isLinkName(name));
    const programs = new Set([...this.pinnedPrograms, ...links.map(([, fd]) => programOf(fd))]);
    const count = links.length + this.pinned.size;
    for (const [name, fd] of links) {
      if (placeNamedIn(name) !== undefined && !this.pinHeld(name, fd)) return undefined;
    }
    // A full queue would block us forever. We hold this many descriptors only where there is no bpffs.
    if (links.filter(([name]) => this.held.has(name)).length > MOST_DESCRIPTORS) return undefined;
    const queue = (this.queue ??= new DescriptorQueue());
    for (const [name, fd] of links) if (this.held.delete(name)) queue.push(fd);
    const folder = this.folder?.replace('/self/', `/${fs.readlinkSync('/proc/self')}/`);
    return { folder, queue: queue.reader, programs: [...programs], count };
  }

  use(name: string, action: (fd: number) => void): void {
    const [fd, path] = [this.held.get(name), this.pinned.get(name)];
    if (fd !== undefined) action(fd);
    else if (path !== undefined) usePinned(path, action);
  }

  // Closing a link waits for a grace period, so the closes run side by side in the thread pool.
  drop(name: string): void {
    const path = this.pinned.get(name);
    if (path !== undefined) tolerating(['ENOENT'], () => fs.unlinkSync(path));
    this.pinned.delete(name);
    this.use(name, (fd) => {
      const closed: Promise<void> = close(fd).then(() => void this.closing.delete(closed));
      this.closing.add(closed);
    });
    this.held.delete(name);
  }

  async detach(): Promise<void> {
    const names = this.names();
    for (const name of names) this.drop(name);
    const { queue } = this;
    this.queue = undefined;
    await Promise.all([...this.closing, queue?.close()]);
    await awaitRelease(this.pinnedPrograms, names.length);
    await removeKernelEvents(this.tag);
  }

  /** As `detach`, but leaves many links to a background process. The load must be switched off first. */
  async leave(): Promise<void> {
    if (this.queue || this.held.size <= FEW_LINKS) return this.detach();
    const fds = [...this.held.values()];
    const args = [this.tag, fds.length, this.names().length, ...this.pinnedPrograms];
    keepDescriptorsFromChildren();
    const closer = spawn(process.execPath, [path.join(__dirname, 'close-links.js'), ...args.map(String)], {
      argv0: 'dprobes',
      cwd: '/',
      detached: true,
      stdio: ['pipe', 'ignore', 'ignore', ...fds],
    }).on('error', () => undefined);
    if (closer.pid === undefined) return this.detach();
    for (const name of this.names()) this.drop(name);
    await Promise.all(this.closing);
    closer.stdin?.destroy();
    closer.unref();
  }

  /** Turns a held descriptor into a pin. False if there can be no bpffs. */
  private pinHeld(name: string, fd: number): boolean {
    const bpffs = privateBpffs();
    if (bpffs === undefined) return false;
    if (this.folder === undefined) {
      this.folder = `${bpffs}/${this.tag}`;
      fs.mkdirSync(this.folder);
    }
    const path = `${this.folder}/${name}`;
    this.held.delete(name);
    closing(fd, () => {
      pin(fd, path);
      this.pinned.set(name, path);
      this.pinnedPrograms.add(programOf(fd));
    });
    return true;
  }
}
