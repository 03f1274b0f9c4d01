// The probe key `format`, which names the logged items in their order.
import { UserError } from '../../support/base/errors';

/** `E` is an errno, `S` a symbol and `B` a backtrace. `s` and `B` take an item, and the others a word. */
const LETTERS = ['d', 'u', 'x', 'p', 's', 'E', 'S', 'B'] as const;
export type FieldLetter = (typeof LETTERS)[number];

export interface Field {
  readonly letter: FieldLetter;
  /** Any of `-`, `0` and `#`, as in C. */
  readonly flags: string;
  /** 0 if none is given. */
  readonly width: number;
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
  return [...format.matchAll(/(?:[^%]|%%)+|%([-0#]*)(\d*)(?:ll?|z)?(.?)/gu)].map((found) => {
    const [whole, flags, width, written] = found;
    if (/^(?:[^%]|%%)/.test(whole)) return whole.replaceAll('%%', '%');
    const letter = LETTERS.find((each) => each === written);
    if (!letter) {
      const hint = `use ${LETTERS.map((each) => `%${each}`).join(' ')}, or %% for a percent sign`;
      throw new FormatError(`"${whole}" is not a conversion`, found.index, hint);
    }
    if (Number(width) > MAX_FIELD_WIDTH) throw new FormatError(`a width is at most ${MAX_FIELD_WIDTH}`, found.index);
    return { letter, flags, width: Number(width) };
  });
}
