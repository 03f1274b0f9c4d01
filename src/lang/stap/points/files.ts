// The files that `process("PATTERN")` and `.library("NAME")` mean.
import path from 'node:path';
import { globMatcher, isGlob } from '../../../support/base/glob';
import { FileSearch } from '../../../link/resolve/interface';
import { filesIn, foldersIn, neededBy, wordBitsOf } from '../../../link/resolve/libraries';
import { pathToRead, rootOfSearch } from '../../../link/resolve/user/locate';

/** With a staging root, a relative name starts from that root and not from the working directory. */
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

/** A bare name is first matched against the libraries that the program needs. */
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
