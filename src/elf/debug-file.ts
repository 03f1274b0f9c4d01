// Finds the file that holds a stripped file's symbols and debug information, where gdb looks for it.
import path from 'node:path';
import { resolvedPath } from '../base/paths';
import { ElfFile, tryElf } from './file';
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
  return path.join(root, DEBUG_FOLDER, '.build-id', buildId.slice(0, 2), `${buildId.slice(2)}.debug`);
}

/** The separate debug file of this very build. With `root`, the file is staged there, and so is its debug file. */
export function findDebugFile(file: ElfFile, root = '/'): string | undefined {
  const buildId = buildIdOf(file);
  const link = debugLinkOf(file);
  const debugFolder = path.join(root, DEBUG_FOLDER);
  const candidates = buildId ? [debugFileOfBuild(buildId, root)] : [];
  if (link) {
    const folder = path.dirname(resolvedPath(file.path));
    const installed = path.relative(resolvedPath(root), folder);
    const folders = [folder, path.join(folder, '.debug'), path.join(debugFolder, installed)];
    candidates.push(...folders.map((each) => path.join(each, link.name)));
  }
  const matches = (other: ElfFile): boolean =>
    (other.stats.ino !== file.stats.ino || other.stats.dev !== file.stats.dev) &&
    (buildId ? buildIdOf(other) === buildId : crc32Of(other) === link?.crc);
  return candidates.find((candidate) => tryElf(candidate, matches));
}
