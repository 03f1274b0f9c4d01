// Finds the file behind a mapping of a process that may have gone since.
import fs from 'node:fs';
import { ElfFile } from '../../binary/elf/file';
import { ElfSymbol, dynamicSymbols } from '../../binary/elf/symbols';
import { isSameInodeNumber, linksTo } from '../../support/system/process-files';
import { BoundedCache } from './cache';
import { CodeFile } from './code-file';
import { Mapping, MappingKind } from './snapshot';
import { withImage, withUntrustedFile } from './untrusted';

const CACHE_BYTES = 192 << 20;
/** Allows for a cache key, which may hold a long path or the vDSO's image. */
const ENTRY_WEIGHT = 64 << 10;
const MOST_SUFFIXES = 16;

export interface MappedFile {
  readonly code: CodeFile;
  readonly path: string;
  /** Only for the vDSO, which no later reader of the log could find. */
  readonly symbols?: readonly ElfSymbol[];
}

const files = new BoundedCache<string, MappedFile>(CACHE_BYTES, ({ code }) => code.weight + ENTRY_WEIGHT);

/** An overlay or btrfs shows another device than the kernel has for the file, and may add high bits to the inode. */
function isMapped(mapping: Mapping, { ino, size, mtimeNs }: fs.BigIntStats): boolean {
  if (!isSameInodeNumber(ino, mapping.member('inode'))) return false;
  const mappedSize = mapping.member('fileSize');
  return mappedSize === 0n || (size === mappedSize && BigInt.asUintN(64, mtimeNs) === mapping.member('modifiedNs'));
}

/** The kernel engine gives a path from the root of the mount namespace. In a chroot, only a suffix of it is valid. */
function suffixesOf(path: string): string[] {
  return [...path.matchAll(/\//g)].slice(0, MOST_SUFFIXES).map(({ index }) => path.slice(index));
}

/** While the process lives, /proc reaches a file that was replaced, or is in another mount namespace. */
function findFile(mapping: Mapping, pid: number): MappedFile | undefined {
  const { path } = mapping;
  const read = (candidate: string, shownAs: string): MappedFile | undefined =>
    withUntrustedFile(
      candidate,
      (stats) => isMapped(mapping, stats),
      (file) => ({ code: new CodeFile(file), path: shownAs }),
    );
  let found: MappedFile | undefined;
  for (const candidate of suffixesOf(path)) found ??= read(candidate, candidate);
  for (const link of linksTo(pid, mapping)) found ??= read(link, path);
  return found;
}

export function readVdso(file: ElfFile): MappedFile {
  const symbols = dynamicSymbols(file).filter(({ kind }) => kind === 'function');
  return { code: new CodeFile(file), path: '[vdso]', symbols };
}

export function fileOf(mapping: Mapping, pid: number): MappedFile | undefined {
  return files.get(mapping.key, () =>
    mapping.kind === MappingKind.Vdso ? withImage(mapping.tail, readVdso) : findFile(mapping, pid),
  );
}
