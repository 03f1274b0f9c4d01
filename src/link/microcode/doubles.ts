// Takes doubles apart and puts them together, in integer code: eBPF has no floating point, and the agent must leave the
// target's floating-point state alone.
import { Reg, Value } from './coder';
import { Writer } from './library';

export const FRACTION_BITS = 52;
/** A double is its significand times two to the power of its exponent's field less this. */
const BIAS = 1075;
const HIGHEST_FIELD = 0x7ff;
/** `pack` rounds this many bits away. */
const SPARE_BITS = 10;

/** A finite number's size: `significand` times two to the power `exponent`. */
export interface Unpacked {
  readonly significand: Reg;
  readonly exponent: Reg;
}

export const infinity = (m: Writer): Reg => m.let(HIGHEST_FIELD, '<<', FRACTION_BITS);
export const quietBit = (m: Writer): Reg => m.let(1, '<<', FRACTION_BITS - 1);
export const magnitudeOf = (m: Writer, bits: Reg): Reg => m.let(bits, '<<', 1, '>>', 1);
export const signOf = (m: Writer, bits: Reg): Reg => m.let(bits, '>>', 63, '<<', 63);
export const lowBits = (m: Writer, value: Reg, count: number): Reg => m.let(value, '<<', 64 - count, '>>', 64 - count);
export const isNotZero = (m: Writer, value: Reg): Reg => m.let(value, '==', 0, '^', 1);

export function popDouble(m: Writer): Reg {
  const low = m.pop();
  return m.library.wordBits === 64 ? low : m.let(m.pop(), '<<', 32, '|', lowBits(m, low, 32));
}

export function pushDouble(m: Writer, bits: Reg): void {
  if (m.library.wordBits === 32) m.push(m.let(bits, '>>', 32));
  m.push(bits);
}

export function unpack(m: Writer, magnitude: Reg): Unpacked {
  const field = m.let(magnitude, '>>', FRACTION_BITS);
  m.atLeast(field, 1);
  const significand = m.let(magnitude, '-', m.let(field, '-', 1, '<<', FRACTION_BITS));
  return { significand, exponent: m.set(field, field, '-', BIAS) };
}

/** Moves the highest bit of a significand, which is not 0, up to the bit `top`. */
export function normalize(m: Writer, { significand, exponent }: Unpacked, top: number): void {
  m.when(m.let(significand, '>>', top), '==', 0, () => {
    for (const shift of [32, 16, 8, 4, 2, 1]) {
      m.scoped(() => {
        const by = m.let(significand, '>>', top + 1 - shift, '==', 0, '*', shift);
        m.set(significand, significand, '<<', by);
        m.set(exponent, exponent, '-', by);
      });
    }
  });
}

/** Shifts right, and sets the lowest bit if any bit was lost, so that rounding can tell a tie from more than half. */
export function shiftSticky(m: Writer, value: Reg, count: Value): void {
  m.scoped(() => {
    const by = m.let(count);
    m.atMost(by, 63);
    const kept = m.let(value, '>>', by);
    m.set(value, m.let(kept, '<<', by, '==', value, '^', 1), '|', kept);
  });
}

/** The nearest double, with a tie going to even. The significand is below 2^63. */
export function pack(m: Writer, signBit: Value, size: { significand: Value; exponent: Value }): Reg {
  return m.get('pack', [signBit, size.significand, size.exponent], (m, sign, significand, exponent) => {
    m.when(significand, '==', 0, () => m.return(sign));
    normalize(m, { significand, exponent }, FRACTION_BITS + SPARE_BITS);
    const field = m.let(exponent, '+', BIAS + SPARE_BITS);
    m.when(field, '>=', HIGHEST_FIELD, () => m.return(m.let(infinity(m), '|', sign)));
    m.when(field, '<', 1, () => {
      shiftSticky(m, significand, m.let(1, '-', field));
      m.set(field, 1);
    });
    const rounded = m.let(significand, '>>', SPARE_BITS, '&', 1, '+', 2 ** (SPARE_BITS - 1) - 1, '+', significand);
    // The leading bit adds one to the field, and so does a carry out of the rounding.
    return m.let(field, '-', 1, '<<', FRACTION_BITS, '+', m.let(rounded, '>>', SPARE_BITS), '|', sign);
  });
}

/** The double that equals the float in the low 32 bits. */
export function widen(m: Writer, float: Reg): Reg {
  return m.get('widen', [float], (m, bits) => {
    const [sign, field, fraction] = [
      m.let(bits, '>>', 31, '<<', 63),
      m.let(bits, '>>', 23, '&', 0xff),
      lowBits(m, bits, 23),
    ];
    m.when(field, '==', 0, () => m.return(pack(m, sign, { significand: fraction, exponent: -149 })));
    m.when(
      field,
      '==',
      0xff,
      () => m.set(field, HIGHEST_FIELD),
      () => m.add(field, 1023 - 127),
    );
    return m.let(field, '<<', 23, '|', fraction, '<<', FRACTION_BITS - 23, '|', sign);
  });
}

/** The float that is nearest to the double, with a tie going to even. */
export function narrow(m: Writer, double: Reg): Reg {
  return m.get('narrow', [double], (m, bits) => {
    const [sign, magnitude] = [m.let(bits, '>>', 63, '<<', 31), magnitudeOf(m, bits)];
    const spare = FRACTION_BITS - 23;
    m.when(infinity(m), '<', magnitude, () =>
      m.return(m.let(lowBits(m, bits, FRACTION_BITS), '>>', spare, '|', 0x7fc00000, '|', sign)),
    );
    const { significand, exponent } = unpack(m, magnitude);
    const field = m.let(exponent, '+', BIAS - (1023 - 127));
    m.when(field, '>=', 0xff, () => m.return(m.let(sign, '|', 0xff << 23)));
    m.when(field, '<', 1, () => {
      shiftSticky(m, significand, m.let(1, '-', field));
      m.set(field, 1);
    });
    const rounded = m.let(significand, '>>', spare, '&', 1, '+', 2 ** (spare - 1) - 1, '+', significand, '>>', spare);
    return m.let(field, '-', 1, '<<', 23, '+', rounded, '|', sign);
  });
}

/**
 * Multiplies a long number by `factor` and adds `addend`; gives its new end. It has a word for each digit of the base,
 * the lowest first. The base times the factor is below 2^63.
 */
export function multiplyLong(
  m: Writer,
  base: bigint,
  args: [start: Value, end: Reg, factor: Value, addend: Value],
): Reg {
  return m.get(`multiply long ${base}`, args, (m, at, end, factor, carry) => {
    const radix = m.constant(base);
    const putDigit = (): void => {
      const rest = m.let(carry, '/', radix);
      m.store([at], m.let(carry, '-', m.let(rest, '*', radix)));
      m.set(carry, rest);
      m.add(at, 8);
    };
    m.while(at, '<', end, () => {
      m.add(carry, m.let(m.load([at]), '*', factor));
      putDigit();
    });
    m.while(carry, '!=', 0, putDigit);
    return at;
  });
}
