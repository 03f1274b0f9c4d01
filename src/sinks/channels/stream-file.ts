// The directory of a trace, and the file in it that one sink writes.
import fs from 'node:fs';
import path from 'node:path';
import { UserError, tolerating } from '../../base/errors';
import { printable } from '../../base/text';
import { FIRST_TRACE_METADATA, TRACE_METADATA, streamsIn } from '../../record/trace-layout';
import { CapFor, SizeCap } from '../size-cap';
import { DescriptorChannel } from './descriptor';
import { APPEND_FLAGS, batchBytesUnder, retractFromFile, writeToFile } from './file';
import { inspect } from './planted';

/** The directory's metadata, if it has any. Refuses one that is not ours to write. */
function metadataOf(directory: string): string | undefined {
  const stats = inspect(directory);
  if (stats?.isDirectory() === false) throw new UserError('an LTT trace is a directory; name one');
  const entries = stats ? fs.readdirSync(directory, { withFileTypes: true }) : [];
  const link = entries.find((entry) => entry.isSymbolicLink());
  if (link) throw new UserError(`it holds the symbolic link ${printable(link.name)}; name an empty directory`);
  const file = path.join(directory, 'metadata');
  const found = stats && inspect(file);
  if (found) {
    const text = found.isFile() && found.size <= TRACE_METADATA.length ? fs.readFileSync(file, 'utf8') : '';
    if (text === TRACE_METADATA || text === FIRST_TRACE_METADATA) return text;
    throw new UserError('it holds a trace of another kind; name an empty directory');
  }
  // Readers take every file that is not hidden for a stream.
  if (entries.some((entry) => entry.isFile() && !entry.name.startsWith('.'))) {
    throw new UserError('it holds files that would spoil a trace; name an empty directory');
  }
  return undefined;
}

function prepareDirectory(directory: string): void {
  if (metadataOf(directory) === TRACE_METADATA) return;
  fs.mkdirSync(directory, { recursive: true, mode: 0o700 });
  const draft = path.join(directory, `.metadata-${process.pid}`);
  try {
    fs.writeFileSync(draft, TRACE_METADATA, { flag: 'wx', mode: 0o600 });
    fs.renameSync(draft, path.join(directory, 'metadata'));
  } finally {
    fs.rmSync(draft, { force: true });
  }
}

export class StreamFile extends DescriptorChannel {
  readonly batchBytes: number;
  readonly cap?: SizeCap;
  size = 0;
  private file?: string;

  constructor(directory: string, capFor?: CapFor) {
    super(directory);
    this.cap = capFor?.(directory, TRACE_METADATA.length);
    this.batchBytes = batchBytesUnder(this.cap);
  }

  check(): void {
    metadataOf(this.name);
  }

  protected connect(): number {
    if (this.file !== undefined && inspect(this.file)?.size === this.size) return fs.openSync(this.file, APPEND_FLAGS);
    prepareDirectory(this.name);
    const streams = streamsIn(fs.readdirSync(this.name));
    this.cap?.rotated(this.deleteOldest(streams, this.cap));
    this.size = 0;
    for (let number = (streams.at(-1)?.number ?? -1) + 1; ; number++) {
      const file = path.join(this.name, `stream_${number}`);
      const fd = tolerating(['EEXIST'], () => fs.openSync(file, APPEND_FLAGS | fs.constants.O_EXCL, 0o600));
      if (fd === undefined) continue;
      this.file = file;
      return fd;
    }
  }

  override open(): void {
    if (this.fd >= 0 && fs.fstatSync(this.fd).nlink === 0) this.close();
    super.open();
  }

  /** All or nothing, since half a packet spoils the stream. */
  override async send(bytes: Buffer): Promise<number> {
    if (this.cap?.isFull(this.size, bytes)) {
      this.close();
      this.file = undefined;
      this.open();
    }
    let written = 0;
    try {
      while (written < bytes.length) written += await writeToFile(this.fd, bytes.subarray(written));
    } catch (error) {
      if (written > 0) retractFromFile(this.fd, written);
      throw error;
    }
    this.size += written;
    return written;
  }

  /** Leaves as many of the latest streams as make one part, and says whether any went. */
  private deleteOldest(streams: readonly { name: string }[], { partBytes }: SizeCap): boolean {
    let total = 0;
    for (const { name } of [...streams].reverse()) {
      const file = path.join(this.name, name);
      total += fs.lstatSync(file, { throwIfNoEntry: false })?.size ?? 0;
      if (total > partBytes) fs.rmSync(file, { force: true });
    }
    return total > partBytes;
  }
}
