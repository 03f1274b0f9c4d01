// Programs of a few instructions that we run from memory, mostly to find out how the kernel's uprobes behave.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { closing, pathOfDescriptor } from '../../support/base/descriptors';
import { errorCode } from '../../support/base/errors';
import { WordBits } from '../../support/base/words';
import { Members, structOf } from '../../support/system/bpf';
import { createMemoryFile } from '../../support/system/native';
import { openUprobeEvent, uprobeEventType } from './attach/uprobe';

export const LOAD_ADDRESS = 0x10000;
/** The code's file offset, past the ELF header and the one program header of either word size. */
const CODE_OFFSET = 120;

const MAGIC = 0x464c457f;
const ENTRY = LOAD_ADDRESS + CODE_OFFSET;

function headersOf(wordBits: WordBits, size: number): Members {
  if (wordBits === 32) {
    const segment = { 52: 1, 60: LOAD_ADDRESS, 68: size, 72: size, 76: 5, 80: 4096 };
    return { 0: MAGIC, 4: 0x010101, 16: 0x30002, 20: 1, 24: ENTRY, 28: 52, 40: 0x200034, 44: 1, ...segment };
  }
  const segment = { 64: 1, 68: 5, 80: LOAD_ADDRESS, 96: size, 104: size, 112: 4096 };
  return { 0: MAGIC, 4: 0x010102, 16: 0x3e0002, 20: 1, 24: ENTRY, 32: 64, 52: 0x380040, 56: 1, ...segment };
}

/** Gives the descriptor of an executable that starts at the code's first byte. */
export function createProgramFile(wordBits: WordBits, code: readonly number[]): number {
  const headers = structOf(CODE_OFFSET, headersOf(wordBits, CODE_OFFSET + code.length));
  const fd = createMemoryFile(0);
  fs.writeSync(fd, Buffer.concat([headers, Buffer.from(code)]));
  return fd;
}

/**
 * Runs the code under a uprobe. Gives its exit status, or the signal that killed it; undefined if it cannot run here.
 */
export function runTrial(code: readonly number[], probedAt = 0, isReturn = false): number | NodeJS.Signals | undefined {
  const eventType = uprobeEventType();
  if (eventType === undefined) return undefined;
  try {
    return closing(createProgramFile(64, code), (image) => {
      const fileOffset = BigInt(CODE_OFFSET + probedAt);
      const event = openUprobeEvent(eventType, pathOfDescriptor(image), { fileOffset, isReturn });
      const { status, signal } = spawnSync('/proc/self/fd/3', {
        argv0: 'dprobes',
        stdio: ['ignore', 'ignore', 'ignore', image],
      });
      fs.closeSync(event);
      return status ?? signal ?? undefined;
    });
  } catch (error) {
    if (errorCode(error) === undefined) throw error;
    return undefined;
  }
}
