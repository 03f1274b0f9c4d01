// Checks whether a process still has our patches. They live in private copies of the file's pages, so MADV_DONTNEED
// drops them, unnoticed by the kernel's uprobes and by a tracer that does not see system calls.
import path from 'node:path';
import { append, remembered } from '../support/base/collections';
import { PAGE_SIZE } from '../support/base/words';
import { FileIdentity } from '../model/plan/plan';
import { LoadedFile, isSameInodeNumber, reach } from '../support/system/process-files';
import { withMemory } from '../support/system/process-memory';

/** Code of a file that a breakpoint or a jump replaces. */
export interface Patch {
  readonly fileOffset: bigint;
  /** The original bytes. */
  readonly bytes: Uint8Array;
  /** The location of one of the places that the patch serves. */
  readonly location: string;
  isLive(): boolean;
}

export interface PatchedFile {
  readonly name: string;
  readonly path: string;
  readonly identity: FileIdentity;
  readonly patches: readonly Patch[];
  /** Whether the process should have every patch by now. If absent, all processes in scope should. */
  isDueIn?(pid: number): boolean;
  putBack?(task: number, patches: readonly Patch[]): Promise<void>;
}

/** Whether `loaded` is this file. Through an overlay its device differs, and then size and time must match instead. */
export function isLoadOf(loaded: LoadedFile, name: string, { device, inode, size, modifiedNs }: FileIdentity): boolean {
  const isLikely =
    isSameInodeNumber(loaded.mappings[0].inode, inode) || path.basename(loaded.name) === path.basename(name);
  const stats = isLikely ? reach(loaded)?.stats : undefined;
  if (!stats || !isSameInodeNumber(stats.ino, inode)) return false;
  return (stats.dev === device && stats.ino === inode) || (stats.size === size && stats.mtimeNs === modifiedNs);
}

/** The addresses at which the process has mapped that file offset as executable. */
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

/** The live patches where the process has the original bytes again. Undefined if its memory cannot be read. */
export function missingPatches(loaded: LoadedFile, patches: readonly Patch[]): Patch[] | undefined {
  return withMemory(loaded.task, (read) => {
    const isMissing = ({ fileOffset, bytes }: Patch): boolean =>
      addressesOf(loaded, fileOffset).some((address) => read(address, bytes.length)?.equals(bytes));
    // A page is dropped whole, so if its first patch is there, all are.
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
