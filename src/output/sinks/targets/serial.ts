import fs from 'node:fs';
import { isatty } from 'node:tty';
import { UserError, errorCode, tolerating } from '../../../support/base/errors';
import { FRAME_FACILITY, FrameBit, LONGEST_FRAME_LOCATION } from '../../record/frame';
import { HEADER_SIZE, Header, LogRecord, NAME_SIZE, RecordKind } from '../../record/record';
import { syscall } from '../../../support/system/native';
import { Bytes } from '../bytes';
import { Channel, Route } from '../channel';
import { DeviceChannel } from '../channels/descriptor';
import { channelTo } from '../channels/path';
import { styleOf } from '../layout';
import { CapFor } from '../size-cap';

const TCGETS = 0x5401;
const TCSETS = 0x5402;
const TCFLSH = 0x540b;
const TIOCOUTQ = 0x5411;
const TCOFLUSH = 1;
/** Indexes of the flag words in `struct termios`, and its size in words. */
const Termios = { Input: 0, Output: 1, Control: 2, Local: 3, Words: 9 } as const;
const CS8 = 0x30;
const PARENB = 0x100;
const CLOCAL = 0x800;

function appendFrame(out: Bytes, record: LogRecord): void {
  const { has, location } = styleOf(record.origin);
  const { template } = record.origin;
  const { buffer, offset } = record;
  const word = record.origin.wordBits / 8;
  const start = out.length;
  let mask: number = FrameBit.Always;
  const field = (bit: number, at: number, size: number): Bytes => {
    mask |= bit;
    return out.copy(buffer, offset + at, size);
  };
  out.u16(FRAME_FACILITY).fill(0, 2 + word);
  out.u16(record.major).u16(record.minor).u32(record.cpu);
  if (has.PID) field(FrameBit.Pid, Header.pid, 4);
  if (has.UID) field(FrameBit.Uid, Header.uid, 4);
  if (has.CSEIP) {
    field(FrameBit.Cs, Header.cs, 2);
    field(FrameBit.Ip, Header.ip, word);
  }
  if (has.SSESP) {
    field(FrameBit.Ss, Header.ss, 2);
    field(FrameBit.Sp, Header.sp, word);
  }
  if (has.TSC) for (const half of [4, 0]) field(FrameBit.Time, Header.time + half, 4).fill(0, word - 4);
  if (has.PROCNAME) field(FrameBit.Name, Header.name, NAME_SIZE);
  out.u16(record.length);
  if (location) {
    const size = Math.min(location.length, LONGEST_FRAME_LOCATION);
    out.u16(size).copy(location, 0, size);
    mask |= FrameBit.Location;
  }
  if (has.TID) field(FrameBit.Tid, Header.tid, 4);
  if (has.TIME) {
    out.u64(record.wallMicros);
    mask |= FrameBit.WallTime;
  }
  if (template !== undefined && record.kind !== RecordKind.StackTrace) {
    const format = Buffer.from(template);
    out.u16(format.length).copy(format);
    mask |= FrameBit.Format;
  }
  out.buffer.writeUInt16LE(out.length - start, start + 2);
  out.buffer.writeUInt16LE(mask, start + 4);
  out.copy(buffer, offset + HEADER_SIZE, record.length).ascii('\r\n');
}

/** Keeps the speed and hardware flow control, and does not wait for a carrier. */
function makeRaw(fd: number): void {
  const termios = new Uint32Array(Termios.Words);
  syscall('ioctl', fd, TCGETS, termios);
  termios[Termios.Input] = termios[Termios.Output] = termios[Termios.Local] = 0;
  termios[Termios.Control] = (termios[Termios.Control] & ~PARENB) | CS8 | CLOCAL;
  syscall('ioctl', fd, TCSETS, termios);
}

class SerialPort extends DeviceChannel {
  /** Kept small: a slow line takes minutes to send this much, and a flush may have to wait for all of it. */
  readonly queueBytes = 2 << 20;
  private isTerminal = false;

  protected override connect(): number {
    const fd = super.connect();
    try {
      this.isTerminal = isatty(fd);
      // A port with no hardware behind it opens, and then fails every request.
      if (this.isTerminal) makeRaw(fd);
      else tolerating(['ENOTTY', 'EINVAL'], () => makeRaw(fd));
      return fd;
    } catch (error) {
      fs.closeSync(fd);
      throw errorCode(error) === 'EIO' ? new UserError('no serial port is there; name another with --log-to') : error;
    }
  }

  unsent(): number {
    const count = new Int32Array(1);
    if (this.isTerminal) syscall('ioctl', this.fd, TIOCOUTQ, count);
    return count[0];
  }

  /** Discards the driver's queue: those records are counted as lost already, and would delay closing the port. */
  retract(): boolean {
    if (this.isTerminal) tolerating(['EIO'], () => this.unsent() > 0 && syscall('ioctl', this.fd, TCFLSH, TCOFLUSH));
    return false;
  }
}

function serialChannel(port: string, path?: string, capFor?: CapFor): Channel {
  if (path === undefined) return new SerialPort(port);
  const channel = channelTo(path, capFor);
  return channel.constructor === DeviceChannel ? new SerialPort(path) : channel;
}

export function serialRoute(port: string, path?: string, capFor?: CapFor): Route {
  return { channel: serialChannel(port, path, capFor), encoding: { append: appendFrame } };
}
