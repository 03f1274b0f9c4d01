// A Display in a PPDF, as ppdf/FORMAT.md specifies it.
import { Display, DisplayFetch, DisplayStep, Enumerator, NUMBER_FORMATS } from '../program/display';
import { Codec, flag, i64, list, oneOf, optional, struct, u16, u32, u8, union } from './codec';

export function displayCodec(fetch: Codec<DisplayFetch>, byteString: Codec<string>): Codec<Display> {
  const scalar = { fetch, bits: u8, signed: flag };
  const elements = { fetch, most: u16 };
  const step = union<DisplayStep>({
    literal: { text: byteString },
    number: { ...scalar, format: oneOf(...NUMBER_FORMATS) },
    name: { ...scalar, names: list(struct<Enumerator>({ name: byteString, value: i64 })), isFlagSet: flag },
    string: { ...elements, endsAtNul: flag, quoted: flag },
    list: { ...elements, stride: u32, steps: u16 },
    choice: { ...scalar, cases: list(struct<{ value?: bigint; steps: number }>({ value: optional(i64), steps: u16 })) },
  });
  return struct<Display>({ wordBits: oneOf(32, 64), inputs: u8, raises: flag, steps: list(step) });
}
