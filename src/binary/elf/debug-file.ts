// Finds the file that holds a stripped file's symbols and debug information, where gdb looks for it.
import fs from 'node:fs';
import path from 'node:path';
import { UserError, unlessSystemError } from '../../support/base/errors';
import { resolvedPath, resolvedUnder, stagedPath } from '../../support/base/paths';
import { homeOf } from '../../support/system/process-files';
import { fetchDebugFile } from './debuginfod';
import { ElfFile, SectionType, tryElf, withElf } from './file';
import { Found, firstFound } from './found';
import { buildIdOf } from './notes';
import { debugLinkOf, differenceOfBuild } from './same-build';

export const DEBUG_FOLDER = '/usr/lib/debug';

export function hasDwarf(file: ElfFile): boolean {
  return file.sections.some(({ name, type }) => /^\.z?debug_info$/.test(name) && type !== SectionType.NoBits);
}

/** Where a debug package puts the file with this build-id. */
export function debugFileOfBuild(buildId: string, root = '/'): string {
  return stagedPath(path.join(DEBUG_FOLDER, '.build-id', buildId.slice(0, 2), `${buildId.slice(2)}.debug`), root);
}

/** The trees that may have a file's debug files, and its path there. A container's may be in our tree too. */
export function whereInstalled(file: string, root = '/'): { roots: string[]; folder: string; name: string } {
  const at = (roots: string[], installed: string): ReturnType<typeof whereInstalled> => ({
    roots,
    folder: path.dirname(installed),
    name: path.basename(installed),
  });
  const home = homeOf(file);
  if (home) return at([home.root, '/'], resolvedUnder(home.name, home.root));
  if (homeOf(`${root}/`)) return at(['/', root], resolvedPath(file));
  return at([root], path.join('/', path.relative(resolvedPath(root), resolvedPath(file))));
}

/** A container may have put a device at a path, and opening one can do harm. */
export function isRegularFile(file: string): boolean {
  return unlessSystemError(() => fs.statSync(file).isFile()) ?? false;
}

/** The first of these paths that holds a file of the right build, which `differenceOf` tells. */
export function firstOfBuild(
  candidates: readonly string[],
  differenceOf: (other: ElfFile) => string | undefined,
): Found {
  const examine = (candidate: string): Found => {
    try {
      const difference = withElf(candidate, differenceOf);
      if (difference === undefined) return { path: candidate, problems: [] };
      return { problems: [{ cause: `${candidate} is of another build: ${difference}` }] };
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      // The remedy after the semicolon is for a file that the user has named.
      return { problems: [{ cause: error.message.replace(/; [^;]*$/, '') }] };
    }
  };
  return firstFound([...new Set(candidates)].filter(isRegularFile).map((candidate) => () => examine(candidate)));
}

function installedDebugFile(file: ElfFile, root: string, foundAt: string): Found {
  const buildId = buildIdOf(file);
  const link = debugLinkOf(file);
  const { roots, folder } = whereInstalled(foundAt, root);
  const folders = [folder, path.join(folder, '.debug'), path.join(DEBUG_FOLDER, folder)];
  const candidates = roots.flatMap((tree) => [
    ...(buildId ? [debugFileOfBuild(buildId, tree)] : []),
    ...(link ? folders.map((each) => stagedPath(path.join(each, link.name), tree)) : []),
  ]);
  const isOtherFile = (candidate: string): boolean => {
    const stats = unlessSystemError(() => fs.statSync(candidate, { bigint: true }));
    return stats?.ino !== file.stats.ino || stats.dev !== file.stats.dev;
  };
  return firstOfBuild(candidates.filter(isOtherFile), (other) => differenceOfBuild(file, other));
}

/**
 * The separate debug file of this very build: one that is installed, or else debuginfod's. With `root`, the file is
 * staged there, and so is its debug file. `foundAt` is for a file that was opened through a descriptor.
 */
export function findDebugFile(file: ElfFile, root = '/', foundAt = file.path): Found {
  const installed = installedDebugFile(file, root, foundAt);
  if (hasDwarf(file)) return { ...installed, problems: [] };
  const buildId = buildIdOf(file);
  if (buildId === undefined || (installed.path !== undefined && tryElf(installed.path, hasDwarf))) return installed;
  const fetched = fetchDebugFile(buildId, foundAt);
  return fetched.path ? fetched : { ...installed, problems: [...installed.problems, ...fetched.problems] };
}
