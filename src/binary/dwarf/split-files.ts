// Finds the .dwp package or the .dwo files that hold what -gsplit-dwarf has moved out of a program.
import fs from 'node:fs';
import path from 'node:path';
import { lazy } from '../../support/base/collections';
import { closing } from '../../support/base/descriptors';
import { UserError } from '../../support/base/errors';
import { stagedPath } from '../../support/base/paths';
import { DEBUG_FOLDER, isRegularFile, whereInstalled } from '../elf/debug-file';
import { ElfFile, tryElf, withElf } from '../elf/file';
import { Reader, Skeleton } from './addon';
import { Package, isPackage } from './package';
import { withReadableCopy } from './readable-copy';

const NO_FILE = -1;

const existing = (paths: readonly string[]): string[] => [...new Set(paths)].filter(isRegularFile);

/** Reading a compressed section is the way to learn whether it is damaged. */
function readSections(file: ElfFile): void {
  for (const section of file.sections) if (file.compressionOf(section)) file.contents(section);
}

class Linker {
  private readonly places: readonly ReturnType<typeof whereInstalled>[];
  private readonly packages: readonly { path: string; open: () => Package | UserError }[];
  private readonly opened: Package[] = [];
  private readonly used = new Set<string>();

  constructor(
    private readonly reader: Reader,
    files: readonly string[],
    root: string,
  ) {
    this.places = files.map((file) => whereInstalled(file, root));
    const beside = this.places.flatMap(({ roots, folder, name }) => {
      const names = [name, name.replace(/\.debug$/, '')].map((each) => `${each}.dwp`);
      const folders = [folder, path.join(DEBUG_FOLDER, folder), DEBUG_FOLDER];
      const installed = folders.flatMap((each) => names.map((base) => path.join(each, base)));
      return roots.flatMap((tree) => installed.map((each) => stagedPath(each, tree)));
    });
    const named = files.filter((file) => tryElf(file, isPackage));
    this.packages = existing([...named, ...beside, ...files.map((file) => `${path.resolve(file)}.dwp`)]).map(
      (file) => ({
        path: file,
        open: lazy(() => this.openPackage(file)),
      }),
    );
  }

  close(): void {
    for (const each of this.opened) each.close();
  }

  /** Gives the cause if the unit cannot be read. */
  link(skeleton: Skeleton): string | undefined {
    const causes: string[] = [];
    for (const { path: file, open } of this.packages) {
      const opened = open();
      const fd = opened instanceof Package ? opened.fileOf(skeleton.id) : undefined;
      if (fd !== undefined) return this.linkTo(skeleton, fd, file);
      const lacks = `${file} lacks the unit of ${skeleton.name}, so it is of another build or incomplete`;
      causes.push(opened instanceof Package ? lacks : opened.message);
    }
    for (const file of this.splitFiles(skeleton)) {
      try {
        return withReadableCopy(file, (copy) =>
          copy === undefined
            ? closing(fs.openSync(file, 'r'), (fd) => this.linkIfHeld(skeleton, fd, file))
            : this.linkIfHeld(skeleton, copy, file),
        );
      } catch (error) {
        if (!(error instanceof UserError)) throw error;
        causes.push(error.message);
      }
    }
    this.reader.linkSplitUnit(skeleton.unit, NO_FILE);
    const missing = `${path.join(path.isAbsolute(skeleton.name) ? '' : skeleton.folder, skeleton.name)} is missing`;
    return causes.join('; ') || `the split debug file ${missing}, and there is no ${this.places[0].name}.dwp`;
  }

  private openPackage(file: string): Package | UserError {
    try {
      return withElf(file, (elf) => {
        if (!isPackage(elf)) throw new UserError(`${file} has no index of units, so it is no package`);
        const opened = new Package(elf);
        this.opened.push(opened);
        return opened;
      });
    } catch (error) {
      if (error instanceof UserError) return error;
      throw error;
    }
  }

  /** Where it was compiled, and then beside the program, for a tree that has been moved. */
  private splitFiles({ name, folder }: Skeleton): string[] {
    return existing(
      this.places.flatMap(({ roots, folder: home }) => {
        const installed = [
          path.resolve(home, folder, name),
          path.resolve(home, name),
          path.join(home, path.basename(name)),
        ];
        return [...roots, '/'].flatMap((tree) => installed.map((each) => stagedPath(each, tree)));
      }),
    );
  }

  private linkIfHeld(skeleton: Skeleton, fd: number, file: string): string | undefined {
    const ids = this.reader.splitUnitsOf(fd);
    if (ids.includes(skeleton.id)) return this.linkTo(skeleton, fd, file);
    if (ids.length > 0) throw new UserError(`${file} is of another build`);
    withElf(file, readSections);
    throw new UserError(`${file} has no unit that libdw can read; it is damaged, or needs to be packed into a .dwp`);
  }

  private linkTo(skeleton: Skeleton, fd: number, file: string): string | undefined {
    // All units of a package see the same type units.
    const isLinked = this.reader.linkSplitUnit(skeleton.unit, fd, this.used.has(file));
    this.used.add(file);
    return isLinked ? undefined : `the unit of ${skeleton.name} in ${file} is damaged`;
  }
}

/**
 * Joins each skeleton to its unit, and gives the cause if some cannot be read. `files` are those of the build, the
 * program first; a package is among them or beside one.
 */
export function linkSplitUnits(reader: Reader, files: readonly string[], root = '/'): string | undefined {
  const skeletons = reader.skeletons();
  if (skeletons.length === 0) return undefined;
  const linker = new Linker(reader, existing(files), root);
  try {
    const causes = skeletons.flatMap((skeleton) => linker.link(skeleton) ?? []);
    const more = causes.length - 1;
    return more > 0 ? `${causes[0]} (and ${more} more ${more > 1 ? 'units' : 'unit'} cannot be read)` : causes.at(0);
  } finally {
    linker.close();
  }
}
