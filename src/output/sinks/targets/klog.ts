import fs from 'node:fs';
import { UserError, tolerating } from '../../../support/base/errors';
import { LogRecord, RecordKind } from '../../record/record';
import { Bytes } from '../bytes';
import { Encoding, Route } from '../channel';
import { DeviceChannel } from '../channels/descriptor';
import { readersOf } from '../channels/receivers';
import { jsonOf } from '../escaping';
import { appendJson, appendJsonHeading } from '../json';
import { appendText } from '../text';

const KMSG = '/dev/kmsg';
/** Character device 1:11. */
const KMSG_DEVICE = 0x10b;
/** KERN_INFO, which keeps records off the usual console. */
const LEVEL = Buffer.from('<6>');
/** Within what every kernel takes in one write. */
const LONGEST_LINE = 960;
/** The kernel silently discards what follows this many lines on one descriptor. */
const LINES_PER_DESCRIPTOR = 10;
const PART_BYTES = 192;
const FORMAT_PART = /.{1,64}/gsu;
const LONGEST_LOCATION_IN_PART = 64;
const BURST_RECORDS = 10_000;
const RECORDS_PER_SECOND = 1000;
/** A larger record counts as several. */
const RECORD_BYTES = 1024;

class KernelLog extends DeviceChannel {
  private lines = 0;

  protected override connect(): number {
    const setting = tolerating(['ENOENT'], () => fs.readFileSync('/proc/sys/kernel/printk_devkmsg', 'utf8'));
    if (setting?.startsWith('off')) {
      throw new UserError('the kernel discards what is written there; set kernel.printk_devkmsg, or use --log-to');
    }
    this.lines = 0;
    return super.connect();
  }

  override send(bytes: Buffer): number {
    if (this.lines === LINES_PER_DESCRIPTOR) {
      fs.closeSync(this.fd);
      this.fd = -1;
      this.open();
    }
    const end = bytes.indexOf('\n');
    this.lines++;
    const line = bytes.subarray(0, Math.min(end, LONGEST_LINE));
    fs.writeSync(this.fd, Buffer.concat([LEVEL, line, bytes.subarray(end, end + 1)]));
    return end + 1;
  }

  override receivers(): number[] {
    return readersOf([KMSG, '/proc/kmsg']);
  }
}

/** A JSON record that is too long for one line, as several objects that say where their data belongs. */
function appendJsonParts(out: Bytes, { origin, buffer, offset, length }: LogRecord): void {
  const location = origin.location?.slice(0, LONGEST_LOCATION_IN_PART);
  const record = new LogRecord({ ...origin, location }, buffer, offset);
  // The format comes first, in objects with no data, so that a reader can make the line.
  const format = record.kind === RecordKind.StackTrace ? [] : (origin.template?.match(FORMAT_PART) ?? []);
  for (const [index, part] of format.entries()) {
    appendJsonHeading(out, record).ascii(`,"offset":0,"length":${length},"formatPart":${index},"format":`);
    out.utf8(jsonOf(part)).ascii(',"data":""}\n');
  }
  for (let at = 0; at === 0 || at < length; at += PART_BYTES) {
    appendJsonHeading(out, record).ascii(`,"offset":${at},"length":${length},"data":"`);
    out.ascii(`${record.data.toString('hex', at, at + PART_BYTES)}"}\n`);
  }
}

class KernelLogLines implements Encoding {
  private allowance = BURST_RECORDS;
  private refilledAt = performance.now();

  append(out: Bytes, record: LogRecord): void {
    if (!record.origin.format.json) return appendText(out, record, true);
    const start = out.length;
    appendJson(out, record);
    if (out.length - start > LONGEST_LINE) {
      out.length = start;
      appendJsonParts(out, record);
    }
  }

  appendLine(out: Bytes, text: string): void {
    const line = Buffer.from(text);
    for (let at = 0; at === 0 || at < line.length; at += LONGEST_LINE) {
      out.copy(line.subarray(at, at + LONGEST_LINE)).ascii('\n');
    }
  }

  refusal(record: LogRecord): string | undefined {
    const now = performance.now();
    this.allowance = Math.min(BURST_RECORDS, this.allowance + ((now - this.refilledAt) * RECORDS_PER_SECOND) / 1000);
    this.refilledAt = now;
    const cost = Math.max(1, record.length / RECORD_BYTES);
    if (this.allowance < cost) {
      return `the limit is ${BURST_RECORDS} at once, then ${RECORDS_PER_SECOND} a second; a file (--log-to) has none`;
    }
    this.allowance -= cost;
    return undefined;
  }
}

export function isKernelLog(path: string): boolean {
  const stats = fs.statSync(path, { throwIfNoEntry: false });
  return stats !== undefined && stats.isCharacterDevice() && stats.rdev === KMSG_DEVICE;
}

export function kernelLogRoute(path = KMSG): Route {
  return { channel: new KernelLog(path), encoding: new KernelLogLines() };
}
