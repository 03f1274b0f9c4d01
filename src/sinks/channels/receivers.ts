// Finds who is at the far end of a pipe, a socket or the kernel log.
import fs from 'node:fs';
import { errorCode } from '../../base/errors';
import { processIds } from '../../system/processes';

/** Processes come and go while /proc is read, and other users' are closed to us. */
function ifReadable<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (errorCode(error) === undefined) throw error;
    return undefined;
  }
}

function isOpenForReading(pid: number, fd: string): boolean {
  // The link's mode mirrors the descriptor's.
  const mode = ifReadable(() => fs.lstatSync(`/proc/${pid}/fd/${fd}`).mode) ?? 0;
  return (mode & fs.constants.S_IRUSR) !== 0;
}

/** The other processes that read one of these, named as /proc/PID/fd names them. */
export function readersOf(names: readonly string[]): number[] {
  if (names.length === 0) return [];
  const reads = (pid: number, fd: string): boolean =>
    names.includes(ifReadable(() => fs.readlinkSync(`/proc/${pid}/fd/${fd}`)) ?? '') && isOpenForReading(pid, fd);
  const readers = processIds()
    .filter((pid) => pid !== process.pid)
    .filter((pid) => ifReadable(() => fs.readdirSync(`/proc/${pid}/fd`))?.some((fd) => reads(pid, fd)));
  // systemd keeps a copy of the sockets that it hands to a service, and does not read it.
  return readers.length > 1 ? readers.filter((pid) => pid !== 1) : readers;
}

export function readersOfFile(path: string): number[] {
  const name = ifReadable(() => fs.realpathSync(path));
  return name === undefined ? [] : readersOf([name]);
}

/** The holders of the socket that is bound to this path, and of the connections that it has accepted. */
export function readersOfSocket(path: string): number[] {
  const wanted = ifReadable(() => fs.realpathSync(path));
  if (wanted === undefined) return [];
  const table = ifReadable(() => fs.readFileSync('/proc/net/unix', 'utf8')) ?? '';
  const bound = [...table.matchAll(/^(?:\S+ +){6}(\d+) (\/.*)$/gm)];
  const matching = bound.filter(([, , name]) => ifReadable(() => fs.realpathSync(name)) === wanted);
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
