// Standard input, for `input` probes. It is polled, since making it non-blocking would do so for all who share it.
import fs from 'node:fs';
import { tolerating } from '../../support/base/errors';
import { BoundProgram } from '../../model/program/binding';
import { ByteString } from '../../model/program/data';
import { syscall } from '../../support/system/native';

const POLL_MS = 10;
const CHUNK_BYTES = 4096;
const POLLIN = 1;
const [TCGETS, TCSETS, ICANON, ECHO] = [0x5401, 0x5402, 0x2, 0x8];
/** Offsets in the kernel's `struct termios`, and its size. */
const Termios = { LocalFlags: 12, Time: 22, Least: 23, Size: 36 } as const;

export function readsInput({ program }: BoundProgram): boolean {
  return program.probes.some(({ location }) => location.kind === 'host' && location.event.kind.startsWith('input'));
}

/** Has a terminal give each key at once and unechoed. Ctrl-C still interrupts. Gives the way back. */
function takeKeys(): () => void {
  const saved = Buffer.alloc(Termios.Size);
  const control = (request: number, settings: Buffer): unknown =>
    tolerating(['ENOTTY', 'EINVAL', 'EBADF', 'EIO'], () => syscall('ioctl', 0, request, settings));
  if (control(TCGETS, saved) === undefined) return () => undefined;
  const changed = Buffer.from(saved);
  changed[Termios.LocalFlags] &= ~(ICANON | ECHO);
  [changed[Termios.Time], changed[Termios.Least]] = [0, 1];
  control(TCSETS, changed);
  return () => control(TCSETS, saved);
}

/** Undefined if nothing has come, and empty at the end. */
function available(): ByteString | undefined {
  if (!tolerating(['EINTR'], () => syscall('poll', Int32Array.of(0, POLLIN), 1, 0))) return undefined;
  const chunk = Buffer.alloc(CHUNK_BYTES);
  const read = (): number => tolerating(['EIO', 'EBADF', 'EISDIR'], () => fs.readSync(0, chunk)) ?? 0;
  const length = tolerating(['EAGAIN'], read);
  return length === undefined ? undefined : chunk.toString('latin1', 0, length);
}

export interface InputHandlers {
  onChar(char: ByteString): void;
  /** With its newline, which the last may lack, and cut at `longestLine`. */
  onLine(line: ByteString): void;
  readonly longestLine: number;
}

/** Gives the function that stops it. */
export function followInput({ onChar, onLine, longestLine }: InputHandlers): () => void {
  const restore = takeKeys();
  let line = '';
  let timer: NodeJS.Timeout;
  const poll = (): void => {
    const text = available();
    if (text === '') return line === '' ? undefined : onLine(line);
    timer = setTimeout(poll, text === undefined ? POLL_MS : 0);
    for (const char of text ?? '') {
      onChar(char);
      if (line.length < longestLine) line += char;
      if (char !== '\n') continue;
      onLine(line);
      line = '';
    }
  };
  timer = setTimeout(poll);
  return () => {
    clearTimeout(timer);
    restore();
  };
}
