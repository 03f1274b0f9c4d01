// The probed thread's stack as a value. Where the engine has no unwinder, microcode follows the frame pointers.
import { MicroOp } from '../plan/micro';
import { WORD } from '../program/data-layout';
import { registerNamed } from '../x86/registers';
import { Label, Reg } from './coder';
import { Expansions, TOP, Writer } from './library';
import { pushString } from './string-stack';

/** Frames lie one above the other, and none is larger. What breaks that is no frame pointer. */
const LARGEST_FRAME = 8 << 20;
const [SPACE, ZERO, LETTER_A, LETTER_X] = Buffer.from(' 0ax');

function userRegister(m: Writer, name: 'ip' | 'sp' | 'bp'): Reg {
  const isWide = m.library.wordBits === 64;
  m.plain('PushU', BigInt(registerNamed(`${isWide ? 'r' : 'e'}${name}`)?.number ?? 0));
  const value = m.pop();
  return isWide ? value : m.set(value, value, '<<', 32, '>>', 32);
}

/** 0 if it cannot be read. */
function wordAt(m: Writer, where: Reg, bytes: Reg): Reg {
  return m.get('stack word', [where, bytes], (m, address, size) => {
    const { buffer } = m.library;
    m.library.needBuffer(WORD);
    m.store([buffer], 0);
    m.when(m.compute(MicroOp.Read, buffer, address, size), '!=', 0, () => m.return(0));
    return m.load([buffer]);
  });
}

/** `visit` gets each address, the innermost first. At a call the frame pointer is still, or again, the caller's. */
function followFramePointers(
  m: Writer,
  word: Reg,
  isAtCall: boolean,
  visit: (address: Reg, done: Label) => void,
): void {
  const [address, below, link] = (['ip', 'sp', 'bp'] as const).map((name) => userRegister(m, name));
  const returnIsOnTop = m.let(Number(isAtCall));
  m.while(address, '!=', 0, (done) => {
    m.scoped(() => visit(address, done));
    const leaveFrame = (): void => {
      m.jumpIf(m.let(link, '-', below), 'u>=', LARGEST_FRAME, done);
      m.jumpIf(m.let(word, '-', 1, '&', link), '!=', 0, done);
      m.set(address, wordAt(m, m.let(link, '+', word), word));
      m.set(below, link, '+', word, '+', word);
      m.set(link, wordAt(m, link, word));
    };
    m.when(returnIsOnTop, '==', 0, leaveFrame, () => m.set(address, wordAt(m, below, word)));
    m.set(returnIsOnTop, 0);
  });
}

/** Adds the address to the text at TOP, or jumps to `full`. */
function appendAddress(m: Writer, length: Reg, address: Reg, full: Label): void {
  const start = m.let(0, '<', length, '+', length);
  const [end, rest] = [m.let(start, '+', 2), m.let(address)];
  m.while(rest, '!=', 0, () => {
    m.add(end, 1);
    m.set(rest, rest, '>>', 4);
  });
  m.jumpIf(end, '>=', m.library.longest + 1, full);
  m.storeByte([TOP, length, WORD], SPACE);
  m.storeByte([TOP, start, WORD], ZERO);
  m.storeByte([TOP, start, WORD + 1], LETTER_X);
  m.set(length, end);
  m.set(rest, address);
  m.while(rest, '!=', 0, () => {
    const digit = m.let(rest, '&', 0xf, '+', ZERO);
    m.when(digit, '>=', ZERO + 10, () => m.add(digit, LETTER_A - ZERO - 10));
    m.add(end, -1);
    m.storeByte([TOP, end, WORD], digit);
    m.set(rest, rest, '>>', 4);
  });
}

const pushText = (isAtCall: boolean) => (m: Writer) =>
  pushString(m, () => {
    const length = m.fresh();
    m.emit(MicroOp.Stack, { d: length, a: m.let(TOP, '+', WORD), b: m.let(m.library.longest), n: Number(isAtCall) });
    m.when(length, '<', 0, () => {
      const word = m.let(0, '-', length);
      m.set(length, 0);
      followFramePointers(m, word, isAtCall, (address, done) => appendAddress(m, length, address, done));
    });
    m.store([TOP], length);
  });

const pushFrame = (isAtCall: boolean) => (m: Writer) => {
  const depth = m.pop();
  const found = m.compute(MicroOp.Frame, depth, Number(isAtCall));
  m.when(found, '<', 0, () => {
    const word = m.let(0, '-', found);
    m.set(found, 0);
    followFramePointers(m, word, isAtCall, (address, done) => {
      m.add(depth, -1);
      m.when(depth, '==', -1, () => m.set(found, address));
      m.jumpIf(depth, '<', 0, done);
    });
  });
  m.push(found);
};

export const USER_STACK: Expansions = {
  StrUstack: pushText(false),
  StrUstackCall: pushText(true),
  PushUstack: pushFrame(false),
  PushUstackCall: pushFrame(true),
};
