// The files that `process("PATTERN")` and `.library("NAME")` mean.
import fs from 'node:fs';
import path from 'node:path';
import { closing } from '../../../support/base/descriptors';
import { tolerating } from '../../../support/base/errors';
import { globMatcher, isGlob } from '../../../support/base/glob';
import { resolvedUnder, stagedPath } from '../../../support/base/paths';
import { statIfReachable } from '../../../support/system/process-files';
import { FileSearch } from '../../../link/resolve/interface';
import { filesIn, foldersIn, neededBy, wordBitsOf } from '../../../link/resolve/libraries';
import { pathToRead, rootOfSearch } from '../../../link/resolve/user/locate';

/** With a staging root, a relative name starts from that root and not from the working directory. */
function absolute(name: string, { root }: FileSearch): string {
  return root === undefined ? path.resolve(name) : path.resolve('/', name);
}

/** Where other distributions keep their libraries, which Debian's have in a subfolder of `lib` for each architecture. */
const LIBRARY_FOLDER = /^(\/(?:usr\/(?:local\/)?)?lib)(64|[^/]*\*[^/]*)(\/.*)$/;
const MULTIARCH = ['x86_64-linux-gnu', 'i386-linux-gnu'];
/** Since glibc 2.34 these hold only placeholders. */
const MERGED_INTO_LIBC = /^lib(pthread|dl|rt|util|anl)\.so(\.\d+)?$/;
const LONGEST_INTERPRETER_LINE = 256;

/** What `/lib64/NAME`, or a wildcard that matches that folder, means where the libraries are in multiarch folders. */
function inMultiarch(name: string): string[] {
  const [, lib, suffix, rest] = LIBRARY_FOLDER.exec(name) ?? [];
  if (lib === undefined || !globMatcher(suffix)('64')) return [];
  return MULTIARCH.filter((_, index) => index === 0 || globMatcher(suffix)('32')).map(
    (folder) => `${lib}/${folder}${rest}`,
  );
}

/** Any part of the path may have wildcards. A bare name is looked for on PATH. A file with many links comes once. */
function filesMatching(pattern: string, search: FileSearch): string[] {
  const root = rootOfSearch(search);
  const inFolders = (folders: readonly string[], name: string): string[] => {
    const isWanted = globMatcher(name);
    return filesIn(folders, root).flatMap((entry) => (isWanted(entry.name) ? entry.path : []));
  };
  const expand = (each: string): string[] =>
    isGlob(each) ? inFolders(expand(path.dirname(each)), path.basename(each)) : [each];
  const whole = absolute(pattern, search);
  const found = pattern.includes('/')
    ? [...inMultiarch(whole), whole].flatMap(expand)
    : inFolders(foldersIn(process.env.PATH), pattern);
  return [...new Set(found.map((each) => resolvedUnder(each, root)))].filter((each) => wordBitsOf(each, root));
}

/** The program that runs a script which starts with `#!`. */
function interpreterOf(file: string): string | undefined {
  if (!statIfReachable(file)?.isFile()) return undefined;
  const head = Buffer.alloc(LONGEST_INTERPRETER_LINE);
  tolerating(['EACCES'], () => closing(fs.openSync(file, 'r'), (fd) => fs.readSync(fd, head)));
  const [, program, ...words] = /^#![ \t]*(\/[^\s\0]+)(?:[ \t]+(?:-S[ \t]+)?([^\s\0]+))?/.exec(head.toString()) ?? [];
  return program !== undefined && path.basename(program) === 'env' ? (words[0] ?? program) : program;
}

/** The files that a path or a pattern means. A script stands for its interpreter. */
export function filesNamed(name: string, search: FileSearch, mayBePattern = true): string[] {
  if (mayBePattern && isGlob(name)) return filesMatching(name, search);
  const root = rootOfSearch(search);
  const isThere = (each: string): boolean => fs.existsSync(stagedPath(each, root));
  const candidates = name.includes('/')
    ? [absolute(name, search)]
    : ['.', ...foldersIn(process.env.PATH)].map((folder) => absolute(path.join(folder, name), search));
  const file = candidates.find(isThere);
  if (file === undefined) return [inMultiarch(name).find(isThere) ?? name];
  return [interpreterOf(stagedPath(file, root)) ?? name];
}

/** The C library beside one of the libraries whose functions it has taken over. */
export function heirOf(library: string, search: FileSearch): string | undefined {
  const heir = path.join(path.dirname(library), 'libc.so.6');
  return MERGED_INTO_LIBC.test(path.basename(library)) && wordBitsOf(heir, rootOfSearch(search)) ? heir : undefined;
}

/** A bare name is first matched against the libraries that the program needs. */
export function librariesOf(program: string, pattern: string, search: FileSearch): string[] {
  if (pattern.includes('/')) return filesNamed(pattern, search);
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
