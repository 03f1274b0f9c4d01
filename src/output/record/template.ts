// Finds in a record's data the item that each field of its probe's `format` names.
import { remembered } from '../../support/base/collections';
import { LogToken, PREFIX_BYTES } from '../../model/program/machine';
import { Field, FormatError, parseRecordFormat } from '../../model/program/record-format';
import { addressesAt } from './backtrace';

const REMEMBERED_TEMPLATES = 4096;
/** Bounds the backtracking, which a match needs because a word can look like an item's prefix. */
const MOST_STEPS = 1 << 14;

export const MISSING = -1;

const takesWord = ({ letter }: Field): boolean => letter !== 's' && letter !== 'B';

function namesItem({ letter }: Field, token: number): boolean {
  if (letter === 'B') return token === LogToken.Backtrace;
  return token === LogToken.String || token === LogToken.Memory || token === LogToken.Fault;
}

class Template {
  readonly fields: readonly Field[];
  readonly hasSymbols: boolean;
  /** The format has %S or %B, so its line depends on the symbols that are available. */
  readonly namesCode: boolean;
  /** After `match`: for each field, where its word or its item's prefix is in the data; or MISSING. */
  readonly found: Int32Array;
  /** After `match`: where the handler's own items end. */
  end = 0;
  /** For each field, how many in a row take words from there on. */
  readonly wordsAhead: Int32Array;
  private buffer: Buffer = Buffer.alloc(0);
  private wordBytes = 0;
  private steps = 0;

  constructor(readonly pieces: readonly (string | Field)[]) {
    this.fields = pieces.filter((piece) => typeof piece !== 'string');
    this.hasSymbols = this.fields.some(({ letter }) => letter === 'S');
    this.namesCode = this.hasSymbols || this.fields.some(({ letter }) => letter === 'B');
    this.found = new Int32Array(this.fields.length);
    this.wordsAhead = new Int32Array(this.fields.length + 1);
    for (let index = this.fields.length - 1; index >= 0; index--) {
      if (takesWord(this.fields[index])) this.wordsAhead[index] = this.wordsAhead[index + 1] + 1;
    }
  }

  /** True if the fields account for all of the data, and each has its item. Otherwise it finds as many as it can. */
  match(data: Buffer, wordBytes: number): boolean {
    return this.matchOwn(data.subarray(0, this.hasSymbols ? addressesAt(data) : data.length), wordBytes);
  }

  /** Like `match`, for data that does not end with the item of %S addresses. */
  matchOwn(data: Buffer, wordBytes: number): boolean {
    this.buffer = data;
    this.end = data.length;
    this.wordBytes = wordBytes;
    this.steps = 0;
    if (this.walk(0, 0, true)) return true;
    this.found.fill(MISSING);
    this.walk(0, 0, false);
    return false;
  }

  /** Matches the fields from `index` on with the data from `at` on. It backtracks only if `isStrict`. */
  private walk(index: number, at: number, isStrict: boolean): boolean {
    const { buffer, end, found, wordBytes } = this;
    if (index === found.length) return at === end;
    if (isStrict && ++this.steps > MOST_STEPS) return false;
    const token = buffer[at];
    const count = at + PREFIX_BYTES <= end ? buffer[at + 1] | (buffer[at + 2] << 8) : end;
    const body = at + PREFIX_BYTES;
    if (this.wordsAhead[index] === 0) {
      if (body + count > end || !namesItem(this.fields[index], token)) return false;
      found[index] = at;
      return this.walk(index + 1, body + count, isStrict);
    }
    const isList = token === LogToken.Words || token === LogToken.Locals || token === LogToken.Globals;
    const listEnd = body + count * wordBytes;
    if (isList && listEnd <= end && count > 0 && (count <= this.wordsAhead[index] || !isStrict)) {
      const taken = Math.min(count, this.wordsAhead[index]);
      for (let each = 0; each < taken; each++) found[index + each] = body + each * wordBytes;
      const isWhole = this.walk(index + taken, listEnd, isStrict);
      if (isWhole || !isStrict) return isWhole;
    }
    if (at + wordBytes > end) return false;
    found[index] = at;
    return this.walk(index + 1, at + wordBytes, isStrict);
  }
}

const templates = new Map<string, Template | undefined>();

/** Undefined if the format is malformed, as it may be in a damaged log. */
export function templateOf(format: string | undefined): Template | undefined {
  if (format === undefined) return undefined;
  if (templates.size >= REMEMBERED_TEMPLATES) templates.clear();
  return remembered(templates, format, () => {
    try {
      return new Template(parseRecordFormat(format));
    } catch (error) {
      if (error instanceof FormatError) return undefined;
      throw error;
    }
  });
}
