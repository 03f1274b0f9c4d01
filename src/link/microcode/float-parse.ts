// `fp parse`: from decimal text to the nearest double, through a long binary number with a fixed point.
import { RunError } from '../../model/program/data';
import { WORD } from '../../model/program/data-layout';
import { Reg } from './coder';
import { infinity, isNotZero, multiplyLong, normalize, pack, quietBit } from './doubles';
import { Writer } from './library';
import { popString } from './string-stack';
import { code } from './strings';

const LIMB_BITS = 32;
/** The limbs after the point reach 64 bits below the smallest double. */
const FRACTION_LIMBS = 38;
/** Further digits can only break a tie. */
const MOST_DIGITS = 800;
const WHOLE_LIMBS = Math.ceil((MOST_DIGITS * Math.log2(10)) / LIMB_BITS) + 1;
/** Beyond these powers of ten, a number is infinite or zero. */
const [HIGHEST_POWER, LOWEST_POWER] = [310, -324];
const LOWER_CASE = 0x20;

class Parser {
  /** The long number's units start at `units`, and it ends at `end`. */
  private readonly units: number;
  private readonly end: Reg;
  /** The number is to be multiplied by ten to this power. */
  private readonly power: Reg;
  private readonly isInexact: Reg;
  private readonly at: Reg;
  private readonly stop: Reg;

  constructor(
    private readonly m: Writer,
    string: Reg,
  ) {
    m.library.needBuffer((FRACTION_LIMBS + WHOLE_LIMBS) * WORD);
    this.units = m.library.buffer + FRACTION_LIMBS * WORD;
    [this.end, this.power, this.isInexact] = [m.let(this.units), m.let(0), m.let(0)];
    this.at = m.let(string, '+', WORD);
    this.stop = m.let(m.load([string]), '+', this.at);
  }

  parse(): Reg {
    const { m, power } = this;
    const sign = m.let(this.minus(), '<<', 63);
    this.named('inf', () => m.let(infinity(m), '|', sign));
    this.named('nan', () => m.let(infinity(m), '|', quietBit(m), '|', sign));
    const digits = this.digits();
    this.exponent();
    m.when(this.at, '!=', this.stop, () => this.fail());
    m.when(digits, '==', 0, () => m.return(sign));
    m.add(digits, power);
    m.when(digits, '<', LOWEST_POWER, () => m.return(sign));
    m.when(HIGHEST_POWER, '<', digits, () => m.return(m.let(infinity(m), '|', sign)));
    m.count(m.library.buffer, this.units, (at) => m.store([at], 0), WORD);
    m.count(0, power, () => this.appendDigit(0));
    m.while(power, '<', 0, () => this.divide());
    return this.rounded(sign);
  }

  private fail(): void {
    this.m.fail(RunError.Thrown, 'the string is not a decimal number');
  }

  /** The next character, or 0 at the end. */
  private peek(): Reg {
    return this.m.let(this.at, '<', this.stop, '*', this.m.loadByte([this.at]));
  }

  /** Passes a sign, and gives 1 for a minus. */
  private minus(): Reg {
    const { m } = this;
    const next = this.peek();
    const isMinus = m.let(next, '==', code('-'));
    m.add(this.at, m.let(next, '==', code('+'), '|', isMinus));
    return isMinus;
  }

  private named(name: 'inf' | 'nan', value: () => Reg): void {
    const { m, at } = this;
    m.when(m.let(this.stop, '-', at), '==', name.length, () => {
      const text = m.let(m.load([at]), '&', 0xffffff, '|', LOWER_CASE * 0x10101);
      m.when(text, '==', Buffer.from(name).readUIntLE(0, name.length), () => m.return(value()));
    });
  }

  /** Runs `use` for each digit that comes next. */
  private eachDigit(use: (digit: Reg) => void): void {
    const { m, at } = this;
    m.while(at, '<', this.stop, (done) => {
      const digit = m.let(m.loadByte([at]), '-', code('0'));
      m.jumpIf(digit, 'u>=', 10, done);
      use(digit);
      m.add(at, 1);
    });
  }

  private appendDigit(digit: Reg | 0): void {
    this.m.set(this.end, multiplyLong(this.m, 1n << BigInt(LIMB_BITS), [this.units, this.end, 10, digit]));
  }

  /** Reads the digits around the point, and gives how many significant ones it has kept. */
  private digits(): Reg {
    const { m, at, power, isInexact } = this;
    const [kept, seen] = [m.let(0), m.let(0)];
    m.count(0, 2, (isAfterPoint) => {
      this.eachDigit((digit) => {
        m.set(seen, 1);
        m.set(power, power, '-', isAfterPoint);
        m.when(
          kept,
          '<',
          MOST_DIGITS,
          () => {
            this.appendDigit(digit);
            m.add(kept, m.let(this.units, '<', this.end));
          },
          () => {
            m.add(power, 1);
            m.set(isInexact, isInexact, '|', digit);
          },
        );
      });
      m.when(isAfterPoint, '==', 0, () => m.add(at, m.let(this.peek(), '==', code('.'))));
    });
    m.when(seen, '==', 0, () => this.fail());
    return kept;
  }

  private exponent(): void {
    const { m, at } = this;
    m.when(m.let(this.peek(), '|', LOWER_CASE), '==', code('e'), () => {
      m.add(at, 1);
      const factor = m.let(this.minus(), '*', -2, '+', 1);
      const [size, start] = [m.let(0), m.let(at)];
      this.eachDigit((digit) => {
        m.set(size, size, '*', 10, '+', digit);
        m.atMost(size, 1 << 24);
      });
      m.when(at, '==', start, () => this.fail());
      m.add(this.power, m.let(size, '*', factor));
    });
  }

  /** Divides by as many of the tens that are left as fit in a limb. */
  private divide(): void {
    const { m, power, isInexact } = this;
    const [divisor, rest, at] = [m.let(1), m.let(0), m.let(this.end)];
    m.while(power, '<', 0, (done) => {
      m.jumpIf(divisor, '>=', 1e9, done);
      m.set(divisor, divisor, '*', 10);
      m.add(power, 1);
    });
    m.while(at, '!=', m.library.buffer, () => {
      m.add(at, -WORD);
      m.set(rest, rest, '<<', LIMB_BITS, '|', m.load([at]));
      const quotient = m.let(rest, '/', divisor);
      m.store([at], quotient);
      m.set(rest, rest, '-', m.let(quotient, '*', divisor));
    });
    m.set(isInexact, isInexact, '|', rest);
  }

  /** Takes bytes from the top of the long number while they fit a significand. The others only break a tie. */
  private rounded(sign: Reg): Reg {
    const { m, end, isInexact } = this;
    const [significand, exponent] = [m.let(0), m.let(-FRACTION_LIMBS * LIMB_BITS)];
    m.while(end, '!=', m.library.buffer, () => {
      m.add(end, -WORD);
      const limb = m.load([end]);
      for (const shift of [24, 16, 8, 0]) {
        const byte = m.let(limb, '>>', shift, '&', 0xff);
        m.when(
          m.let(significand, '>>', 54),
          '==',
          0,
          () => m.set(significand, significand, '<<', 8, '|', byte),
          () => {
            m.set(isInexact, isInexact, '|', byte);
            m.add(exponent, 8);
          },
        );
      }
    });
    normalize(m, { significand, exponent }, 62);
    return pack(m, sign, { significand: m.let(isNotZero(m, isInexact), '|', significand), exponent });
  }
}

/** Pops a string, and gives the double that it spells. Raises RUN_ERROR for any other string. */
export function parseFloatString(m: Writer): Reg {
  return m.get('parse float', [popString(m)], (m, string) => new Parser(m, string).parse());
}
