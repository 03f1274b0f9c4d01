// A compilation unit's files and line table.
import path from 'node:path';
import { countUpTo, lazy } from '../../support/base/collections';
import { Range } from './addon';
import { Attribute } from './constants';
import { Die } from './die';

export interface SourceLine {
  /** Joined to the folder of the compilation, which may itself be relative. */
  readonly file: string;
  readonly line: number;
}

export interface Row extends SourceLine {
  readonly address: bigint;
  readonly column: number;
  /** The compiler recommends a breakpoint here. */
  readonly isStatement: boolean;
  readonly endsPrologue: boolean;
}

const ROW_WORDS = 5;
const [STATEMENT, PROLOGUE_END, SEQUENCE_END] = [1, 2, 4];

export class Unit {
  private knownFiles?: string[];
  private knownRows?: Row[];

  constructor(readonly die: Die) {}

  get files(): readonly string[] {
    const folder = path.normalize(this.die.text(Attribute.compDir) ?? '');
    // libdw has already joined the files of the folder itself.
    const isJoined = (file: string): boolean => path.isAbsolute(file) || file.startsWith(`${folder}/`);
    return (this.knownFiles ??= this.die.entries.reader
      .files(this.die.handle)
      .map((file) => path.normalize(file))
      .map((file) => (isJoined(file) ? file : path.join(folder, file))));
  }

  /** By address; rows of one address keep the compiler's order. */
  get rows(): readonly Row[] {
    return (this.knownRows ??= this.readRows());
  }

  private readRows(): Row[] {
    const words = this.die.entries.reader.lines(this.die.handle);
    const { files } = this;
    const rows: Row[] = [];
    for (let at = 0; at < words.length; at += ROW_WORDS) {
      const flags = Number(words[at + 4]);
      if (flags & SEQUENCE_END) continue;
      rows.push({
        address: words[at],
        file: files[Number(words[at + 1])] ?? '',
        line: Number(words[at + 2]),
        column: Number(words[at + 3]),
        isStatement: (flags & STATEMENT) !== 0,
        endsPrologue: (flags & PROLOGUE_END) !== 0,
      });
    }
    return rows;
  }

  rowsIn(ranges: readonly Range[]): Row[] {
    const from = (address: bigint): number => countUpTo(this.rows, address - 1n, (row) => row.address);
    return ranges.flatMap(({ start, end }) => this.rows.slice(from(start), from(end)));
  }

  get isByGcc(): boolean {
    return /^GNU /.test(this.die.text(Attribute.producer) ?? '');
  }

  /**
   * Optimising gcc marks where each statement of the source begins, with a row before that of the instruction.
   * Otherwise a mark is any change of line or column.
   */
  readonly marksStatements = lazy(() => {
    const { rows } = this;
    return this.isByGcc && rows.some((row, index) => !row.isStatement && rows[index - 1]?.address === row.address);
  });
}
