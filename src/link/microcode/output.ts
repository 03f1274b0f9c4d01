// Printing, formatting into a string, and errors. record/printed.ts reads what is logged here.
import { printSize } from '../../model/program/check-data';
import { ByteString, RunError } from '../../model/program/data';
import { AreaHeader, DATA_BASE, WORD } from '../../model/program/data-layout';
import {
  Conversion,
  MAX_MEMORY_BYTES,
  MAX_WIDTH,
  STREAMS,
  Stream,
  argumentConversions,
  conversionsOf,
  isFloatLetter,
  parseFormat,
  takesDouble,
} from '../../model/program/format';
import { BadOperand, Exception, LogToken, THREAD_LOCAL_FAULTS } from '../../model/program/machine';
import { Reg, Value } from './coder';
import { popDouble, widen } from './doubles';
import { appendFloat } from './float-text';
import { Expansions, TOP, Writer } from './library';
import { dropStrings, popString, pushString } from './string-stack';
import {
  Amounts,
  STAGE_SIZE,
  appendBinary,
  appendBytes,
  appendCharacter,
  appendLiteral,
  appendNumber,
  beginText,
  endText,
} from './text';

/** Pops a format's arguments from their stacks, and hands them out in order. */
class Arguments {
  /** The address after the numbers. */
  readonly end: number;
  private strings = 0;

  constructor(
    private readonly m: Writer,
    format: ByteString,
    private next: number,
  ) {
    const takers = argumentConversions(format);
    const numbers = takers.filter((taker) => taker === '*' || taker.letter !== 's');
    this.end = next + numbers.length * WORD;
    for (const [index, taker] of [...numbers.entries()].reverse()) {
      m.scoped(() => m.store([next + index * WORD], takesDouble(taker) ? popDouble(m) : m.pop()));
    }
    if (numbers.length < takers.length) dropStrings(m, takers.length - numbers.length);
  }

  skip(count: number): void {
    this.next += count * WORD;
  }

  number(): Reg {
    this.skip(1);
    return this.m.load([this.next - WORD]);
  }

  string(): Reg {
    return this.m.let(TOP, '+', this.strings++ * this.m.library.slot);
  }

  amounts({ width, precision }: Conversion): Amounts {
    const amount = (given: Conversion['width']): Value => {
      if (given !== '*') return given ?? -1;
      const value = this.number();
      this.m.atLeast(value, 0);
      this.m.atMost(value, MAX_WIDTH);
      return value;
    };
    return { width: amount(width), precision: amount(precision) };
  }

  /** Reads the memory that `%m` or `%M` shows, and gives its length. */
  dump(to: Value, precision: Value): Reg {
    const { m } = this;
    const length = m.let(precision);
    m.atLeast(length, 1);
    m.when(MAX_MEMORY_BYTES, '<', length, () =>
      m.fail(RunError.LongDump, `%m and %M read at most ${MAX_MEMORY_BYTES} bytes`),
    );
    m.read(to, this.number(), length);
    return length;
  }
}

function print(m: Writer, stream: Stream, format: ByteString): void {
  const { buffer, data } = m.library;
  const size = printSize(format, data.stringMax);
  m.library.needBuffer(size + WORD);
  const head = `${String.fromCharCode(STREAMS.indexOf(stream))}${format}\0`;
  m.text(buffer, head);
  const args = new Arguments(m, format, buffer + head.length);
  const end = m.let(args.end);
  for (const conversion of conversionsOf(format)) {
    const { letter, width, precision } = conversion;
    m.scoped(() => {
      if (letter === 'm' || letter === 'M') {
        const length = args.dump(m.let(end, '+', WORD), args.amounts(conversion).precision);
        m.store([end], length);
        m.set(end, end, '+', length, '+', WORD);
        return;
      }
      args.skip(Number(width === '*') + Number(precision === '*') + Number(letter !== 's'));
      if (letter !== 's') return;
      const string = args.string();
      const length = m.load([string]);
      m.copy(end, string, length, WORD);
      m.set(end, end, '+', length, '+', WORD);
    });
  }
  m.logItem(LogToken.Print, buffer, m.let(end, '-', buffer), size);
}

function convert(m: Writer, conversion: Conversion, args: Arguments): void {
  const amounts = args.amounts(conversion);
  const { width, precision } = amounts;
  if (isFloatLetter(conversion.letter)) {
    return appendFloat(m, conversion, conversion.isSingle ? widen(m, args.number()) : args.number(), amounts);
  }
  switch (conversion.letter) {
    case 's': {
      const string = args.string();
      const length = m.load([string]);
      if (conversion.precision !== undefined) m.atMost(length, precision);
      return appendBytes(m, conversion, m.let(string, '+', WORD), length, width);
    }
    case 'm':
    case 'M':
      m.library.needBuffer(args.end - m.library.buffer + MAX_MEMORY_BYTES);
      return appendBytes(m, conversion, m.let(args.end), args.dump(args.end, precision), width);
    case 'c':
      return appendCharacter(m, conversion, args.number(), width);
    case 'b':
      return appendBinary(m, conversion, args.number(), amounts);
    default:
      return appendNumber(m, conversion, args.number(), amounts);
  }
}

function sprint(m: Writer, format: ByteString): void {
  const args = new Arguments(m, format, m.library.buffer + STAGE_SIZE);
  m.library.needBuffer(args.end - m.library.buffer);
  beginText(m);
  for (const piece of parseFormat(format)) {
    m.scoped(() => (typeof piece === 'string' ? appendLiteral(m, piece) : convert(m, piece, args)));
  }
  endText(m);
}

const MESSAGES: readonly [code: number, text: string][] = [
  [0, ''],
  [Exception.DIV_BY_ZERO, 'division by 0'],
  [Exception.CALL_STACK_OVERFLOW, 'MAXNESTING exceeded'],
  [Exception.MAX_JMPS, 'MAXACTION exceeded'],
];

function pushErrorMessage(m: Writer): void {
  m.plain('PushX');
  const [code, parm1, parm2] = [m.pop(), m.pop(), m.pop()];
  const answer = (when: number, push: () => void): void =>
    m.when(code, '==', when, () => {
      push();
      m.return();
    });
  const withNumber = (format: string, number: Reg): void => {
    m.push(number);
    sprint(m, format);
  };
  answer(Exception.RUN_ERROR, () => pushString(m, () => m.copyString(TOP, m.library.message)));
  for (const [when, text] of MESSAGES) answer(when, () => pushString(m, () => m.string(TOP, text)));
  answer(Exception.INVALID_ADDR, () => {
    for (const [address, text] of THREAD_LOCAL_FAULTS) {
      m.when(parm1, '==', address, () => {
        pushString(m, () => m.string(TOP, text));
        m.return();
      });
    }
    withNumber('read fault at %p', parm1);
  });
  m.when(parm1, '==', BadOperand.Index, () =>
    answer(Exception.INVALID_OPERAND, () => withNumber('index %d is out of range', parm2)),
  );
  m.when(parm1, '==', BadOperand.Delay, () =>
    answer(Exception.INVALID_OPERAND, () => withNumber('a hit can wait 0 to 60 s in all, not %d us more', parm2)),
  );
  m.when(parm1, '==', BadOperand.Signal, () =>
    answer(Exception.INVALID_OPERAND, () => withNumber('signal %d cannot be sent to this thread', parm2)),
  );
  withNumber('exception %p', code);
}

const printing = (stream: Stream) => (m: Writer, format: bigint) =>
  print(m, stream, m.library.data.texts[Number(format)]);

export const OUTPUT: Expansions = {
  Print: printing('output'),
  PrintWarning: printing('warning'),
  PrintRequest: printing('request'),
  PrintError: (m, format) => {
    printing('error')(m, format);
    m.store([DATA_BASE + AreaHeader.erred], 1);
  },
  Sprint: (m, format) => sprint(m, m.library.data.texts[Number(format)]),
  Throw: (m) => {
    m.copyString(m.library.message, popString(m));
    m.raise(Exception.RUN_ERROR, RunError.Thrown);
  },
  StrError: (m) => m.run('error message', [], pushErrorMessage),
  Finish: (m) => {
    m.plain('PushLp');
    m.when(m.pop(), '==', 0, () => m.plain('Abort'));
    m.plain('Exit');
  },
  Stop: (m) => {
    m.store([DATA_BASE + AreaHeader.stopped], 1);
    print(m, 'stop', '');
  },
  Stopped: (m) => m.push(m.load([DATA_BASE + AreaHeader.stopped])),
};
