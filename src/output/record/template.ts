// Finds in a record's data the item that each field of its probe's `format` names.
import { remembered } from '../../support/base/collections';
import { WordBits } from '../../support/base/words';
import { LogToken, PREFIX_BYTES } from '../../model/program/machine';
import { Field, FormatError, parseRecordFormat, wordsIn } from '../../model/program/record-format';
import { addressesAt } from './backtrace';

const REMEMBERED_TEMPLATES = 4096;
/** Bounds the backtracking, which a match needs because a word can look like an item's prefix. */
const MOST_STEPS = 1 << 14;

export const MISSING = -1;

/** For each field, how many words it and those that follow it in a row take. */
function wordsAheadIn(fields: readonly Field[], wordBits: WordBits): Int32Array {
  const ahead = new Int32Array(fields.length + 1);
  for (let index = fields.length - 1; index >= 0; index--) {
    const words = wordsIn(fields[index], wordBits);
    if (words > 0) ahead[index] = ahead[index + 1] + words;
  }
  return ahead;
}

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
  readonly wordsAhead: Readonly<Record<WordBits, Int32Array>>;
  private buffer: Buffer = Buffer.alloc(0);
  private wordBytes = 0;
  private steps = 0;

  constructor(readonly pieces: readonly (string | Field)[]) {
    this.fields = pieces.filter((piece) => typeof piece !== 'string');
    this.hasSymbols = this.fields.some(({ letter }) => letter === 'S');
    this.namesCode = this.hasSymbols || this.fields.some(({ letter }) => letter === 'B');
    this.found = new Int32Array(this.fields.length);
    this.wordsAhead = { 32: wordsAheadIn(this.fields, 32), 64: wordsAheadIn(this.fields, 64) };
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
    const ahead = this.wordsAhead[wordBytes === 4 ? 32 : 64];
    if (ahead[index] === 0) {
      if (body + count > end || !namesItem(this.fields[index], token)) return false;
      found[index] = at;
      return this.walk(index + 1, body + count, isStrict);
    }
    const isList = token === LogToken.Words || token === LogToken.Locals || token === LogToken.Globals;
    const listEnd = body + count * wordBytes;
    if (isList && listEnd <= end && count > 0 && (count <= ahead[index] || !isStrict)) {
      let next = index;
      for (; ahead[next] > 0 && ahead[index] - ahead[next + 1] <= count; next++) {
        found[next] = body + (ahead[index] - ahead[next]) * wordBytes;
      }
      const endsWithField = ahead[index] - ahead[next] === count;
      const isWhole = (endsWithField || !isStrict) && this.walk(next, listEnd, isStrict);
      if (isWhole || !isStrict) return isWhole;
    }
    const after = at + (ahead[index] - ahead[index + 1]) * wordBytes;
    if (after > end) return false;
    found[index] = at;
    return this.walk(index + 1, after, isStrict);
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
