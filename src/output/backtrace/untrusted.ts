// Opens ELF files that a probed process or a log has named. No file can make this block or take much memory.
import fs from 'node:fs';
import { O_PATH, closing, pathOfDescriptor } from '../../support/base/descriptors';
import { isExpected } from '../../support/base/errors';
import { ElfFile } from '../../binary/elf/file';
import { fingerprintOf } from '../../binary/elf/fingerprint';
import { buildIdOf } from '../../binary/elf/notes';
import { createMemoryFile } from '../../support/system/native';

const Allowance = { Headers: 128 << 10, Notes: 1 << 20, Hash: 256 << 20 } as const;
const LONGEST_BUILD_ID = 64;
const HASH_SIZE = 20;

/** Undefined if a file is missing, refused or corrupt. */
export function ifReadable<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (isExpected(error) || error instanceof RangeError) return undefined;
    throw error;
  }
}

function withDescriptor<T>(fd: number, action: (file: ElfFile) => T): T {
  const file = ElfFile.open(pathOfDescriptor(fd), Allowance.Headers);
  try {
    return action(file);
  } finally {
    file.close();
  }
}

/**
 * `path` has a character for each byte. The file is opened for reading only once it is known to be regular and wanted,
 * since opening a device can do harm; and then without waiting for whoever holds a lease on it.
 */
export function withUntrustedFile<T>(
  path: string,
  isWanted: (stats: fs.BigIntStats) => boolean,
  action: (file: ElfFile) => T,
): T | undefined {
  return ifReadable(() =>
    closing(fs.openSync(Buffer.from(path, 'latin1'), O_PATH), (handle) => {
      const stats = fs.fstatSync(handle, { bigint: true });
      if (!stats.isFile() || !isWanted(stats)) return undefined;
      const reader = fs.openSync(pathOfDescriptor(handle), fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
      return closing(reader, (fd) => withDescriptor(fd, action));
    }),
  );
}

export function withImage<T>(image: Buffer, action: (file: ElfFile) => T): T | undefined {
  return ifReadable(() =>
    closing(createMemoryFile(0), (fd) => {
      fs.writeFileSync(fd, image);
      return withDescriptor(fd, action);
    }),
  );
}

/** What `identify` gives for a file that has this fingerprint. */
export function idInLogs(fingerprint: string): string {
  return fingerprint.includes(':') ? fingerprint.slice(-HASH_SIZE * 2) : fingerprint.slice(0, LONGEST_BUILD_ID * 2);
}

/** In hex: the build-id or, for a file with none, the start of a hash of what is loaded. */
export function identify(file: ElfFile): string {
  const { allowance } = file;
  const loaded = file.loadable.reduce((sum, { fileSize }) => sum + Number(fileSize), 0);
  file.allowance = Allowance.Notes;
  let id = buildIdOf(file);
  file.allowance = loaded > Allowance.Hash ? 0 : Allowance.Notes + loaded;
  id ??= fingerprintOf(file);
  file.allowance = allowance;
  return idInLogs(id);
}
