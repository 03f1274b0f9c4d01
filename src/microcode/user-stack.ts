// The probed thread's stack as a value, which each engine unwinds in its own way.
import { MicroOp } from '../plan/micro';
import { WORD } from '../program/data-layout';
import { Expansions, TOP, Writer } from './library';
import { pushString } from './string-stack';

const pushText = (isAtCall: boolean) => (m: Writer) =>
  pushString(m, () => {
    const length = m.fresh();
    m.emit(MicroOp.Stack, { d: length, a: m.let(TOP, '+', WORD), b: m.let(m.library.longest), n: Number(isAtCall) });
    m.store([TOP], length);
  });

const pushFrame = (isAtCall: boolean) => (m: Writer) => m.push(m.compute(MicroOp.Frame, m.pop(), Number(isAtCall)));

export const USER_STACK: Expansions = {
  StrUstack: pushText(false),
  StrUstackCall: pushText(true),
  PushUstack: pushFrame(false),
  PushUstackCall: pushFrame(true),
};
