import fs from 'node:fs';
import path from 'node:path';
import { UserError, causeOf, errorCode } from '../../../support/base/errors';
import { didYouMean } from '../../../support/base/nearest';
import { stagedPath } from '../../../support/base/paths';
import { ElfFile, FileType, isElf, tryElf, withElf } from '../../../binary/elf/file';
import { LocatedModule, FileSearch } from '../interface';
import { Library, filesIn, foldersIn, knownLibraries } from '../libraries';
import type { RunningFiles } from './running';

/** The directory that stands for `/`. */
export function rootOfSearch({ root = '/', running }: FileSearch): string {
  return running?.root ?? path.resolve(root);
}

/** Where the file with this absolute name is read. */
export function pathToRead(name: string, search: FileSearch): string {
  return search.running?.find(name).path ?? stagedPath(name, rootOfSearch(search));
}

/** Undefined if nothing is there. */
function statOf(file: string): fs.Stats | undefined {
  try {
    return fs.statSync(file, { throwIfNoEntry: false });
  } catch (error) {
    throw new UserError(`cannot read ${file}: ${causeOf(error)}`);
  }
}

function passes(test: () => boolean): boolean {
  try {
    return test();
  } catch (error) {
    if (errorCode(error)) return false;
    throw error;
  }
}

function commandNamed(name: string, root: string): string | undefined {
  return foldersIn(process.env.PATH)
    .map((folder) => path.join(folder, name))
    .find((command) =>
      passes(() => {
        const stats = fs.statSync(stagedPath(command, root));
        return stats.isFile() && (stats.mode & 0o111) !== 0;
      }),
    );
}

/** `libc.so.6`, or else `libc.so` or `libc` for it. Where both are installed, the 64-bit one. */
function libraryNamed(name: string, libraries: readonly Library[], root: string): string | undefined {
  const stem = name.endsWith('.so') ? name : `${name}.so`;
  const exact = libraries.filter((library) => library.name === name);
  const versioned = libraries.filter((library) => library.name === stem || library.name.startsWith(`${stem}.`));
  const paths = [...exact, ...versioned].map((library) => library.path).filter((each) => isElf(stagedPath(each, root)));
  return paths.find((each) => tryElf(stagedPath(each, root), (file) => file.wordBits === 64)) ?? paths.at(0);
}

function installedPath(name: string, root: string): string {
  // Under a staging directory the working directory is not where the module will be.
  const direct = root === '/' ? path.resolve(name) : path.resolve('/', name);
  if (name.includes('/')) return direct;
  const here = statOf(stagedPath(direct, root));
  const command = here?.isFile() ? direct : commandNamed(name, root);
  if (command) return command;
  const libraries = knownLibraries(root);
  const found = libraryNamed(name, libraries, root) ?? (here && direct);
  if (found) return found;
  const known = [...filesIn([path.dirname(direct), ...foldersIn(process.env.PATH)], root), ...libraries];
  const names = known.map((each) => each.name);
  const remedy = didYouMean(name, names) ?? `for a file that will come later, write its path, such as "./${name}"`;
  const where = root === '/' ? 'in the working directory' : `under ${root}`;
  throw new UserError(
    `"${name}" is not a file ${where}, a command on PATH or a library that the loader knows; ${remedy}`,
  );
}

/** A bare name means what the process has mapped before it means any other file. */
function nameAmongRunning(name: string, running: RunningFiles): string {
  if (name.includes('/')) return path.resolve(name);
  const [ours, theirs] = ['/', running.root].map((root) => {
    try {
      return installedPath(name, root);
    } catch (error) {
      if (error instanceof UserError) return undefined;
      throw error;
    }
  });
  const installed = [ours, theirs].filter((each) => each !== undefined);
  const stem = name.endsWith('.so') ? name : `${name}.so`;
  const mayBeLibrary = ours === undefined || path.basename(ours) !== name;
  const isMeant = (base: string): boolean => base === name || (mayBeLibrary && `${base}.`.startsWith(`${stem}.`));
  return (
    installed.find((each) => running.isMapped(each)) ??
    running.names().find((each) => isMeant(path.basename(each))) ??
    installed.at(0) ??
    installedPath(name, '/')
  );
}

export function checkRunnable(file: ElfFile): void {
  if (file.type === FileType.Relocatable) {
    throw new UserError(
      `${file.path} is an object file; name the program that it is linked into, or for a kernel module add "modtype = kmod"`,
    );
  }
  if (file.type !== FileType.Executable && file.type !== FileType.Shared) {
    throw new UserError(`${file.path} is neither a program nor a shared library`);
  }
}

export function locateUserModule(written: string, search: FileSearch = {}): LocatedModule {
  if (written === '' || written.includes('\0')) throw new UserError('the name of the module is not a path');
  const { root = '/', running } = search;
  if (!statOf(root)?.isDirectory()) throw new UserError(`--root ${root} is not a directory`);
  const name = running ? nameAmongRunning(written, running) : installedPath(written, path.resolve(root));
  const file = pathToRead(name, search);
  if (!statOf(file)) return { type: 'user', name, wordBits: 64 };
  return withElf(file, (elf) => {
    checkRunnable(elf);
    return { type: 'user', name, path: file, wordBits: elf.wordBits };
  });
}
