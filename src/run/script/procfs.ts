// The files of `procfs` probes. Each is an empty file under a lease, so an open blocks, and we get SIGIO.
// A fresh file then takes its place, and the opener keeps the old one: filled for a reader, watched for a writer.
import fs from 'node:fs';
import path from 'node:path';
import { UserError, causeOf, tolerating } from '../../support/base/errors';
import { ByteString } from '../../model/program/data';
import { Lease, leaseOf, setLease } from '../../support/system/lease';

/** Nothing tells us when the last writer has closed a file. */
const WRITER_POLL_MS = 10;
const CHUNK_BYTES = 1 << 16;

export interface ProcfsFile {
  /** Relative to the folder. */
  readonly path: string;
  readonly mode: number;
  read(): ByteString;
  write(value: ByteString): void;
}

interface Written {
  readonly file: ProcfsFile;
  readonly fd: number;
}

// This listener is never removed: a SIGIO that arrived after the last file was closed would end the process.
const ignore = (): void => undefined;

export class ProcfsFolder {
  private readonly waiting = new Map<ProcfsFile, number>();
  private written: Written[] = [];
  private poll?: NodeJS.Timeout;

  /** Nothing else may use the folder, since `close` removes it. */
  constructor(
    private readonly folder: string,
    files: readonly ProcfsFile[],
    private readonly notify: (message: string) => void,
  ) {
    if (!process.listeners('SIGIO').includes(ignore)) process.on('SIGIO', ignore);
    process.on('SIGIO', this.serveOpeners);
    try {
      for (const file of files) this.renew(file);
    } catch (error) {
      this.close();
      throw new UserError(`cannot make the procfs files in ${folder}, which must allow leases: ${causeOf(error)}`);
    }
  }

  close(): void {
    this.takeWrites();
    process.off('SIGIO', this.serveOpeners);
    clearTimeout(this.poll);
    fs.rmSync(this.folder, { recursive: true, force: true });
    for (const fd of [...this.waiting.values(), ...this.written.map((each) => each.fd)]) fs.closeSync(fd);
  }

  private renew(file: ProcfsFile): void {
    const [draft, name] = [path.join(this.folder, '.new'), path.join(this.folder, file.path)];
    fs.mkdirSync(path.dirname(name), { recursive: true });
    const fd = fs.openSync(draft, 'w+', 0o600);
    this.waiting.set(file, fd);
    fs.fchmodSync(fd, file.mode);
    setLease(fd, Lease.Write);
    fs.renameSync(draft, name);
  }

  private readonly serveOpeners = (): void => {
    for (const [file, fd] of [...this.waiting]) {
      if (leaseOf(fd) === Lease.Write) continue;
      try {
        this.waiting.delete(file);
        this.renew(file);
        // Deliver earlier writes first, so that this reader sees their effect.
        this.takeWrites();
        if (leaseOf(fd) === Lease.Read) fs.writeSync(fd, file.read(), null, 'latin1');
      } catch (error) {
        this.notify(`cannot serve ${path.join(this.folder, file.path)}: ${causeOf(error)}`);
      }
      if (leaseOf(fd) === Lease.Read) fs.closeSync(fd);
      else this.watch({ file, fd });
    }
  };

  private watch(written: Written): void {
    // The lease has gone already if we were stopped for longer than the kernel lets an opener wait.
    tolerating(['EAGAIN'], () => setLease(written.fd, Lease.None));
    this.written.push(written);
    this.takeWrites();
  }

  private takeWrites(): void {
    this.written = this.written.filter(({ file, fd }) => {
      // Only a file that nobody else has open can be leased.
      const isClosed = tolerating(['EAGAIN'], () => {
        setLease(fd, Lease.Write);
        return true;
      });
      const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
      for (let length; (length = fs.readSync(fd, chunk)) > 0;) file.write(chunk.toString('latin1', 0, length));
      if (isClosed) fs.closeSync(fd);
      return !isClosed;
    });
    clearTimeout(this.poll);
    if (this.written.length > 0) this.poll = setTimeout(() => this.takeWrites(), WRITER_POLL_MS);
  }
}
