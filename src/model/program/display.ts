// A Display says how to turn an object of one type into text. It is all that a PPDF keeps of the type.
import { createHash } from 'node:crypto';
import { WordBits } from '../../support/base/words';
import { ByteString } from './data';
import { InstructionName } from './instructions';

/** Straight-line code, in which `PushSaved n` pushes the display's nth input. */
export type DisplayFetch = readonly { readonly op: InstructionName; readonly operand: bigint }[];

/** `fetch` leaves the bits as one word, or if they need two the high and then the low. */
export interface Scalar {
  readonly fetch: DisplayFetch;
  readonly bits: number;
  readonly signed: boolean;
}

export interface Enumerator {
  readonly name: ByteString;
  readonly value: bigint;
}

/** `digits` is sixteen hexadecimal digits, a half of a wider number. */
export const NUMBER_FORMATS = ['decimal', 'address', 'digits', 'character', 'float'] as const;
export type NumberFormat = (typeof NUMBER_FORMATS)[number];

/** The `fetch` of a string or a list leaves its address, and then its length. At most `most` elements are shown. */
interface Elements {
  readonly fetch: DisplayFetch;
  readonly most: number;
}

/** The steps of a list's element, and those of a choice's cases, follow it; `steps` counts them. */
export type DisplayStep =
  | { readonly kind: 'literal'; readonly text: ByteString }
  | ({ readonly kind: 'number'; readonly format: NumberFormat } & Scalar)
  | ({ readonly kind: 'name'; readonly names: readonly Enumerator[]; readonly isFlagSet: boolean } & Scalar)
  | ({ readonly kind: 'string'; readonly endsAtNul: boolean; readonly quoted: boolean } & Elements)
  /** The element's address is one more input. */
  | ({ readonly kind: 'list'; readonly stride: number; readonly steps: number } & Elements)
  /** The first case that has the value, or that has none, is shown. */
  | ({ readonly kind: 'choice'; readonly cases: readonly { value?: bigint; steps: number }[] } & Scalar);

export interface Display {
  readonly wordBits: WordBits;
  /** The words that it pops: the object's address, or the registers that hold it. */
  readonly inputs: number;
  /** Memory that cannot be read raises INVALID_ADDR, instead of showing as UNKNOWN. */
  readonly raises: boolean;
  readonly steps: readonly DisplayStep[];
}

export const UNKNOWN = '?';
export const ELLIPSIS = '...';

export const DISPLAY_LIMITS = { inputs: 32, steps: 1024, nesting: 8, names: 1 << 14, elements: 0xffff } as const;

/** The operand is a hash of the display, so code that is compared by its operands differs if the displays do. */
export function showing(display: Display): { op: 'StrShow'; operand: bigint; display: Display } {
  const text = JSON.stringify(display, (_, value: unknown) => (typeof value === 'bigint' ? String(value) : value));
  return { op: 'StrShow', operand: BigInt(createHash('sha256').update(text).digest().readUIntLE(0, 6)), display };
}

function bodyLengths(step: DisplayStep): number[] {
  return step.kind === 'list' ? [step.steps] : step.kind === 'choice' ? step.cases.map(({ steps }) => steps) : [];
}

/** The outermost steps, each with the steps of its element or of its cases. */
export function* outerSteps(steps: readonly DisplayStep[]): Generator<[DisplayStep, DisplayStep[][]]> {
  for (let next = 0; next < steps.length;) {
    const step = steps[next++];
    yield [step, bodyLengths(step).map((length) => steps.slice(next, (next += length)))];
  }
}
