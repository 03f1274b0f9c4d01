import fs from 'node:fs';
import { closingOnError } from '../../../support/base/descriptors';
import { UserError, errorCode, tolerating } from '../../../support/base/errors';
import { addressOf, cString, syscall } from '../../../support/system/native';
import { AbsentError, DescriptorChannel, PIPE_BUF } from './descriptor';
import { atChecked } from './planted';
import { readersOfSocket } from './receivers';

const AF_UNIX = 1;
const SOCK_STREAM = 1;
const SOCK_DGRAM = 2;
const SOCK_SEQPACKET = 5;
const SOCK_NONBLOCK_CLOEXEC = 0x80800;
const SOL_SOCKET = 1;
const SO_SNDBUF = 7;
const SO_PEERCRED = 17;
const SCM_RIGHTS = 1;
const MSG_DONTWAIT_NOSIGNAL = 0x4040;
const LONGEST_PATH = 107;
/** Room for a large record in one datagram. The kernel lowers it to `net.core.wmem_max`. */
const SEND_BUFFER = Int32Array.of(1 << 20);

export function sendIfReady(fd: number, bytes: Buffer): number {
  return (
    tolerating(['EAGAIN', 'EINTR'], () => syscall('sendto', fd, bytes, bytes.length, MSG_DONTWAIT_NOSIGNAL, 0, 0)) ?? 0
  );
}

/** Sends an empty datagram that passes the descriptor. False if the socket is busy. */
export function passIfReady(socket: number, fd: number): boolean {
  const [HEADER_WORDS, CONTROL_POINTER, CONTROL_LENGTH, CONTROL_BYTES] = [7, 4, 5, 20];
  // A `struct msghdr`, and after it the `struct cmsghdr` to which it points.
  const message = new BigUint64Array(HEADER_WORDS + 3);
  const control = new Int32Array(message.buffer, HEADER_WORDS * 8);
  control.set([CONTROL_BYTES, 0, SOL_SOCKET, SCM_RIGHTS, fd]);
  message[CONTROL_POINTER] = addressOf(control);
  message[CONTROL_LENGTH] = BigInt(control.byteLength);
  // ETOOMANYREFS: more descriptors are on their way than this user may have open.
  const send = (): number => syscall('sendmsg', socket, message, MSG_DONTWAIT_NOSIGNAL);
  return tolerating(['EAGAIN', 'EINTR', 'ETOOMANYREFS'], send) !== undefined;
}

/** The process that made the other end, where the kernel knows it. */
export function peerOf(fd: number): number[] {
  const credentials = new Int32Array(3);
  syscall('getsockopt', fd, SOL_SOCKET, SO_PEERCRED, credentials, Int32Array.of(credentials.byteLength));
  return credentials[0] > 0 && credentials[0] !== process.pid ? [credentials[0]] : [];
}

function connectAs(type: number, path: string): number {
  const address = Buffer.concat([Buffer.of(AF_UNIX, 0), cString(path)]);
  const fd = syscall('socket', AF_UNIX, type | SOCK_NONBLOCK_CLOEXEC, 0);
  return closingOnError(fd, () => {
    syscall('setsockopt', fd, SOL_SOCKET, SO_SNDBUF, SEND_BUFFER, SEND_BUFFER.byteLength);
    syscall('connect', fd, address, address.length);
    return fd;
  });
}

/** A unix socket of any type, at the first of its paths that answers. A datagram holds one record. */
export class SocketChannel extends DescriptorChannel {
  batchBytes = 0;
  /** The path of the latest connection. */
  path: string;

  constructor(
    name: string,
    private readonly paths: readonly string[] = [name],
  ) {
    super(name);
    this.path = paths[0];
    if (Buffer.byteLength(this.path) > LONGEST_PATH) {
      throw new UserError(`a socket's path can have ${LONGEST_PATH} bytes at most; move it to a shorter one`);
    }
  }

  protected connect(): number {
    // A link to a socket leads nowhere while its receiver restarts.
    for (const path of this.paths.filter((each) => fs.statSync(each, { throwIfNoEntry: false }))) {
      for (const type of [SOCK_DGRAM, SOCK_STREAM, SOCK_SEQPACKET]) {
        try {
          const fd = atChecked(path, (held) => connectAs(type, held));
          this.path = path;
          this.batchBytes = type === SOCK_STREAM ? PIPE_BUF : 0;
          return fd;
        } catch (error) {
          if (['ENOENT', 'ECONNREFUSED', 'EAGAIN'].includes(errorCode(error) ?? '')) break;
          if (errorCode(error) !== 'EPROTOTYPE') throw error;
        }
      }
    }
    throw new AbsentError(`nothing is listening at ${this.paths.join(' or ')}`);
  }

  override send(bytes: Buffer): number {
    return sendIfReady(this.fd, bytes);
  }

  override receivers(): number[] {
    return [...new Set(this.paths.flatMap(readersOfSocket))];
  }
}
