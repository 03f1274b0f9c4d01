import { spawn } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { removeKernelEvents } from './attach/kprobe-events';
import { LinkStore } from './link-store';

const close = promisify(fs.close);
const FEW_LINKS = 16;

/** The links of a scoped run. They are descriptors, so the probes come out even if we are killed. */
export class HeldLinks implements LinkStore {
  readonly tag = `run_${process.pid}_${process.hrtime.bigint().toString(36)}`;
  private readonly held = new Map<string, number>();
  private readonly closing = new Set<Promise<void>>();

  names(): string[] {
    return [...this.held.keys()];
  }

  keep(name: string, fd: number): void {
    this.held.set(name, fd);
  }

  use(name: string, action: (fd: number) => void): void {
    const fd = this.held.get(name);
    if (fd !== undefined) action(fd);
  }

  // Closing a link waits for a grace period, so the closes run side by side in the thread pool.
  drop(name: string): void {
    this.use(name, (fd) => {
      const closed: Promise<void> = close(fd).then(() => void this.closing.delete(closed));
      this.closing.add(closed);
    });
    this.held.delete(name);
  }

  async detach(): Promise<void> {
    for (const name of this.names()) this.drop(name);
    await Promise.all(this.closing);
    await removeKernelEvents(this.tag);
  }

  /** As `detach`, but many links, whose switch must be off, are left to a process that ends when the kernel is done. */
  async leave(): Promise<void> {
    if (this.held.size <= FEW_LINKS) return this.detach();
    const fds = [...this.held.values()];
    const closer = spawn(process.execPath, [path.join(__dirname, 'close-links.js'), this.tag, String(fds.length)], {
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
}
