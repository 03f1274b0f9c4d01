// The files that `process("PATTERN")` and `.library("NAME")` mean.
import path from 'node:path';
import { globMatcher, isGlob } from '../../base/glob';
import { DynamicSection, Tag } from '../../elf/dynamic';
import { tryElf } from '../../elf/file';
import { filesIn, foldersIn, knownLibraries } from '../../resolve/libraries';

const wordBitsOf = (file: string): number | undefined => tryElf(file, ({ wordBits }) => wordBits);

/** Any part of the path may have wildcards. A bare name is looked for on PATH. */
export function filesMatching(pattern: string): string[] {
  const inFolders = (folders: readonly string[], name: string): string[] => {
    const isWanted = globMatcher(name);
    return filesIn(folders, '/').flatMap((entry) => (isWanted(entry.name) ? entry.path : []));
  };
  const expand = (each: string): string[] =>
    isGlob(each) ? inFolders(expand(path.dirname(each)), path.basename(each)) : [each];
  const found = pattern.includes('/') ? expand(path.resolve(pattern)) : inFolders(foldersIn(process.env.PATH), pattern);
  return found.filter(wordBitsOf);
}

/** What the loader finds for the file, by the name that asks for each. */
function neededBy(file: string, found = new Map<string, string>()): Map<string, string> {
  const wants = tryElf(file, (elf) => {
    const dynamic = new DynamicSection(elf);
    return { names: dynamic.texts(Tag.Needed), lists: [...dynamic.texts(Tag.RunPath), ...dynamic.texts(Tag.Rpath)] };
  });
  const folders = (wants?.lists ?? []).flatMap((list) =>
    foldersIn(list.replace(/\$ORIGIN|\$\{ORIGIN\}/g, () => path.dirname(file))),
  );
  const known = wants?.names.some((name) => !found.has(name)) ? knownLibraries('/', folders) : [];
  for (const name of wants?.names ?? []) {
    const fits = (each: (typeof known)[number]): boolean =>
      each.name === name && wordBitsOf(each.path) === wordBitsOf(file);
    const library = name.includes('/') ? name : known.find(fits)?.path;
    if (library === undefined || found.has(name)) continue;
    neededBy(library, found.set(name, library));
  }
  return found;
}

/** A name is one of the program's own libraries before it is any other. */
export function librariesOf(program: string, pattern: string): string[] {
  if (pattern.includes('/')) return isGlob(pattern) ? filesMatching(pattern) : [pattern];
  const matchers = [pattern, `${pattern}.*`].map(globMatcher);
  const own = [...neededBy(program)].filter(([name]) => matchers.some((matches) => matches(path.basename(name))));
  return own.length > 0 || isGlob(pattern) ? own.map(([, file]) => file) : [pattern];
}
