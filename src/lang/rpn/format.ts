// The probe key `format`, and whether it fits what its handler logs.
import { WordBits } from '../../support/base/words';
import { InstructionName, INSTRUCTIONS } from '../../model/program/instructions';
import { CodeRange, Instruction, Operation } from '../../model/program/program';
import { FormatError, parseRecordFormat, wordsIn } from '../../model/program/record-format';
import { Mistake } from './mistake';
import { unquoted } from './quoted';
import { Span } from './span';

export function formatIn(value: Span): string {
  if (!value.text.startsWith('"')) throw new Mistake(value, 'a format goes between double quotes');
  if (/^"(?:[^\\]|\\[^n])*\\n/.test(value.text)) {
    throw new Mistake(value.slice(value.text.lastIndexOf('\\n')), 'a format is one line', 'leave out the \\n');
  }
  const format = unquoted(value);
  try {
    parseRecordFormat(format);
  } catch (error) {
    if (error instanceof FormatError) throw new Mistake(value.slice(1 + error.index), error.message, error.hint);
    throw error;
  }
  return format;
}

/** A record's items, a letter each. */
type Items = string;

const ITEM_NAMES: Readonly<Record<string, string>> = { w: 'word', s: 'string', B: 'backtrace' };
const ITEMS: Partial<Record<InstructionName, Items>> = {
  LogStr: 's',
  LogMrf: 's',
  StrLog: 's',
  LogValue: 's',
  LogBacktrace: 'B',
};
const DEPENDS_ON_RUN = new Set<string>('Call Loop Sx Rx Log LogLv LogGv PopLp Print StatPrint'.split(' '));
const MOST_RECORDS = 16;
const MOST_ITEMS = 256;

function itemsOf({ op, operand }: Operation): Items {
  return op === 'LogN' ? 'w'.repeat(Number(operand)) : (ITEMS[op] ?? '');
}

/** The records that a handler can write; undefined if that depends on more than its forward jumps. */
function possibleRecords(code: readonly Instruction[], { start, end }: CodeRange): Set<Items> | undefined {
  const arriving = new Map([[start, new Set([''])]]);
  const records = new Set<Items>();
  for (let index = start; index < end; index++) {
    const { op, operand } = code[index];
    const target = INSTRUCTIONS[op].operand === 'label' ? [Number(operand)] : [];
    const logged = [...(arriving.get(index) ?? [])].map((items) => items + itemsOf(code[index]));
    const isTooMuch = logged.length > MOST_RECORDS || logged.some(({ length }) => length > MOST_ITEMS);
    if (DEPENDS_ON_RUN.has(op) || target[0] <= index || isTooMuch) return undefined;
    const { effects } = INSTRUCTIONS[op];
    if (effects.records) for (const items of logged) records.add(items);
    for (const next of effects.endsFlow ? target : [...target, index + 1]) {
      arriving.set(next, new Set([...(arriving.get(next) ?? []), ...logged]));
    }
    arriving.delete(index);
  }
  return records;
}

function described(items: Items): string {
  const runs = [...items.matchAll(/(.)\1*/g)].map(
    ([run, item]) => `${run.length} ${ITEM_NAMES[item]}${run.length > 1 ? 's' : ''}`,
  );
  return runs.join(', then ') || 'nothing';
}

/** A warning's text, if no record of the handler can have the items that the format names. */
export function formatMisfit(
  format: string,
  code: readonly Instruction[],
  handler: CodeRange,
  wordBits: WordBits,
): string | undefined {
  const wanted = parseRecordFormat(format)
    .map((piece) =>
      typeof piece === 'string' ? '' : piece.letter in ITEM_NAMES ? piece.letter : 'w'.repeat(wordsIn(piece, wordBits)),
    )
    .join('');
  const records = [...(possibleRecords(code, handler) ?? [])];
  if (records.length === 0 || records.includes(wanted)) return undefined;
  const longest = records.reduce((a, b) => (b.length > a.length ? b : a));
  return `the format names ${described(wanted)}, but the handler logs ${described(longest)}`;
}
