import { ElfFile, SectionType, SegmentType } from './file';
import { stringAt } from './layouts';

export interface Note {
  readonly owner: string;
  readonly type: number;
  readonly data: Buffer;
}

const HEADER_SIZE = 12;
const GNU_BUILD_ID = 3;

/** The whole notes in these bytes. */
export function parseNotes(bytes: Buffer, alignment = 4): Note[] {
  const aligned = (at: number): number => Math.ceil(at / alignment) * alignment;
  const notes: Note[] = [];
  for (let at = 0; at + HEADER_SIZE <= bytes.length;) {
    const ownerEnd = at + HEADER_SIZE + bytes.readUInt32LE(at);
    const end = aligned(ownerEnd) + bytes.readUInt32LE(at + 4);
    if (end > bytes.length) break;
    notes.push({
      owner: stringAt(bytes.subarray(at + HEADER_SIZE, ownerEnd), 0),
      type: bytes.readUInt32LE(at + 8),
      data: bytes.subarray(aligned(ownerEnd), end),
    });
    at = aligned(end);
  }
  return notes;
}

export function readNotes(file: ElfFile): Note[] {
  const areas =
    file.sections.length > 0
      ? file.sections.filter(({ type }) => type === SectionType.Note)
      : file.segments.filter(({ type }) => type === SegmentType.Note).map((each) => ({ ...each, size: each.fileSize }));
  return areas.flatMap(({ offset, size, alignment }) => parseNotes(file.read(offset, size), alignment === 8n ? 8 : 4));
}

/** In hex. */
export function buildIdIn(notes: readonly Note[]): string | undefined {
  return notes.find(({ owner, type }) => owner === 'GNU' && type === GNU_BUILD_ID)?.data.toString('hex') || undefined;
}

export function buildIdOf(file: ElfFile): string | undefined {
  return buildIdIn(readNotes(file));
}
