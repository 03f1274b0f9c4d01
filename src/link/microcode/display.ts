// Expands a Display: reads an object of the target, and pushes its text on the string stack.
import { PAGE_SIZE, WordBits } from '../../support/base/words';
import { MicroOp } from '../../model/plan/micro';
import { Fetch } from '../../model/program/binding';
import { ByteString } from '../../model/program/data';
import { WORD } from '../../model/program/data-layout';
import { Display, DisplayStep, ELLIPSIS, Enumerator, Scalar, UNKNOWN, outerSteps } from '../../model/program/display';
import { InstructionName } from '../../model/program/instructions';
import { BadOperand, Exception } from '../../model/program/machine';
import { Label, Reg, Value } from './coder';
import { widen } from './doubles';
import { appendFloat } from './float-text';
import { FLOATS } from './floats';
import { WRITTEN, Writer } from './library';
import { code } from './strings';
import { append, appendCharacter, appendNumber, beginText, endText } from './text';

type Of<Kind extends DisplayStep['kind']> = DisplayStep & { kind: Kind };

const LOAD_BYTES: Partial<Record<InstructionName, number>> = { PushMem8: 1, PushMem16: 2, PushMem32: 4, PushMem64: 8 };
const MOST_DIGITS = 20;
const LONGEST_CHARACTER = 4;
/** How reading a string ended. */
const Ending = { whole: 0, cut: 1, unreadable: 2 } as const;

const textEnd = ({ library }: Writer): number => library.formatted + WORD + library.longest;

/** Writes in place. What passes the text's end lands in the slot for literals, which follows it. */
function appendLiteral(m: Writer, text: ByteString): void {
  const cut = text.slice(0, m.library.longest);
  m.text(WRITTEN, cut);
  m.add(WRITTEN, cut.length);
  m.atMost(WRITTEN, textEnd(m));
}

function hexadecimal(m: Writer, value: Value, flags = '#', precision = -1): void {
  appendNumber(m, { letter: 'x', flags }, value, { width: -1, precision });
}

/** A structure has many numbers and compiled code has a copy of this for each, so it does without `%d`'s padding. */
function decimal(m: Writer, number: Reg, signed: boolean): void {
  m.run(`plain decimal ${signed}`, [number], (m, value) => {
    if (signed) {
      m.when(value, '<', 0, () => {
        appendLiteral(m, '-');
        m.set(value, m.let(0, '-', value));
      });
    }
    const end = m.library.buffer + MOST_DIGITS;
    const [first, next] = [m.let(end), new Label()];
    m.place(next);
    const rest = m.let(value, '/', 10);
    m.add(first, -1);
    m.storeByte([first], m.let(rest, '*', -10, '+', value, '+', code('0')));
    m.set(value, rest);
    m.jumpIf(value, '!=', 0, next);
    append(m, first, m.let(end, '-', first));
  });
}

function atMostUnsigned(m: Writer, value: Reg, limit: Value): void {
  m.when(value, 'u>=', limit, () => m.set(value, limit));
}

/** Reads a page at a time, since the page after a C string may not be mapped. A string cannot hold a NUL. */
function appendTarget(m: Writer, args: [start: Reg, length: Reg, most: number], endsAtNul: boolean): Reg {
  return m.get(`target string ${endsAtNul}`, args, (m, from, left, most) => {
    m.while(left, '!=', 0, () => {
      const chunk = m.let(PAGE_SIZE, '-', m.let(from, '&', PAGE_SIZE - 1));
      for (const limit of [left, most, m.let(textEnd(m), '-', WRITTEN)]) atMostUnsigned(m, chunk, limit);
      m.when(chunk, '==', 0, () => m.return(Ending.cut));
      m.when(m.compute(MicroOp.Read, WRITTEN, from, chunk), '!=', 0, () => m.return(Ending.unreadable));
      const taken = m.compute(MicroOp.Measure, WRITTEN, chunk);
      m.add(WRITTEN, taken);
      m.when(taken, '<', chunk, () => {
        if (endsAtNul) return m.return(Ending.whole);
        appendLiteral(m, '\\000');
        m.add(taken, 1);
      });
      m.add(from, taken);
      for (const count of [left, most]) m.set(count, count, '-', taken);
    });
    return Ending.whole;
  });
}

/** Stages the value's name by a binary search, and sets `length`, which stays 0 if it has none. */
function findName(m: Writer, value: Reg, sorted: readonly Enumerator[], length: Reg): void {
  if (sorted.length === 0) return;
  const middle = sorted.length >> 1;
  m.scoped(() => {
    const { name, value: named } = sorted[middle];
    if (sorted.length > 1) {
      const half = (names: readonly Enumerator[]) => () => findName(m, value, names, length);
      return m.when(value, '<', m.constant(named), half(sorted.slice(0, middle)), half(sorted.slice(middle)));
    }
    m.when(value, '==', m.constant(named), () => {
      const cut = name.slice(0, m.library.longest);
      m.text(m.library.literal, cut);
      m.set(length, cut.length);
    });
  });
}

/** Appends the value's name, and gives 0 if it has none. Of two names for one value, the first is used. */
function appendName(m: Writer, value: Reg, names: readonly Enumerator[]): Reg {
  return m.get(`name ${names.map((each) => `${each.name}=${each.value}`).join()}`, [value], (m, wanted) => {
    const distinct = new Map(names.toReversed().map((each) => [each.value, each]));
    const sorted = [...distinct.values()].sort((a, b) => (a.value < b.value ? -1 : 1));
    const length = m.let(0);
    findName(m, wanted, sorted, length);
    append(m, m.library.literal, length);
    return length;
  });
}

/** `READ|WRITE|0x40` */
function appendFlags(m: Writer, value: Reg, names: readonly Enumerator[]): void {
  const known = m.let(value, '&', m.constant(names.reduce((all, each) => all | each.value, 0n)));
  m.while(known, '!=', 0, () => {
    const lowest = m.let(0, '-', known, '&', known);
    appendName(m, lowest, names);
    for (const bits of [known, value]) m.set(bits, bits, '^', lowest);
    m.when(value, '!=', 0, () => appendLiteral(m, '|'));
  });
  m.when(value, '!=', 0, () => hexadecimal(m, value));
}

function appendQuotedCharacter(m: Writer, value: Reg, bits: number): void {
  const plain = (): void => appendCharacter(m, { letter: 'c', flags: '#' }, value, -1);
  const wide = (): void => {
    appendLiteral(m, '\\u{');
    hexadecimal(m, value, '');
    appendLiteral(m, '}');
  };
  appendLiteral(m, "'");
  if (bits <= 8) plain();
  else m.when(value, 'u<', 0x80, plain, wide);
  appendLiteral(m, "'");
}

/** Takes back the start of a UTF-8 character that the byte at WRITTEN would continue. */
function backToCharacter(m: Writer): void {
  const done = new Label();
  for (let step = 1; step < LONGEST_CHARACTER; step++) {
    m.scoped(() => m.jumpIf(m.let(m.loadByte([WRITTEN]), '&', 0xc0), '!=', 0x80, done));
    m.add(WRITTEN, -1);
  }
  m.place(done);
}

class DisplayExpander {
  private readonly wordBits: WordBits;

  constructor(
    private readonly m: Writer,
    private readonly display: Display,
  ) {
    this.wordBits = display.wordBits;
  }

  expand(): void {
    const { m, display } = this;
    const inputs = Array.from({ length: display.inputs }, () => this.popWord()).reverse();
    beginText(m);
    this.steps(display.steps, inputs);
    m.when(WRITTEN, '>=', textEnd(m), () => {
      m.set(WRITTEN, textEnd(m) - ELLIPSIS.length);
      backToCharacter(m);
      appendLiteral(m, ELLIPSIS);
    });
    endText(m);
  }

  /** A script runs a 32-bit program's code on 64-bit words, so whatever is above the program's word is dropped. */
  private popWord(): Reg {
    const word = this.m.pop();
    return this.wordBits === 32 ? this.m.set(word, word, '<<', 32, '>>', 32) : word;
  }

  /** Runs the fetch, and then `use` with the words that it left; or shows that its memory cannot be read. */
  private fetched(fetch: Fetch, count: number, inputs: readonly Reg[], use: (...words: Reg[]) => void): void {
    const { m } = this;
    const { buffer } = m.library;
    const failed = m.let(0);
    for (const { op, operand } of fetch) {
      const bytes = LOAD_BYTES[op];
      if (op === 'PushSaved') m.push(inputs[Number(operand)]);
      else if (bytes === undefined) m.plain(op, operand);
      else
        m.scoped(() => {
          const [address, length] = [this.popWord(), m.let(bytes)];
          m.store([buffer], 0);
          if (this.display.raises) m.read(buffer, address, length);
          else m.set(failed, failed, '|', m.compute(MicroOp.Read, buffer, address, length));
          m.push(m.load([buffer]));
        });
    }
    const words = Array.from({ length: count }, () => this.popWord()).reverse();
    m.when(
      failed,
      '==',
      0,
      () => use(...words),
      () => appendLiteral(m, UNKNOWN),
    );
  }

  private scalar({ fetch, bits, signed }: Scalar, inputs: readonly Reg[], use: (value: Reg) => void): void {
    const { m } = this;
    this.fetched(fetch, Math.ceil(bits / this.wordBits), inputs, (value, ...low) => {
      if (low.length > 0) m.set(value, value, '<<', 32, '|', low[0]);
      if (bits < 64) m.set(value, value, '<<', 64 - bits, signed ? 's>>' : '>>', 64 - bits);
      use(value);
    });
  }

  private steps(steps: readonly DisplayStep[], inputs: readonly Reg[]): void {
    for (const [step, bodies] of outerSteps(steps)) this.m.scoped(() => this.step(step, bodies, inputs));
  }

  private step(step: DisplayStep, bodies: readonly DisplayStep[][], inputs: readonly Reg[]): void {
    switch (step.kind) {
      case 'literal':
        return appendLiteral(this.m, step.text);
      case 'number':
        return this.scalar(step, inputs, (value) => this.number(step, value));
      case 'name':
        return this.scalar(step, inputs, (value) => this.name(step, value));
      case 'string':
        return this.fetched(step.fetch, 2, inputs, (start, length) => this.string(step, start, length));
      case 'list':
        return this.fetched(step.fetch, 2, inputs, (start, length) =>
          this.list(step, start, length, () => this.steps(bodies[0], [...inputs, start])),
        );
      case 'choice':
        return this.scalar(step, inputs, (value) => this.choice(step, value, (at) => this.steps(bodies[at], inputs)));
    }
  }

  private number({ format, bits, signed }: Of<'number'>, value: Reg): void {
    const { m } = this;
    switch (format) {
      case 'decimal':
        return decimal(m, value, signed);
      case 'address':
        return hexadecimal(m, value);
      case 'digits':
        return hexadecimal(m, value, '', 16);
      case 'character':
        return appendQuotedCharacter(m, value, bits);
      case 'float': {
        // These many digits tell every value from its neighbours.
        const [double, precision] = bits === 32 ? [widen(m, value), 9] : [value, 17];
        return appendFloat(m, { letter: 'g', flags: '' }, double, { width: -1, precision });
      }
    }
  }

  private name({ names, isFlagSet, signed }: Of<'name'>, value: Reg): void {
    const { m } = this;
    const plain = (): void => decimal(m, value, signed);
    m.when(appendName(m, value, names), '==', 0, () =>
      isFlagSet ? m.when(value, '==', 0, plain, () => appendFlags(m, value, names)) : plain(),
    );
  }

  private string({ endsAtNul, quoted, most }: Of<'string'>, start: Reg, length: Reg): void {
    const { m } = this;
    const before = m.let(WRITTEN);
    if (quoted) appendLiteral(m, '"');
    const ending = appendTarget(m, [start, length, most], endsAtNul);
    const unreadable = (): void => {
      if (this.display.raises) return m.raise(Exception.INVALID_ADDR, start);
      m.set(WRITTEN, before);
      appendLiteral(m, UNKNOWN);
    };
    m.when(ending, '==', Ending.unreadable, unreadable, () => {
      // The last byte of a cut string may start a character, so the cut goes before that byte's character.
      m.when(m.let(ending, '&', m.let(WRITTEN, '<', textEnd(m))), '==', Ending.cut, () =>
        m.when(m.loadByte([WRITTEN, -1]), '>=', 0x80, () => {
          m.add(WRITTEN, -1);
          backToCharacter(m);
        }),
      );
      if (quoted) appendLiteral(m, '"');
      m.when(ending, '==', Ending.cut, () => appendLiteral(m, ELLIPSIS));
    });
  }

  /** `element` shows the one at `address`, which moves on. */
  private list({ stride, most }: Of<'list'>, address: Reg, length: Reg, element: () => void): void {
    const { m } = this;
    const index = m.let(0);
    appendLiteral(m, '[');
    m.while(index, 'u<', length, (done) => {
      m.jumpIf(WRITTEN, '>=', textEnd(m), done);
      m.when(index, '!=', 0, () => appendLiteral(m, ', '));
      m.when(index, '==', most, () => {
        appendLiteral(m, ELLIPSIS);
        m.jump(done);
      });
      element();
      m.add(address, stride);
      m.add(index, 1);
    });
    appendLiteral(m, ']');
  }

  private choice({ cases }: Of<'choice'>, value: Reg, body: (index: number) => void): void {
    const { m } = this;
    const end = new Label();
    for (const [index, each] of cases.entries()) {
      const next = new Label();
      m.scoped(() => each.value !== undefined && m.jumpIf(value, '!=', m.constant(each.value), next));
      body(index);
      m.jump(end);
      m.place(next);
    }
    appendLiteral(m, UNKNOWN);
    m.place(end);
  }
}

/** A Fetch that needs microcode: for floating-point arithmetic, or for the `StrShow` of a display at its end. */
export function writeFetch(m: Writer, code: Fetch): void {
  for (const { op, operand, display } of code) {
    if (display) m.run(`show ${operand}`, [], (m) => new DisplayExpander(m, display).expand());
    else if (op === 'Fp') m.run(`fp ${operand}`, [], (m) => FLOATS.Fp?.(m, operand));
    else if (op !== 'CheckIndex') m.plain(op, operand);
    else
      m.scoped(() => {
        const [length, index] = [m.pop(), m.pop()];
        m.when(index, 'u>=', length, () => m.raise(Exception.INVALID_OPERAND, BadOperand.Index, index));
        m.push(index);
      });
  }
}
