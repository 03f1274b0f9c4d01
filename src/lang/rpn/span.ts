import { Position } from '../../model/program/diagnostic';

/** A line on its way to the parser. */
export interface Line {
  readonly file: string;
  readonly number: number;
  /** As the user wrote it, with comments blanked out. */
  readonly written: string;
  /** After `-D` and `cpp`. */
  readonly text: string;
}

function nonBlankIndexes(text: string): number[] {
  return [...text.matchAll(/\S/g)].map((match) => match.index);
}

/** Where `text[index]` was written. What a substitution produced is placed at the first thing substituted. */
function writtenIndex({ written, text }: Line, index: number): number {
  if (written === text) return index;
  const from = nonBlankIndexes(written);
  const to = nonBlankIndexes(text);
  const rank = to.findIndex((each) => each >= index);
  if (rank < 0) return written.trimEnd().length;
  let same = 0;
  while (same <= rank && written[from[same]] === text[to[same]]) same++;
  if (same > rank) return from[rank];
  const shift = from.length - to.length;
  const restIsSame = to.slice(rank).every((each, step) => written[from[rank + step + shift]] === text[each]);
  return restIsSame && rank + shift >= same ? from[rank + shift] : (from[same] ?? 0);
}

/** A piece of a line, with no space at either end, that knows where it came from. */
export class Span {
  readonly text: string;
  private readonly start: number;

  constructor(
    readonly line: Line,
    text = line.text,
    start = 0,
  ) {
    const unindented = text.trimStart();
    this.text = unindented.trimEnd();
    this.start = start + text.length - unindented.length;
  }

  slice(from: number, to?: number): Span {
    return new Span(this.line, this.text.slice(from, to), this.start + from);
  }

  /** A span with other text at the same position, such as this text without its quotes. */
  respelt(text: string): Span {
    return new Span(this.line, text, this.start);
  }

  get at(): Position {
    return { file: this.line.file, line: this.line.number, column: writtenIndex(this.line, this.start) + 1 };
  }
}
