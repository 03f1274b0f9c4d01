// Finds who is at the far end of a pipe, a socket or the kernel log.
// Any read of /proc may fail: processes come and go, and other users' are closed to us.
import fs from 'node:fs';
import { unlessSystemError } from '../../../support/base/errors';
import { processIds } from '../../../support/system/processes';

function isOpenForReading(pid: number, fd: string): boolean {
  // The link's mode mirrors the descriptor's.
  const mode = unlessSystemError(() => fs.lstatSync(`/proc/${pid}/fd/${fd}`).mode) ?? 0;
  return (mode & fs.constants.S_IRUSR) !== 0;
}

/** The other processes that read one of these, named as /proc/PID/fd names them. */
export function readersOf(names: readonly string[]): number[] {
  if (names.length === 0) return [];
  const reads = (pid: number, fd: string): boolean =>
    names.includes(unlessSystemError(() => fs.readlinkSync(`/proc/${pid}/fd/${fd}`)) ?? '') &&
    isOpenForReading(pid, fd);
  const readers = processIds()
    .filter((pid) => pid !== process.pid)
    .filter((pid) => unlessSystemError(() => fs.readdirSync(`/proc/${pid}/fd`))?.some((fd) => reads(pid, fd)));
  // systemd keeps a copy of the sockets that it hands to a service, and does not read it.
  return readers.length > 1 ? readers.filter((pid) => pid !== 1) : readers;
}

export function readersOfFile(path: string): number[] {
  const name = unlessSystemError(() => fs.realpathSync(path));
  return name === undefined ? [] : readersOf([name]);
}

/** The holders of the socket that is bound to this path, and of the connections that it has accepted. */
export function readersOfSocket(path: string): number[] {
  const wanted = unlessSystemError(() => fs.realpathSync(path));
  if (wanted === undefined) return [];
  const table = unlessSystemError(() => fs.readFileSync('/proc/net/unix', 'utf8')) ?? '';
  const bound = [...table.matchAll(/^(?:\S+ +){6}(\d+) (\/.*)$/gm)];
  const matching = bound.filter(([, , name]) => unlessSystemError(() => fs.realpathSync(name)) === wanted);
  return readersOf(matching.map(([, inode]) => `socket:[${inode}]`));
}

/** The list expires, since nothing tells us when a second reader joins the first. */
const TRUSTED_MS = 20_000;

/** Finding receivers reads all of /proc, so they are kept until one has ended or the channel has failed. */
export class KnownReceivers {
  private pids: number[] = [];
  private foundAt = -Infinity;

  constructor(private readonly find: () => number[]) {}

  get(): number[] {
    const now = performance.now();
    if (now - this.foundAt > TRUSTED_MS || this.pids.some((pid) => !fs.existsSync(`/proc/${pid}`))) {
      this.pids = this.find();
      this.foundAt = now;
    }
    return this.pids;
  }

  forget(): void {
    this.foundAt = -Infinity;
  }
}
