// A CTF trace. Each sink adds one stream file, which holds its records in the order in which they came.
import fs from 'node:fs';
import path from 'node:path';
import { UserError, tolerating } from '../../base/errors';
import { HEADER_SIZE, Header, LogRecord } from '../../record/record';
import { Bytes } from '../bytes';
import { Encoding, Route } from '../channel';
import { DescriptorChannel } from '../channels/descriptor';
import { APPEND_FLAGS, FILE_BATCH_BYTES, retractFromFile, writeToFile } from '../channels/file';
import { inspect } from '../channels/path';
import { styleOf } from '../style';
import { appendName } from '../text';
import { TRACE_METADATA } from './trace-metadata';

const MAGIC = 0xc1fc1fc1;
const Packet = { begin: 8, end: 16, contentBits: 24, packetBits: 28, events: 32 } as const;
/** A file grows by whole pages during a write, so a reader never meets half of a packet that stays within one. */
const PAGE = 4096;

function prepareDirectory(directory: string): void {
  if (inspect(directory)?.isDirectory() === false) throw new UserError('an LTT trace is a directory; name one');
  fs.mkdirSync(directory, { recursive: true, mode: 0o700 });
  const metadata = path.join(directory, 'metadata');
  if (inspect(metadata)) {
    if (fs.readFileSync(metadata, 'utf8') === TRACE_METADATA) return;
    throw new UserError('it holds a trace of another kind; name an empty directory');
  }
  // Readers take every file that is not hidden for a stream.
  if (fs.readdirSync(directory, { withFileTypes: true }).some((file) => file.isFile() && !file.name.startsWith('.'))) {
    throw new UserError('it holds files that would spoil a trace; name an empty directory');
  }
  const draft = path.join(directory, `.metadata-${process.pid}`);
  try {
    fs.writeFileSync(draft, TRACE_METADATA, { flag: 'wx', mode: 0o600 });
    fs.renameSync(draft, metadata);
  } finally {
    fs.rmSync(draft, { force: true });
  }
}

class StreamFile extends DescriptorChannel {
  readonly batchBytes = FILE_BATCH_BYTES;
  size = 0;
  private file?: string;

  protected connect(): number {
    if (this.file !== undefined && inspect(this.file)?.size === this.size) return fs.openSync(this.file, APPEND_FLAGS);
    prepareDirectory(this.name);
    this.size = 0;
    for (let number = 0; ; number++) {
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

class Packets implements Encoding {
  private readonly clockOffset =
    BigInt(Math.round((performance.timeOrigin + performance.now()) * 1000)) * 1000n - process.hrtime.bigint();
  private readonly event = new Bytes();
  private time = 0n;
  /** Where the open packet starts in the batch. */
  private start?: number;

  constructor(private readonly stream: StreamFile) {}

  append(out: Bytes, record: LogRecord): void {
    const event = this.encode(record);
    const room = this.roomInPage(out);
    if (this.start !== undefined && (event.length > room || room === PAGE)) this.endPacket(out, room % PAGE);
    // A stream's time may not go back. The exact time is in the event's `tsc`.
    const time = BigInt.asUintN(64, record.time + this.clockOffset);
    if (time > this.time) this.time = time;
    if (this.start === undefined) {
      if (this.roomInPage(out) < Math.min(PAGE, Packet.events + event.length)) this.skipToNextPage(out);
      this.beginPacket(out);
    }
    event.buffer.writeBigUInt64LE(this.time, 2);
    out.copy(event.buffer, 0, event.length);
  }

  seal(out: Bytes): void {
    const room = this.roomInPage(out);
    this.endPacket(out, room < Packet.events ? room : 0);
  }

  private encode(record: LogRecord): Bytes {
    const { event } = this;
    const { buffer, offset } = record;
    const { location } = styleOf(record.origin);
    event.length = 0;
    event.fill(0, 10).u16(record.major).u16(record.minor);
    event.u32(record.cpu).u32(record.pid).u32(record.tid).u32(record.uid);
    event.u16(record.cs).copy(buffer, offset + Header.ip, 8);
    event.u16(record.ss).copy(buffer, offset + Header.sp, 8);
    event.copy(buffer, offset + Header.time, 8);
    appendName(event, record).byte(0);
    if (location) event.copy(location);
    event.byte(0).u16(record.length);
    return event.copy(buffer, offset + HEADER_SIZE, record.length);
  }

  private roomInPage(out: Bytes): number {
    return PAGE - ((this.stream.size + out.length) % PAGE);
  }

  private skipToNextPage(out: Bytes): void {
    this.beginPacket(out);
    this.endPacket(out, this.roomInPage(out) % PAGE);
  }

  private beginPacket(out: Bytes): void {
    this.start = out.length;
    out.u32(MAGIC).fill(0, Packet.events - 4);
    out.buffer.writeBigUInt64LE(this.time, this.start + Packet.begin);
  }

  private endPacket(out: Bytes, padding: number): void {
    if (this.start === undefined) return;
    const content = out.length - this.start;
    out.fill(0, padding);
    out.buffer.writeBigUInt64LE(this.time, this.start + Packet.end);
    out.buffer.writeUInt32LE(content * 8, this.start + Packet.contentBits);
    out.buffer.writeUInt32LE((content + padding) * 8, this.start + Packet.packetBits);
    this.start = undefined;
  }
}

export function traceRoute(directory = '-'): Route {
  if (directory === '-') throw new UserError('an LTT trace is a directory; name one with --log-to');
  const channel = new StreamFile(directory);
  return { channel, encoding: new Packets(channel) };
}
