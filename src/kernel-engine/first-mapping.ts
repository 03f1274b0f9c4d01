// The kernel looks at a probed instruction once, in the first process that maps the file, and decodes it in that
// process's word size. So the file is mapped while we attach, by a process of the right size: the kernel's refusals
// then show at once, and a 64-bit tool that maps a 32-bit file later cannot make it misread the instruction.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { WordBits } from '../base/words';
import { structOf } from '../system/bpf';
import { Protection, createMemoryFile, syscall } from '../system/native';

const MAP_PRIVATE = 2;

/** An i386 program that maps its descriptor 3, writes a byte, and ends when its input does. */
function mapperProgram(length: number): Buffer {
  const [EAX, ECX, EDX, EBX, EBP, ESI, EDI] = [0, 1, 2, 3, 5, 6, 7];
  const [base, headersSize] = [0x10000, 84];
  const set = (register: number, value: number): number[] => [0xb8 + register, ...structOf(4, { 0: value })];
  const call = (number: number, ...args: number[]): number[] => [
    ...args.flatMap((value, index) => set([EBX, ECX, EDX, ESI, EDI, EBP][index], value)),
    ...set(EAX, number),
    ...[0xcd, 0x80],
  ];
  const [mmap2, write, read, exit] = [192, 4, 3, 1];
  const code = [
    ...call(mmap2, 0, length, Protection.Read, MAP_PRIVATE, 3, 0),
    ...call(write, 1, base, 1),
    ...call(read, 0, base, 1),
    ...call(exit, 0),
  ];
  const size = headersSize + code.length;
  const elfHeader = {
    0: 0x464c457f,
    4: 0x010101,
    16: 0x30002,
    20: 1,
    24: base + headersSize,
    28: 52,
    40: 0x200034,
    44: 1,
  };
  const segment = { 52: 1, 60: base, 68: size, 72: size, 76: 5, 80: 4096 };
  return Buffer.concat([structOf(headersSize, { ...elfHeader, ...segment }), Buffer.from(code)]);
}

async function mapIn32BitProcess(fd: number, length: number): Promise<() => Promise<void>> {
  const image = createMemoryFile(0);
  fs.writeSync(image, mapperProgram(length));
  const mapper = spawn('/proc/self/fd/4', [], { argv0: 'dprobes', stdio: ['pipe', 'pipe', 'ignore', fd, image] });
  fs.closeSync(image);
  // Where it cannot start, the kernel runs no 32-bit program, or none from memory, and we go on without it.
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
