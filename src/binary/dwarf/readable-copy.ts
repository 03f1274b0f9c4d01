// libdw reads zstd only from version 0.189, and only if it was built to. So it gets a copy that is unpacked.
import { ElfFile, Section, SectionFlag, withElf } from '../elf/file';
import { chunksOf } from '../elf/fingerprint';
import { MemoryImage } from '../elf/memory-image';
import { Compression } from '../elf/unpack';

/** Large, and of no use for probes. */
const UNUSED = /^\.debug_(macro|macinfo|names|(gnu_)?pub\w+)(\.dwo)?$/;

function fill(copy: MemoryImage, file: ElfFile, packed: ReadonlySet<Section>): void {
  let at = 0;
  for (const chunk of chunksOf(file, 0n, file.size)) {
    copy.write(at, chunk);
    at += chunk.length;
  }
  const unpacked = (section: Section): Section => ({
    ...section,
    ...copy.append(file.contents(section)),
    flags: section.flags & ~SectionFlag.Compressed,
  });
  copy.setSections(file.sections.map((section) => (packed.has(section) ? unpacked(section) : section)));
}

/** `action` gets the copy's descriptor, or undefined if libdw can read the file itself. */
export function withReadableCopy<T>(path: string, action: (copy?: number) => T): T {
  return withElf(path, (file) => {
    const needsUs = (section: Section): boolean =>
      !UNUSED.test(section.name) && (file.compressionOf(section)?.format ?? Compression.Zlib) !== Compression.Zlib;
    const packed = new Set(file.sections.filter(needsUs));
    if (packed.size === 0) return action();
    const copy = new MemoryImage(file);
    try {
      fill(copy, file, packed);
      return action(copy.fd);
    } finally {
      copy.close();
    }
  });
}
