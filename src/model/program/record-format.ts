// The probe key `format`, which names the logged items in their order.
import { UserError } from '../../support/base/errors';
import { WordBits } from '../../support/base/words';

const FLOAT_LETTERS = ['f', 'e', 'g'] as const;
/** `E` is an errno, `S` a symbol and `B` a backtrace. `s` and `B` take an item, and the others a number. */
const LETTERS = ['d', 'u', 'x', 'p', 's', 'E', 'S', 'B', ...FLOAT_LETTERS] as const;
export type FieldLetter = (typeof LETTERS)[number];

export interface Field {
  readonly letter: FieldLetter;
  /** Any of `-`, `0` and `#`, as in C; for a floating field also `+` and a space. */
  readonly flags: string;
  /** 0 if none is given. */
  readonly width: number;
  /** Only a floating field has these. With `h` it takes the bits of a float, and not of a double. */
  readonly precision?: number;
  readonly isSingle?: true;
}

export function isFloatField(field: Field): field is Field & { letter: (typeof FLOAT_LETTERS)[number] } {
  return FLOAT_LETTERS.some((letter) => letter === field.letter);
}

/** How many words the field takes: none for an item, and two for a double of a 32-bit module. */
export function wordsIn(field: Field, wordBits: WordBits): number {
  if (field.letter === 's' || field.letter === 'B') return 0;
  return isFloatField(field) && !field.isSingle ? 64 / wordBits : 1;
}

export const MAX_FORMAT_LENGTH = 4096;
const MAX_FIELD_WIDTH = 256;

export class FormatError extends UserError {
  constructor(
    message: string,
    /** Where in the format it is. */
    readonly index = 0,
    readonly hint?: string,
  ) {
    super(message);
  }
}

/** Literal texts and fields, in order. C's `l`, `ll` and `z` mean nothing. Throws a FormatError. */
export function parseRecordFormat(format: string): (string | Field)[] {
  if (format.length > MAX_FORMAT_LENGTH) throw new FormatError(`a format has at most ${MAX_FORMAT_LENGTH} characters`);
  const control = format.search(/[^\P{Cc}\t]/u);
  if (control >= 0) throw new FormatError('a format is one line, and cannot hold a control character', control);
  return [...format.matchAll(/(?:[^%]|%%)+|%([-0#+ ]*)(\d*)(\.\d*)?(ll?|z|h)?(.?)/gu)].map((found): string | Field => {
    const [whole, flags, width, point, size, written] = found as unknown as [
      string,
      string,
      string,
      ...(string | undefined)[],
    ];
    if (/^(?:[^%]|%%)/.test(whole)) return whole.replaceAll('%%', '%');
    const letter = LETTERS.find((each) => each === written);
    if (!letter) {
      const hint = `use ${LETTERS.map((each) => `%${each}`).join(' ')}, or %% for a percent sign`;
      throw new FormatError(`"${whole}" is not a conversion`, found.index, hint);
    }
    if (Number(width) > MAX_FIELD_WIDTH) throw new FormatError(`a width is at most ${MAX_FIELD_WIDTH}`, found.index);
    const precision = point === undefined ? undefined : Number(point.slice(1));
    if ((precision ?? 0) > MAX_FIELD_WIDTH)
      throw new FormatError(`a precision is at most ${MAX_FIELD_WIDTH}`, found.index);
    const field = { letter, flags, width: Number(width) };
    if (isFloatField(field)) return { ...field, precision, ...(size === 'h' && { isSingle: true }) };
    if (!/[+ .h]/.test(whole)) return field;
    const hint = 'only %f, %e and %g take a precision, h, + or a space; write %% for a percent sign';
    throw new FormatError(`"${whole}" is not a conversion`, found.index, hint);
  });
}

export function hasFloatField(format = ''): boolean {
  return parseRecordFormat(format).some((piece) => typeof piece !== 'string' && isFloatField(piece));
}
