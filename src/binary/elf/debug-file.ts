// Finds the file that holds a stripped file's symbols and debug information, where gdb looks for it.
import path from 'node:path';
import { resolvedPath, resolvedUnder, stagedPath } from '../../support/base/paths';
import { homeOf } from '../../support/system/process-files';
import { ElfFile, isElf, tryElf } from './file';
import { chunksOf } from './fingerprint';
import { stringAt } from './layouts';
import { buildIdOf } from './notes';

const DEBUG_FOLDER = '/usr/lib/debug';

/** Node's own `zlib.crc32` came only with 20.15. */
function crc32Of(file: ElfFile): number {
  const table = Int32Array.from({ length: 256 }, (_, value) => {
    for (let bit = 0; bit < 8; bit++) value = (value >>> 1) ^ (value & 1 ? 0xedb88320 : 0);
    return value;
  });
  let crc = -1;
  for (const chunk of chunksOf(file, 0n, file.stats.size)) {
    for (let at = 0; at < chunk.length; at++) crc = table[(crc ^ chunk[at]) & 0xff] ^ (crc >>> 8);
  }
  return ~crc >>> 0;
}

function debugLinkOf(file: ElfFile): { name: string; crc: number } | undefined {
  const section = file.section('.gnu_debuglink');
  const bytes = section && file.contents(section);
  if (!bytes || bytes.length < 8) return undefined;
  return { name: path.basename(stringAt(bytes, 0)), crc: bytes.readUInt32LE(bytes.length - 4) };
}

/** Where a debug package puts the file with this build-id. */
export function debugFileOfBuild(buildId: string, root = '/'): string {
  return stagedPath(path.join(DEBUG_FOLDER, '.build-id', buildId.slice(0, 2), `${buildId.slice(2)}.debug`), root);
}

/** The trees that may have a file's debug files, and its folder there. A container's may be in our tree too. */
export function whereInstalled(file: string, root = '/'): { roots: string[]; folder: string } {
  const home = homeOf(file);
  if (home) return { roots: [home.root, '/'], folder: path.dirname(resolvedUnder(home.name, home.root)) };
  if (homeOf(`${root}/`)) return { roots: ['/', root], folder: path.dirname(resolvedPath(file)) };
  return { roots: [root], folder: path.join('/', path.relative(resolvedPath(root), path.dirname(resolvedPath(file)))) };
}

/**
 * The separate debug file of this very build. With `root`, the file is staged there, and so is its debug file.
 * `foundAt` is for a file that was opened through a descriptor.
 */
export function findDebugFile(file: ElfFile, root = '/', foundAt = file.path): string | undefined {
  const buildId = buildIdOf(file);
  const link = debugLinkOf(file);
  const { roots, folder } = whereInstalled(foundAt, root);
  const folders = [folder, path.join(folder, '.debug'), path.join(DEBUG_FOLDER, folder)];
  const candidates = roots.flatMap((tree) => [
    ...(buildId ? [debugFileOfBuild(buildId, tree)] : []),
    ...(link ? folders.map((each) => stagedPath(path.join(each, link.name), tree)) : []),
  ]);
  const matches = (other: ElfFile): boolean =>
    (other.stats.ino !== file.stats.ino || other.stats.dev !== file.stats.dev) &&
    (buildId ? buildIdOf(other) === buildId : crc32Of(other) === link?.crc);
  // A container may have put a device there, and opening one can do harm.
  return candidates.find((candidate) => isElf(candidate) && tryElf(candidate, matches));
}
