// Whether a process still has our changes to its code. They live in private copies of the file's pages, so MADV_DONTNEED
// drops them, and neither the kernel nor a tracer that sees no system call hears of that.
import path from 'node:path';
import { append, remembered } from '../base/collections';
import { PAGE_SIZE } from '../base/words';
import { FileIdentity } from '../plan/plan';
import { LoadedFile, isSameInodeNumber, reach } from '../system/process-files';
import { withMemory } from '../system/process-memory';

/** Code of a file that a breakpoint or a jump replaces. */
export interface Patch {
  readonly fileOffset: bigint;
  /** As the file has them. */
  readonly bytes: Uint8Array;
  /** That of a place which it serves. */
  readonly location: string;
  isLive(): boolean;
}

export interface PatchedFile {
  readonly name: string;
  readonly path: string;
  readonly identity: FileIdentity;
  readonly patches: readonly Patch[];
  /** Whether that process should have all of them by now. If absent, every one that is in scope should. */
  isDueIn?(pid: number): boolean;
  putBack?(task: number, patches: readonly Patch[]): Promise<void>;
}

/** The file may be that of a layer, which the process has through an overlay with a device of its own. */
export function isLoadOf(loaded: LoadedFile, name: string, { device, inode, size, modifiedNs }: FileIdentity): boolean {
  const isLikely =
    isSameInodeNumber(loaded.mappings[0].inode, inode) || path.basename(loaded.name) === path.basename(name);
  const stats = isLikely ? reach(loaded)?.stats : undefined;
  if (!stats || !isSameInodeNumber(stats.ino, inode)) return false;
  return (stats.dev === device && stats.ino === inode) || (stats.size === size && stats.mtimeNs === modifiedNs);
}

/** Where the process has that offset of the file as code. */
export function addressesOf({ mappings }: LoadedFile, offset: bigint): bigint[] {
  return mappings
    .filter(
      ({ executable, start, end, fileOffset }) =>
        executable && offset >= fileOffset && offset < fileOffset + end - start,
    )
    .map(({ start, fileOffset }) => start + offset - fileOffset);
}

const pagesOfPatches = new WeakMap<readonly Patch[], Patch[][]>();

function byPage(patches: readonly Patch[]): Patch[][] {
  const pages = new Map<bigint, Patch[]>();
  for (const patch of patches) append(pages, patch.fileOffset / BigInt(PAGE_SIZE), patch);
  return [...pages.values()];
}

/** The live ones in whose place the process has the file's own bytes. Undefined if its memory cannot be read. */
export function missingPatches(loaded: LoadedFile, patches: readonly Patch[]): Patch[] | undefined {
  return withMemory(loaded.task, (read) => {
    const isMissing = ({ fileOffset, bytes }: Patch): boolean =>
      addressesOf(loaded, fileOffset).some((address) => read(address, bytes.length)?.equals(bytes));
    // A page is dropped whole, so one patch speaks for it.
    return remembered(pagesOfPatches, patches, () => byPage(patches)).flatMap((page) => {
      const first = page.find((patch) => patch.isLive());
      return first && isMissing(first) ? page.filter((patch) => patch.isLive() && isMissing(patch)) : [];
    });
  });
}

/** "f", or "f and 2 other places". */
export function locationsOf(patches: readonly Patch[]): string {
  const others = new Set(patches.map(({ location }) => location)).size - 1;
  return patches[0].location + (others === 0 ? '' : ` and ${others} other place${others === 1 ? '' : 's'}`);
}
