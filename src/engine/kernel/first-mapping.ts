// The kernel decodes a probed instruction once, for the first process that maps the file, in that process's word size.
// So a process of the right word size maps the file while we attach. The kernel's refusals then show at once, and a
// 64-bit tool that maps a 32-bit file later cannot make it misread the instruction.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { WordBits } from '../../support/base/words';
import { structOf } from '../../support/system/bpf';
import { Protection, syscall } from '../../support/system/native';
import { LOAD_ADDRESS, createProgramFile } from './tiny-program';

const MAP_PRIVATE = 2;

/** An i386 program that maps its descriptor 3, writes a byte, and ends when its input does. */
function mapperCode(length: number): number[] {
  const [EAX, ECX, EDX, EBX, EBP, ESI, EDI] = [0, 1, 2, 3, 5, 6, 7];
  const set = (register: number, value: number): number[] => [0xb8 + register, ...structOf(4, { 0: value })];
  const call = (number: number, ...args: number[]): number[] => [
    ...args.flatMap((value, index) => set([EBX, ECX, EDX, ESI, EDI, EBP][index], value)),
    ...set(EAX, number),
    ...[0xcd, 0x80],
  ];
  const [mmap2, write, read, exit] = [192, 4, 3, 1];
  return [
    ...call(mmap2, 0, length, Protection.Read, MAP_PRIVATE, 3, 0),
    ...call(write, 1, LOAD_ADDRESS, 1),
    ...call(read, 0, LOAD_ADDRESS, 1),
    ...call(exit, 0),
  ];
}

async function mapIn32BitProcess(fd: number, length: number): Promise<() => Promise<void>> {
  const image = createProgramFile(32, mapperCode(length));
  const mapper = spawn('/proc/self/fd/4', [], { argv0: 'dprobes', stdio: ['pipe', 'pipe', 'ignore', fd, image] });
  fs.closeSync(image);
  // If the mapper cannot start, this kernel runs no 32-bit programs, or none from a memfd. We go on without it.
  const ended = once(mapper, 'close').catch(() => undefined);
  await Promise.race([ended, new Promise((resolve) => mapper.stdout?.once('data', resolve))]);
  return async () => {
    mapper.stdin?.destroy();
    await ended;
  };
}

/** Maps the file until the returned function is called. */
export async function mapForAttaching(fd: number, wordBits: WordBits): Promise<() => Promise<void>> {
  const length = fs.fstatSync(fd).size;
  if (wordBits === 32) return mapIn32BitProcess(fd, length);
  const address = syscall('mmap', 0, length, Protection.Read, MAP_PRIVATE, fd, 0);
  return async () => void syscall('munmap', address, length);
}
