// Restartable sequences: code that the kernel starts again whenever anything interrupts it.
import { ElfFile } from './file';
import { RelocationType, dynamicRelocations } from './relocations';

export interface CriticalSection {
  readonly start: bigint;
  readonly end: bigint;
}

/** The layout of `struct rseq_cs`, which is the same for both word sizes. */
const DESCRIPTOR = { size: 32, startAt: 8, lengthAt: 16 };

/** The sequences that the file lists in `__rseq_cs`, as librseq, tcmalloc and the kernel's own samples do. */
export function criticalSections(file: ElfFile): CriticalSection[] {
  const section = file.section('__rseq_cs');
  if (!section) return [];
  const bytes = file.contents(section);
  const relative = dynamicRelocations(file).filter(({ type }) => type === RelocationType.Relative);
  const addends = new Map(relative.map(({ offset, addend }) => [offset, addend]));
  return Array.from({ length: Math.floor(bytes.length / DESCRIPTOR.size) }, (_, index) => {
    const at = index * DESCRIPTOR.size;
    const start =
      addends.get(section.address + BigInt(at + DESCRIPTOR.startAt)) ?? bytes.readBigUInt64LE(at + DESCRIPTOR.startAt);
    return { start, end: start + bytes.readBigUInt64LE(at + DESCRIPTOR.lengthAt) };
  });
}
