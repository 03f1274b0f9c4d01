// Tells whether a file with symbols or debug information was made from a given program, which may have no build-id.
import path from 'node:path';
import { ElfFile, SectionFlag, SectionType } from './file';
import { chunksOf, fingerprintOf } from './fingerprint';
import { stringAt } from './layouts';
import { buildIdOf } from './notes';

/** Node's own `zlib.crc32` came only with 20.15. */
function crc32Of(file: ElfFile): number {
  const table = Int32Array.from({ length: 256 }, (_, value) => {
    for (let bit = 0; bit < 8; bit++) value = (value >>> 1) ^ (value & 1 ? 0xedb88320 : 0);
    return value;
  });
  let crc = -1;
  for (const chunk of chunksOf(file, 0n, file.size)) {
    for (let at = 0; at < chunk.length; at++) crc = table[(crc ^ chunk[at]) & 0xff] ^ (crc >>> 8);
  }
  return ~crc >>> 0;
}

export function debugLinkOf(file: ElfFile): { name: string; crc: number } | undefined {
  const section = file.section('.gnu_debuglink');
  const bytes = section && file.contents(section);
  if (!bytes || bytes.length < 8) return undefined;
  return { name: path.basename(stringAt(bytes, 0)), crc: bytes.readUInt32LE(bytes.length - 4) };
}

/** A separate debug file has the headers of the code, but not its bytes. */
export function lacksCode({ sections }: ElfFile): boolean {
  return sections.some(({ type, flags }) => type === SectionType.NoBits && flags & SectionFlag.Execute);
}

const segmentsOf = ({ loadable }: ElfFile): string =>
  loadable.map((each) => `${each.address}+${each.memorySize}`).join();

const sectionsOf = ({ sections }: ElfFile): string =>
  sections.flatMap(({ flags, address, size }) => (flags & SectionFlag.Allocated ? `${address}+${size}` : [])).join();

/** Only code is compared where it can be: Go's notes differ between a build with symbols and one without. */
function haveSameCode(file: ElfFile, other: ElfFile): boolean {
  const code = file.sections.filter(({ flags }) => flags & SectionFlag.Execute);
  if (code.length === 0) return fingerprintOf(other) === fingerprintOf(file);
  return code.every(({ address, size }) => file.bytesAt(address, size).equals(other.bytesAt(address, size)));
}

/**
 * How `other` shows that it is of another build than `file`, as a clause; undefined if it is of the same.
 * Without `usesLink`, the CRC in `.gnu_debuglink` does not count.
 */
export function differenceOfBuild(file: ElfFile, other: ElfFile, { usesLink = true } = {}): string | undefined {
  const [ours, theirs] = [buildIdOf(file), buildIdOf(other)];
  if (ours !== theirs) return `its build-id is ${theirs ?? 'none'}, not ${ours ?? 'none'}`;
  if (ours !== undefined) return undefined;
  const link = usesLink ? debugLinkOf(file) : undefined;
  if (link && crc32Of(other) === link.crc) return undefined;
  if (segmentsOf(other) !== segmentsOf(file)) return 'their segments differ';
  if (!lacksCode(other)) return haveSameCode(file, other) ? undefined : 'their code differs';
  if (link) return 'its CRC is not the one in .gnu_debuglink';
  return file.sections.length === 0 || sectionsOf(other) === sectionsOf(file) ? undefined : 'their sections differ';
}
