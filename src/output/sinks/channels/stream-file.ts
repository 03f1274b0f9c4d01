// The directory of a trace, and the file in it that one sink writes.
import fs from 'node:fs';
import path from 'node:path';
import { UserError } from '../../../support/base/errors';
import { printable } from '../../../support/base/text';
import { FIRST_TRACE_METADATA, TRACE_METADATA, streamsIn } from '../../record/trace-layout';
import { CapFor, SizeCap } from '../size-cap';
import { DescriptorChannel } from './descriptor';
import { batchBytesUnder, retractFromFile, writeToFile } from './file';
import { APPEND_FLAGS } from './log-file';
import { atChecked, createChecked, inspect, makeCheckedFolder, openChecked } from './planted';

function readMetadata(file: string): string {
  const stats = fs.statSync(file);
  return stats.isFile() && stats.size <= TRACE_METADATA.length ? fs.readFileSync(file, 'utf8') : '';
}

/** The metadata of a directory that was checked, if it has any. Refuses one that is not ours to write. */
function metadataOf(directory: string): string | undefined {
  if (!fs.statSync(directory).isDirectory()) throw new UserError('an LTT trace is a directory; name one');
  const entries = fs.readdirSync(directory, { withFileTypes: true });
  const link = entries.find((entry) => entry.isSymbolicLink());
  if (link) throw new UserError(`it holds the symbolic link ${printable(link.name)}; name an empty directory`);
  const file = path.join(directory, 'metadata');
  if (inspect(file)) {
    const text = atChecked(file, readMetadata);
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
  const draft = path.join(directory, `.metadata-${process.pid}`);
  try {
    fs.writeFileSync(draft, TRACE_METADATA, { flag: 'wx', mode: 0o600 });
    fs.renameSync(draft, path.join(directory, 'metadata'));
  } finally {
    fs.rmSync(draft, { force: true });
  }
}

/** Keeps the latest streams that fit in one part of --max-size, and says whether any others were deleted. */
function deleteOldest(directory: string, streams: readonly { name: string }[], { partBytes }: SizeCap): boolean {
  let total = 0;
  for (const { name } of [...streams].reverse()) {
    const file = path.join(directory, name);
    total += fs.lstatSync(file, { throwIfNoEntry: false })?.size ?? 0;
    if (total > partBytes) fs.rmSync(file, { force: true });
  }
  return total > partBytes;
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
    if (inspect(this.name)) atChecked(this.name, metadataOf);
  }

  protected connect(): number {
    if (this.file !== undefined && inspect(this.file)?.size === this.size) return openChecked(this.file, APPEND_FLAGS);
    makeCheckedFolder(this.name);
    return atChecked(this.name, (directory) => this.startStream(directory));
  }

  private startStream(directory: string): number {
    prepareDirectory(directory);
    const streams = streamsIn(fs.readdirSync(directory));
    this.cap?.rotated(deleteOldest(directory, streams, this.cap));
    this.size = 0;
    for (let number = (streams.at(-1)?.number ?? -1) + 1; ; number++) {
      const name = `stream_${number}`;
      const fd = createChecked(path.join(directory, name), APPEND_FLAGS);
      if (fd === undefined) continue;
      this.file = path.join(this.name, name);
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
}
