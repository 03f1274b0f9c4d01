import { PAGE_SIZE } from '../../support/base/words';
import { MicroOp, STACK_HASH_DEPTH } from '../../model/plan/micro';
import { WORD } from '../../model/program/data-layout';
import { LogToken } from '../../model/program/machine';
import { Label, Reg, Value } from './coder';
import { Expansions, TOP, Writer } from './library';
import { dropStrings, popString, pushString, stringAt } from './string-stack';

const LONGEST_NAME = 15;

export function code(character: string): number {
  return character.charCodeAt(0);
}

/** The addresses of a string's first byte, and of the one after its last. */
function bounds(m: Writer, string: Reg): [start: Reg, end: Reg] {
  const start = m.let(string, '+', WORD);
  const end = m.load([string]);
  m.add(end, start);
  return [start, end];
}

/** -1, 0 or 1 */
export function compareStrings(m: Writer, first: Value, second: Value): Reg {
  return m.get('compare strings', [first, second], (m, a, b) => {
    const [lengthA, lengthB] = [m.load([a]), m.load([b])];
    const common = m.let(lengthA);
    m.atMost(common, lengthB);
    const order = m.compute(MicroOp.Compare, m.let(a, '+', WORD), m.let(b, '+', WORD), common);
    m.when(order, '!=', 0, () => m.return(order));
    return m.let(lengthB, '<', lengthA, '-', m.let(lengthA, '<', lengthB));
  });
}

/** Tests a byte against the `[…]` at `first`. Gives the address after it, 0 for a mismatch, or -1 if it is unclosed. */
function matchClass(m: Writer, first: Reg, last: Reg, wanted: Reg): Reg {
  return m.get('match class', [first, last, wanted], (m, at, end, byte) => {
    const lead = m.loadByte([at]);
    const negated = m.let(lead, '==', code('!'), '|', m.let(lead, '==', code('^')));
    m.add(at, negated);
    const [start, found] = [m.let(at), m.let(0)];
    m.while(at, '<', end, () => {
      const low = m.loadByte([at]);
      m.when(low, '==', code(']'), () =>
        m.when(at, '!=', start, () => m.return(m.let(at, '+', 1, '*', m.let(found, '^', negated)))),
      );
      const [high, single] = [m.let(low), new Label()];
      m.jumpIf(m.let(at, '+', 2), '>=', end, single);
      m.jumpIf(m.loadByte([at, 1]), '!=', code('-'), single);
      m.jumpIf(m.loadByte([at, 2]), '==', code(']'), single);
      m.loadByte([at, 2], high);
      m.add(at, 2);
      m.place(single);
      m.when(byte, '>=', low, () => m.when(high, '>=', byte, () => m.set(found, 1)));
      m.add(at, 1);
    });
    return -1;
  });
}

/** Matches a glob. After a mismatch only the last `*` takes one more byte, which avoids exponential time. */
function match(m: Writer): Value {
  const [pattern, patternEnd] = bounds(m, popString(m));
  const [text, textEnd] = bounds(m, popString(m));
  const [afterStar, resume] = [m.let(0), m.let(0)];
  const [round, mismatch, matched] = [new Label(), new Label(), new Label()];
  m.place(round);
  m.when(pattern, '>=', patternEnd, () => {
    m.jumpIf(text, '<', textEnd, mismatch);
    m.return(1);
  });
  const wanted = m.loadByte([pattern]);
  m.add(pattern, 1);
  m.when(wanted, '==', code('*'), () => {
    m.set(afterStar, pattern);
    m.set(resume, text);
    m.jump(round);
  });
  m.when(text, '>=', textEnd, () => m.return(0));
  const byte = m.loadByte([text]);
  m.jumpIf(wanted, '==', code('?'), matched);
  m.when(wanted, '==', code('['), () => {
    const after = matchClass(m, pattern, patternEnd, byte);
    m.jumpIf(after, '==', 0, mismatch);
    m.when(after, '>=', 0, () => {
      m.set(pattern, after);
      m.jump(matched);
    });
  });
  m.when(wanted, '==', code('\\'), () =>
    m.when(pattern, '<', patternEnd, () => {
      m.loadByte([pattern], wanted);
      m.add(pattern, 1);
    }),
  );
  m.jumpIf(wanted, '!=', byte, mismatch);
  m.place(matched);
  m.add(text, 1);
  m.jump(round);
  m.place(mismatch);
  m.when(afterStar, '==', 0, () => m.return(0));
  m.add(resume, 1);
  m.set(text, resume);
  m.set(pattern, afterStar);
  m.jump(round);
  return 0;
}

function find(m: Writer): Value {
  const from = m.pop();
  const [needle, text] = [popString(m), popString(m)];
  const length = m.load([needle]);
  const end = m.let(m.load([text]), '-', length, '+', 1);
  m.atLeast(from, 0);
  for (const string of [needle, text]) m.add(string, WORD);
  m.count(from, end, (index) => {
    m.when(m.compute(MicroOp.Compare, m.let(text, '+', index), needle, length), '==', 0, () => m.return(index));
  });
  return -1;
}

/** Reads a page at a time, since the page after the string's end may not be mapped. */
function readString(m: Writer): void {
  const [most, address, length] = [m.pop(), m.pop(), m.let(0)];
  m.atMost(most, m.library.longest);
  pushString(m, () => {
    m.while(length, '<', most, (done) => {
      const [from, to] = [m.let(address, '+', length), m.let(TOP, '+', length, '+', WORD)];
      const chunk = m.let(PAGE_SIZE, '-', m.let(from, '&', PAGE_SIZE - 1));
      m.atMost(chunk, m.let(most, '-', length));
      m.read(to, from, chunk);
      const found = m.compute(MicroOp.Measure, to, chunk);
      m.add(length, found);
      m.jumpIf(found, '<', chunk, done);
    });
    m.store([TOP], length);
  });
}

/** The probed thread's call stack as a string. Each engine unwinds it in its own way. */
const pushUserStack = (isAtCall: boolean) => (m: Writer) =>
  pushString(m, () => {
    const length = m.fresh();
    m.emit(MicroOp.Stack, { d: length, a: m.let(TOP, '+', WORD), b: m.let(m.library.longest), n: Number(isAtCall) });
    m.store([TOP], length);
  });

const pushUserFrame = (isAtCall: boolean) => (m: Writer) => {
  const depth = m.pop();
  m.when(depth, '==', STACK_HASH_DEPTH, () => m.add(depth, 1));
  m.push(m.compute(MicroOp.Frame, depth, Number(isAtCall)));
};

function pushStackHash(m: Writer): void {
  const push = (isAtCall: number) => (): void => m.push(m.compute(MicroOp.Frame, m.let(STACK_HASH_DEPTH), isAtCall));
  m.when(m.pop(), '!=', 0, push(1), push(0));
}

export const STRINGS: Expansions = {
  StrUstack: pushUserStack(false),
  StrUstackCall: pushUserStack(true),
  PushUstack: pushUserFrame(false),
  PushUstackCall: pushUserFrame(true),
  PushUstackHash: pushStackHash,
  StrCat: (m) => {
    const [second, first] = [popString(m), stringAt(m, 0)];
    const [added, had] = [m.load([second]), m.load([first])];
    m.atMost(added, m.let(m.library.longest, '-', had));
    m.copy(m.let(first, '+', had, '+', WORD), m.let(second, '+', WORD), added);
    m.store([first], m.let(had, '+', added));
  },
  StrCmp: (m) => {
    dropStrings(m, 2);
    m.push(compareStrings(m, TOP, m.let(TOP, '+', m.library.slot)));
  },
  StrMatch: (m) => m.push(m.get('match', [], match)),
  StrFind: (m) => m.push(m.get('find', [], find)),
  StrLen: (m) => {
    dropStrings(m, 1);
    m.push(m.load([TOP]));
  },
  StrSub: (m) => {
    const [length, start, string] = [m.pop(), m.pop(), stringAt(m, 0)];
    const whole = m.load([string]);
    m.atMost(length, m.let(whole, '-', start));
    m.when(start, 'u>=', whole, () => m.set(length, 0));
    m.atLeast(length, 0);
    const bytes = m.let(string, '+', WORD);
    m.when(length, '!=', 0, () => m.copy(bytes, m.let(bytes, '+', start), length));
    m.store([string], length);
  },
  StrAt: (m) => {
    const [index, byte] = [m.pop(), m.let(0)];
    dropStrings(m, 1);
    m.when(index, 'u<', m.load([TOP]), () => m.loadByte([TOP, index, WORD], byte));
    m.push(byte);
  },
  StrByte: (m) => {
    const byte = m.let(m.pop(), '&', 0xff);
    pushString(m, () => {
      m.store([TOP], m.let(0, '<', byte));
      m.store([TOP, WORD], byte);
    });
  },
  StrRead: readString,
  StrName: (m) =>
    pushString(m, () => {
      const bytes = m.let(TOP, '+', WORD);
      m.emit(MicroOp.Name, { a: bytes });
      m.store([TOP], m.compute(MicroOp.Measure, bytes, LONGEST_NAME));
    }),
  StrLog: (m) => {
    dropStrings(m, 1);
    m.logItem(LogToken.String, m.let(TOP, '+', WORD), m.load([TOP]), m.library.longest);
  },
};
