// Reads the stream file of an LTT trace, in pieces.
import { unlessMalformed } from '../../support/base/errors';
import { Findings, RecordValues } from './build';
import { Cursor } from './cursor';
import { unescaped } from './escapes';
import { EventId, PACKET_MAGIC, Packet } from './trace-layout';

/** More than the largest record takes, with its text. */
const LONGEST_PACKET = 4 << 20;

export const isTraceStream = (start: Buffer): boolean => start.length >= 4 && start.readUInt32LE(0) === PACKET_MAGIC;

function readEvent(cursor: Cursor): RecordValues {
  const id = cursor.number(2);
  if (id !== EventId.Plain && id !== EventId.Formatted) throw new RangeError('an event is unknown');
  const values = {
    wallMicros: Math.min(Number(cursor.word() / 1000n), Number.MAX_SAFE_INTEGER),
    major: cursor.number(2),
    minor: cursor.number(2),
    cpu: cursor.number(4),
    pid: cursor.number(4),
    tid: cursor.number(4),
    uid: cursor.number(4),
    cs: cursor.number(2),
    ip: cursor.word(),
    ss: cursor.number(2),
    sp: cursor.word(),
    time: cursor.word(),
    name: unescaped(cursor.text()),
    location: cursor.text() || undefined,
  };
  const formatted = id === EventId.Formatted && { line: unescaped(cursor.text()), template: cursor.text() };
  return { ...values, ...formatted, data: cursor.bytes(cursor.number(2)) };
}

export class TraceReader {
  private held: Buffer = Buffer.alloc(0);
  private position = 0;
  /** Set at a damaged packet. Only a packet's size tells where the next starts, so the rest cannot be read. */
  private isLost = false;

  constructor(private readonly findings: Findings) {}

  push(chunk: Buffer): void {
    if (this.isLost) return;
    this.held = Buffer.concat([this.held, chunk]);
    while (this.held.length >= Packet.events) {
      const [content, size] = [Packet.contentBits, Packet.packetBits].map((at) => this.held.readUInt32LE(at) >>> 3);
      this.isLost = !isTraceStream(this.held) || content < Packet.events || content > size || size > LONGEST_PACKET;
      if (this.isLost) return this.skip('the rest of the stream, since a packet is damaged');
      if (this.held.length < size) return;
      this.readPacket(this.held.subarray(0, content));
      this.held = this.held.subarray(size);
      this.position += size;
    }
  }

  end(): void {
    if (!this.isLost && this.held.length > 0) this.skip('a packet that is cut');
  }

  private readPacket(packet: Buffer): void {
    for (const cursor = new Cursor(packet, 8, Packet.events); !cursor.done;) {
      const values = unlessMalformed(() => readEvent(cursor));
      if (!values) return this.skip('the rest of a packet that is damaged');
      this.findings.record(values);
    }
  }

  private skip(what: string): void {
    this.findings.skipped(`offset ${this.position}: skipped ${what}`);
  }
}
