// Finds shared libraries as the loader does.
import fs from 'node:fs';
import path from 'node:path';
import { O_PATH, closing, pathOfDescriptor } from '../../support/base/descriptors';
import { tolerating } from '../../support/base/errors';
import { stagedPath } from '../../support/base/paths';
import { DynamicSection, Tag } from '../../binary/elf/dynamic';
import { ElfFile, tryElf } from '../../binary/elf/file';
import { stringAt } from '../../binary/elf/layouts';

const CACHE_FILE = '/etc/ld.so.cache';
const CACHE_MAGIC = 'glibc-ld.so.cache1.1';
const CACHE_HEADER_SIZE = 48;
const CACHE_ENTRY_SIZE = 24;
const LARGEST_CACHE = 32 << 20;

/** What a loader searches with no cache; a staging directory has none. */
const STANDARD_FOLDERS = ['lib/x86_64-linux-gnu', 'lib64', 'lib', 'lib/i386-linux-gnu', 'lib32'].flatMap((folder) =>
  ['/', '/usr', '/usr/local'].map((prefix) => path.join(prefix, folder)),
);

const NOT_READABLE = ['ENOENT', 'ENOTDIR', 'EACCES', 'EISDIR', 'ELOOP', 'ENAMETOOLONG'];

export interface Library {
  readonly name: string;
  /** As it is once installed. */
  readonly path: string;
}

/** Reads ld.so.cache only if it is a regular file: a container may have a FIFO or a device at that name. */
function readCache(root: string): Buffer | undefined {
  return closing(fs.openSync(stagedPath(CACHE_FILE, root), O_PATH), (handle) => {
    const stats = fs.fstatSync(handle);
    return stats.isFile() && stats.size <= LARGEST_CACHE ? fs.readFileSync(pathOfDescriptor(handle)) : undefined;
  });
}

function cachedLibraries(root: string): Library[] {
  const file = tolerating(NOT_READABLE, () => readCache(root));
  // A table in an older format may come first.
  const start = file?.indexOf(CACHE_MAGIC) ?? -1;
  if (!file || start < 0 || start + CACHE_HEADER_SIZE > file.length) return [];
  const cache = file.subarray(start);
  const end = Math.min(cache.length, CACHE_HEADER_SIZE + cache.readUInt32LE(CACHE_MAGIC.length) * CACHE_ENTRY_SIZE);
  const libraries: Library[] = [];
  for (let at = CACHE_HEADER_SIZE; at + CACHE_ENTRY_SIZE <= end; at += CACHE_ENTRY_SIZE) {
    libraries.push({
      name: stringAt(cache, cache.readUInt32LE(at + 4)),
      path: stringAt(cache, cache.readUInt32LE(at + 8)),
    });
  }
  return libraries;
}

/** The absolute folders of a list such as PATH, in which an empty item is the working directory. */
export function foldersIn(list: string | undefined): string[] {
  return list ? list.split(':').map((folder) => path.resolve(folder)) : [];
}

export function filesIn(folders: readonly string[], root: string): Library[] {
  return folders.flatMap((folder) =>
    (tolerating(NOT_READABLE, () => fs.readdirSync(stagedPath(folder, root))) ?? []).map((name) => ({
      name,
      path: path.join(folder, name),
    })),
  );
}

/** In the loader's order. `ownFolders` are the RPATH and RUNPATH of the file that needs a library. */
export function knownLibraries(root: string, ownFolders: readonly string[] = []): Library[] {
  return [
    ...filesIn([...foldersIn(process.env.LD_LIBRARY_PATH), ...ownFolders], root),
    ...cachedLibraries(root),
    ...filesIn(STANDARD_FOLDERS, root),
  ];
}

export const wordBitsOf = (name: string, root: string): number | undefined =>
  tryElf(stagedPath(name, root), ({ wordBits }) => wordBits);

function wantsOf(elf: ElfFile): { wordBits: number; names: string[]; lists: string[] } {
  const dynamic = new DynamicSection(elf);
  const lists = [...dynamic.texts(Tag.RunPath), ...dynamic.texts(Tag.Rpath)];
  return { wordBits: elf.wordBits, names: dynamic.texts(Tag.Needed), lists };
}

/** By DT_NEEDED name, the path of each library that the loader would load for the file, which is at `readAt`. */
export function neededBy(
  file: string,
  readAt: string,
  root: string,
  found = new Map<string, string>(),
  isFollowed: (library: string) => boolean = () => true,
): Map<string, string> {
  const wants = tryElf(readAt, wantsOf);
  const folders = (wants?.lists ?? []).flatMap((list) =>
    foldersIn(list.replace(/\$ORIGIN|\$\{ORIGIN\}/g, () => path.dirname(file))),
  );
  const known = wants?.names.some((name) => !found.has(name)) ? knownLibraries(root, folders) : [];
  const added: string[] = [];
  for (const name of wants?.names ?? []) {
    const fits = (each: (typeof known)[number]): boolean =>
      each.name === name && wordBitsOf(each.path, root) === wants?.wordBits;
    const library = name.includes('/') ? name : known.find(fits)?.path;
    if (library === undefined || found.has(name)) continue;
    found.set(name, library);
    added.push(library);
  }
  // The loader finds all of a file's own libraries first, so its RUNPATH also decides which copies the others get.
  for (const library of added.filter(isFollowed)) neededBy(library, stagedPath(library, root), root, found, isFollowed);
  return found;
}
