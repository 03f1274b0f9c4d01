// A CTF trace. Each sink adds one stream file, which holds its records in the order in which they came.
import { UserError } from '../../../support/base/errors';
import { PAGE_SIZE } from '../../../support/base/words';
import { HEADER_SIZE, Header, LogRecord } from '../../record/record';
import { EventId, PACKET_MAGIC, Packet } from '../../record/trace-layout';
import { Bytes } from '../bytes';
import { Encoding, Route } from '../channel';
import { StreamFile } from '../channels/stream-file';
import { safeText } from '../escaping';
import { styleOf } from '../layout';
import { lineOf } from '../line';
import { CapFor } from '../size-cap';
import { appendName } from '../text';

/** A file grows by whole pages during a write, so a reader never meets half of a packet that stays within one. */
class Packets implements Encoding {
  private readonly event = new Bytes();
  private time = 0n;
  /** Where the open packet starts in the batch. */
  private start?: number;

  constructor(private readonly stream: StreamFile) {}

  append(out: Bytes, record: LogRecord): void {
    const event = this.encode(record);
    const room = this.roomInPage(out);
    if (this.start !== undefined && (event.length > room || room === PAGE_SIZE)) this.endPacket(out, room % PAGE_SIZE);
    // A stream's time may not go back. The exact time is in the event's `tsc`.
    const time = BigInt.asUintN(64, BigInt(record.wallMicros) * 1000n + (record.time % 1000n));
    if (time > this.time) this.time = time;
    if (this.start === undefined) {
      if (this.roomInPage(out) < Math.min(PAGE_SIZE, Packet.events + event.length)) this.skipToNextPage(out);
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
    const line = lineOf(record);
    event.u16(line ? EventId.Formatted : EventId.Plain);
    event.fill(0, 8).u16(record.major).u16(record.minor);
    event.u32(record.cpu).u32(record.pid).u32(record.tid).u32(record.uid);
    event.u16(record.cs).copy(buffer, offset + Header.ip, 8);
    event.u16(record.ss).copy(buffer, offset + Header.sp, 8);
    event.copy(buffer, offset + Header.time, 8);
    appendName(event, record).byte(0);
    if (location) event.copy(location);
    event.byte(0);
    if (line) event.utf8(`${safeText(line.text)}\0${record.origin.template}\0`);
    event.u16(record.length);
    return event.copy(buffer, offset + HEADER_SIZE, record.length);
  }

  private roomInPage(out: Bytes): number {
    return PAGE_SIZE - ((this.stream.size + out.length) % PAGE_SIZE);
  }

  private skipToNextPage(out: Bytes): void {
    this.beginPacket(out);
    this.endPacket(out, this.roomInPage(out) % PAGE_SIZE);
  }

  private beginPacket(out: Bytes): void {
    this.start = out.length;
    out.u32(PACKET_MAGIC).fill(0, Packet.events - 4);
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

export function traceRoute(directory = '-', capFor?: CapFor): Route {
  if (directory === '-') throw new UserError('an LTT trace is a directory; name one with --log-to');
  const channel = new StreamFile(directory, capFor);
  return { channel, encoding: new Packets(channel) };
}
