// Writes an ELF file in memory, for libraries that take only files.
import fs from 'node:fs';
import { UserError, errorCode } from '../../support/base/errors';
import { WordBits } from '../../support/base/words';
import { createMemoryFile } from '../../support/system/native';
import { HEADER, SECTION } from './layouts';
import { ElfFile } from './file';

type SectionHeader = ReturnType<typeof SECTION.parse>[number];
export type Extent = Pick<SectionHeader, 'offset' | 'size'>;

const IDENTIFICATION_SIZE = 16;
const ALIGNMENT = 16;
/** From here on, a count or a number of a section is kept in section 0. */
const FIRST_RESERVED = 0xff00;

export class MemoryImage {
  readonly fd = createMemoryFile(0);
  private readonly wordBits: WordBits;
  private readonly header: ReturnType<typeof HEADER.parse>[number];
  private end = 0;

  /** It starts with the file header of `model`. */
  constructor(private readonly model: ElfFile) {
    this.wordBits = model.wordBits;
    const start = model.read(0, IDENTIFICATION_SIZE + HEADER.size(this.wordBits));
    [this.header] = HEADER.parse(start.subarray(IDENTIFICATION_SIZE), this.wordBits);
    this.write(0, start);
  }

  close(): void {
    fs.closeSync(this.fd);
  }

  write(offset: number, bytes: Buffer): void {
    try {
      for (let done = 0; done < bytes.length;) done += fs.writeSync(this.fd, bytes, done, undefined, offset + done);
    } catch (error) {
      if (errorCode(error) !== 'EFBIG') throw error;
      throw new UserError(`${this.model.path} is too large to unpack; raise "ulimit -f"`);
    }
    this.end = Math.max(this.end, offset + bytes.length);
  }

  append(bytes: Buffer): Extent {
    const offset = Math.ceil(this.end / ALIGNMENT) * ALIGNMENT;
    this.write(offset, bytes);
    return { offset: BigInt(offset), size: BigInt(bytes.length) };
  }

  /** Appends a table of sections, and makes it the file's. An earlier table stays, for whoever has mapped it. */
  setSections(sections: readonly SectionHeader[], namesSection = this.header.namesSection): void {
    const { wordBits } = this;
    const sectionsAt = this.append(SECTION.write(sections, wordBits)).offset;
    const sectionCount = sections.length < FIRST_RESERVED ? sections.length : 0;
    this.write(
      IDENTIFICATION_SIZE,
      HEADER.write([{ ...this.header, sectionsAt, sectionCount, namesSection }], wordBits),
    );
  }
}
