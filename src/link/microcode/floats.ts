// The instruction `fp`: IEEE 754 arithmetic on doubles. It rounds to nearest, and makes the NaNs that x86 does.
import { FLOAT_OPERATIONS, FloatOperation, Rounding } from '../../model/program/floats';
import { Reg, Value } from './coder';
import { FRACTION_BITS, Unpacked, infinity, isNotZero, lowBits, magnitudeOf, narrow, normalize, pack } from './doubles';
import { popDouble, pushDouble, quietBit, shiftSticky, signOf, unpack, widen } from './doubles';
import { parseFloatString } from './float-parse';
import { Expansions, Writer } from './library';
import { magnitude } from './statistics';

/** An operand that is not a NaN. */
interface Operand {
  readonly bits: Reg;
  readonly size: Reg;
}

type Arithmetic = (m: Writer, a: Operand, b: Operand) => Reg;

/** So many bits can be shifted into a remainder that is below a significand. */
const BITS_A_ROUND = 10;

const invalid = (m: Writer): Reg => m.let(-1, '<<', FRACTION_BITS - 1);
const negated = (m: Writer, bits: Reg): Reg => m.let(1, '<<', 63, '^', bits);
const productSign = (m: Writer, a: Operand, b: Operand): Reg => signOf(m, m.let(a.bits, '^', b.bits));

/** Returns from the routine if the operand is a NaN. */
function operandOf(m: Writer, bits: Reg, ifNaN: () => Value = () => m.let(quietBit(m), '|', bits)): Operand {
  const size = magnitudeOf(m, bits);
  m.when(infinity(m), '<', size, () => m.return(ifNaN()));
  return { bits, size };
}

function normalized(m: Writer, { size }: Operand): Unpacked {
  const parts = unpack(m, size);
  normalize(m, parts, FRACTION_BITS);
  return parts;
}

const add: Arithmetic = (m, a, b) => {
  const differ = productSign(m, a, b);
  m.when(a.size, '<', b.size, () => {
    const smaller = m.let(a.size);
    m.set(a.bits, b.bits);
    m.set(a.size, b.size);
    m.set(b.size, smaller);
  });
  m.when(differ, '!=', 0, () =>
    m.when(a.size, '==', b.size, () => m.return(m.let(a.size, '==', infinity(m), '*', invalid(m)))),
  );
  m.when(a.size, '==', infinity(m), () => m.return(a.bits));
  const [large, small] = [unpack(m, a.size), unpack(m, b.size)];
  const spare = 9;
  const aligned = m.let(small.significand, '<<', spare);
  shiftSticky(m, aligned, m.let(large.exponent, '-', small.exponent));
  m.when(differ, '!=', 0, () => m.set(aligned, 0, '-', aligned));
  const significand = m.let(large.significand, '<<', spare, '+', aligned);
  return pack(m, signOf(m, a.bits), { significand, exponent: m.let(large.exponent, '-', spare) });
};

const multiply: Arithmetic = (m, a, b) => {
  const sign = productSign(m, a, b);
  for (const [one, other] of [
    [a, b],
    [b, a],
  ]) {
    m.when(one.size, '==', infinity(m), () => {
      m.when(other.size, '==', 0, () => m.return(invalid(m)));
      m.return(m.let(one.size, '|', sign));
    });
  }
  const [x, y] = [normalized(m, a), normalized(m, b)];
  // The product has 106 bits, so it is made of halves. Its lowest 44 only break a tie.
  const [half, dropped] = [FRACTION_BITS / 2, 44];
  const [[xHigh, xLow], [yHigh, yLow]] = [x, y].map(({ significand }) => [
    m.let(significand, '>>', half),
    lowBits(m, significand, half),
  ]);
  const middle = m.let(xHigh, '*', yLow, '+', m.let(xLow, '*', yHigh));
  const low = m.let(lowBits(m, middle, half), '<<', half, '+', m.let(xLow, '*', yLow));
  shiftSticky(m, low, dropped);
  const high = m.let(xHigh, '*', yHigh, '+', m.let(middle, '>>', half));
  const significand = m.let(high, '<<', FRACTION_BITS - dropped, '+', low);
  return pack(m, sign, { significand, exponent: m.let(x.exponent, '+', y.exponent, '+', dropped) });
};

/** One round of long division, which leaves the remainder in `rest` and gives the quotient's next bits. */
function divisionRound(m: Writer, rest: Reg, divisor: Reg, bits: Value): Reg {
  m.set(rest, rest, '<<', bits);
  const quotient = m.let(rest, '/', divisor);
  m.set(rest, rest, '-', m.let(quotient, '*', divisor));
  return quotient;
}

const divide: Arithmetic = (m, a, b) => {
  const sign = productSign(m, a, b);
  const isInfinite = m.let(a.size, '==', infinity(m), '|', m.let(b.size, '==', 0));
  m.when(isInfinite, '!=', 0, () => {
    m.when(a.size, '==', b.size, () => m.return(invalid(m)));
    m.return(m.let(infinity(m), '|', sign));
  });
  m.when(b.size, '==', infinity(m), () => m.return(sign));
  const [x, y, quotient] = [normalized(m, a), normalized(m, b), m.let(0)];
  const rounds = 6;
  for (let round = 0; round < rounds; round++) {
    m.set(quotient, quotient, '<<', BITS_A_ROUND, '+', divisionRound(m, x.significand, y.significand, BITS_A_ROUND));
  }
  const exponent = m.let(x.exponent, '-', y.exponent, '-', rounds * BITS_A_ROUND);
  return pack(m, sign, { significand: m.let(quotient, '|', isNotZero(m, x.significand)), exponent });
};

/** As C's `remainder`: the quotient is rounded to nearest. */
const remainder: Arithmetic = (m, a, b) => {
  m.when(m.let(a.size, '==', infinity(m), '|', m.let(b.size, '==', 0)), '!=', 0, () => m.return(invalid(m)));
  m.when(m.let(b.size, '==', infinity(m), '|', m.let(a.size, '==', 0)), '!=', 0, () => m.return(a.bits));
  const [{ significand: rest, exponent: above }, { significand: divisor, exponent }] = [
    normalized(m, a),
    normalized(m, b),
  ];
  m.set(above, above, '-', exponent);
  m.when(above, '<', -1, () => m.return(a.bits));
  m.when(above, '<', 0, () => {
    m.add(divisor, divisor);
    m.add(exponent, -1);
  });
  const [sign, quotient] = [signOf(m, a.bits), divisionRound(m, rest, divisor, 0)];
  m.while(above, '>=', 1, () => {
    const bits = m.let(above);
    m.atMost(bits, BITS_A_ROUND);
    m.set(quotient, divisionRound(m, rest, divisor, bits));
    m.set(above, above, '-', bits);
  });
  m.when(divisor, '<', m.let(quotient, '&', 1, '+', rest, '+', rest), () => {
    m.set(rest, divisor, '-', rest);
    m.set(sign, negated(m, sign));
  });
  return pack(m, sign, { significand: rest, exponent });
};

function squareRoot(m: Writer, bits: Reg): Reg {
  const operand = operandOf(m, bits);
  m.when(operand.size, '==', 0, () => m.return(bits));
  m.when(bits, '<', 0, () => m.return(invalid(m)));
  m.when(bits, '==', infinity(m), () => m.return(bits));
  const { significand, exponent } = normalized(m, operand);
  // The exponent is made even. Each round takes the top two bits of the word, and gives one bit of the root.
  const [rounds, shift] = [56, 10];
  const unread = m.let(significand, '<<', m.let(exponent, '&', 1, '+', shift));
  const [root, rest] = [m.let(0), m.let(0)];
  m.count(0, rounds, () => {
    m.set(rest, rest, '<<', 2, '|', m.let(unread, '>>', 62));
    m.set(unread, unread, '<<', 2);
    const trial = m.let(root, '<<', 2, '|', 1);
    const fits = m.let(rest, '<', trial, '^', 1);
    m.set(rest, rest, '-', m.let(trial, '*', fits));
    m.set(root, root, '<<', 1, '|', fits);
  });
  return pack(m, 0, {
    significand: m.let(root, '|', isNotZero(m, rest)),
    exponent: m.let(exponent, 's>>', 1, '+', (64 - shift) / 2 - rounds),
  });
}

/** A number that is out of the word's range gives the nearest one within it, and a NaN gives 0. */
function toInteger(m: Writer, double: Reg, rounding: Value): Reg {
  return m.get('double to integer', [double, rounding], (m, bits, mode) => {
    const { significand: whole, exponent } = unpack(m, operandOf(m, bits, () => 0).size);
    const isNegative = m.let(bits, '>>', 63);
    m.when(
      exponent,
      '>=',
      0,
      () => {
        m.when(
          exponent,
          '>=',
          12,
          () => m.set(whole, -1),
          () => m.set(whole, whole, '<<', exponent),
        );
      },
      () => {
        m.set(whole, whole, '<<', 2);
        shiftSticky(m, whole, m.let(0, '-', exponent));
        // Two bits are left of the fraction, so these count in quarters.
        const bias = m.let(0);
        const biases: [number, () => Reg][] = [
          [Rounding.nearestEven, () => m.let(whole, '>>', 2, '&', 1, '+', 1)],
          [Rounding.down, () => m.let(isNegative, '*', 3)],
          [Rounding.up, () => m.let(isNegative, '^', 1, '*', 3)],
          [Rounding.nearestAway, () => m.let(2)],
          [Rounding.odd, () => m.let(whole, '>>', 2, '&', 1, '^', 1, '*', 3)],
        ];
        for (const [each, amount] of biases) m.when(mode, '==', each, () => m.set(bias, amount()));
        m.set(whole, whole, '+', bias, '>>', 2);
      },
    );
    const most = m.let(-1, '>>', 65 - m.library.wordBits, '+', isNegative);
    m.when(most, 'u<', whole, () => m.set(whole, most));
    return m.let(isNegative, '*', -2, '+', 1, '*', whole);
  });
}

function fromInteger(m: Writer, integer: Reg): Reg {
  const [sign, significand] = [signOf(m, integer), magnitude(m, integer)];
  // The size of the lowest integer is 2^63, which `pack` cannot take.
  const exponent = m.let(significand, '>>', 63);
  return pack(m, sign, { significand: m.let(significand, '>>', exponent), exponent });
}

function popTwo(m: Writer): [beneath: Reg, top: Reg] {
  const top = popDouble(m);
  return [popDouble(m), top];
}

function compute(m: Writer, name: string, operands: [Reg, Reg], body: Arithmetic): void {
  pushDouble(
    m,
    m.get(`fp ${name}`, operands, (m, a, b) => body(m, operandOf(m, a), operandOf(m, b))),
  );
}

/** `test` gets integers that are ordered as the doubles are. With a NaN, only `ne` holds. */
function comparison(test: (m: Writer, a: Reg, b: Reg) => Reg, holdsForNaN = false): (m: Writer) => void {
  return (m) => {
    const [limit, isUnordered] = [infinity(m), m.let(0)];
    const [a, b] = popTwo(m).map((bits) => {
      const [size, minus] = [magnitudeOf(m, bits), m.let(bits, 's>>', 63)];
      m.set(isUnordered, isUnordered, '|', m.let(limit, '<', size));
      return m.let(size, '^', minus, '-', minus);
    });
    const holds = test(m, a, b);
    m.push(holdsForNaN ? m.let(holds, '|', isUnordered) : m.let(isUnordered, '^', 1, '&', holds));
  };
}

const OPERATIONS: Readonly<Record<FloatOperation, (m: Writer) => void>> = {
  add: (m) => compute(m, 'add', popTwo(m), add),
  // As with `sub`, the top is the left operand.
  sub: (m) => {
    const [right, left] = popTwo(m);
    m.when(infinity(m), '>=', magnitudeOf(m, right), () => m.set(right, negated(m, right)));
    compute(m, 'add', [left, right], add);
  },
  mul: (m) => compute(m, 'mul', popTwo(m), multiply),
  div: (m) => compute(m, 'div', popTwo(m), divide),
  rem: (m) => compute(m, 'rem', popTwo(m), remainder),
  sqrt: (m) => pushDouble(m, m.get('fp sqrt', [popDouble(m)], squareRoot)),
  neg: (m) => pushDouble(m, negated(m, popDouble(m))),
  eq: comparison((m, a, b) => m.let(a, '==', b)),
  ne: comparison((m, a, b) => m.let(a, '==', b, '^', 1), true),
  lt: comparison((m, a, b) => m.let(a, '<', b)),
  le: comparison((m, a, b) => m.let(b, '<', a, '^', 1)),
  gt: comparison((m, a, b) => m.let(b, '<', a)),
  ge: comparison((m, a, b) => m.let(a, '<', b, '^', 1)),
  int: (m) => m.push(toInteger(m, popDouble(m), Rounding.towardZero)),
  round: (m) => {
    const mode = m.pop();
    m.push(toInteger(m, popDouble(m), mode));
  },
  from: (m) => pushDouble(m, fromInteger(m, m.pop())),
  widen: (m) => pushDouble(m, widen(m, m.pop())),
  parse: (m) => pushDouble(m, parseFloatString(m)),
  narrow: (m) => m.push(narrow(m, popDouble(m))),
};

export const FLOATS: Expansions = {
  Fp: (m, operation) => OPERATIONS[FLOAT_OPERATIONS[Number(operation)]](m),
  FpPush: (m, bits) => pushDouble(m, m.constant(bits)),
};
