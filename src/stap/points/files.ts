// The files that `process("PATTERN")` and `.library("NAME")` mean.
import path from 'node:path';
import { globMatcher, isGlob } from '../../base/glob';
import { stagedPath } from '../../base/paths';
import { DynamicSection, Tag } from '../../elf/dynamic';
import { ElfFile, tryElf } from '../../elf/file';
import { filesIn, foldersIn, knownLibraries } from '../../resolve/libraries';
import { FileSearch, pathToRead, rootOfSearch } from '../../resolve/user/locate';

const wordBitsOf = (name: string, root: string): number | undefined =>
  tryElf(stagedPath(name, root), ({ wordBits }) => wordBits);

/** Under a staging directory the working directory is not where the file will be. */
function absolute(name: string, { root }: FileSearch): string {
  return root === undefined ? path.resolve(name) : path.resolve('/', name);
}

/** Any part of the path may have wildcards. A bare name is looked for on PATH. */
export function filesMatching(pattern: string, search: FileSearch): string[] {
  const root = rootOfSearch(search);
  const inFolders = (folders: readonly string[], name: string): string[] => {
    const isWanted = globMatcher(name);
    return filesIn(folders, root).flatMap((entry) => (isWanted(entry.name) ? entry.path : []));
  };
  const expand = (each: string): string[] =>
    isGlob(each) ? inFolders(expand(path.dirname(each)), path.basename(each)) : [each];
  const found = pattern.includes('/')
    ? expand(absolute(pattern, search))
    : inFolders(foldersIn(process.env.PATH), pattern);
  return found.filter((each) => wordBitsOf(each, root));
}

function wantsOf(elf: ElfFile): { wordBits: number; names: string[]; lists: string[] } {
  const dynamic = new DynamicSection(elf);
  const lists = [...dynamic.texts(Tag.RunPath), ...dynamic.texts(Tag.Rpath)];
  return { wordBits: elf.wordBits, names: dynamic.texts(Tag.Needed), lists };
}

/** What the loader finds for the file, by the name that asks for each. `readAt` is where the file itself is. */
function neededBy(file: string, readAt: string, root: string, found = new Map<string, string>()): Map<string, string> {
  const wants = tryElf(readAt, wantsOf);
  const folders = (wants?.lists ?? []).flatMap((list) =>
    foldersIn(list.replace(/\$ORIGIN|\$\{ORIGIN\}/g, () => path.dirname(file))),
  );
  const known = wants?.names.some((name) => !found.has(name)) ? knownLibraries(root, folders) : [];
  for (const name of wants?.names ?? []) {
    const fits = (each: (typeof known)[number]): boolean =>
      each.name === name && wordBitsOf(each.path, root) === wants?.wordBits;
    const library = name.includes('/') ? name : known.find(fits)?.path;
    if (library === undefined || found.has(name)) continue;
    neededBy(library, stagedPath(library, root), root, found.set(name, library));
  }
  return found;
}

/** A name is one of the program's own libraries before it is any other. */
export function librariesOf(program: string, pattern: string, search: FileSearch): string[] {
  if (pattern.includes('/')) return isGlob(pattern) ? filesMatching(pattern, search) : [pattern];
  const matchers = [pattern, `${pattern}.*`].map(globMatcher);
  const isWanted = (name: string): boolean => matchers.some((matches) => matches(path.basename(name)));
  const { running } = search;
  const needed = [...neededBy(program, pathToRead(program, search), rootOfSearch(search))];
  // The process may have found another copy than we would, through an LD_LIBRARY_PATH of its own.
  const asMapped = ([name, file]: [string, string]): string => {
    if (!running || running.isMapped(file)) return file;
    return running.names().find((each) => `${path.basename(each)}.`.startsWith(`${name}.`)) ?? file;
  };
  const own = needed.filter(([name]) => isWanted(name)).map(asMapped);
  if (own.length > 0) return own;
  return isGlob(pattern) ? (running?.names().filter((each) => each !== program && isWanted(each)) ?? []) : [pattern];
}
