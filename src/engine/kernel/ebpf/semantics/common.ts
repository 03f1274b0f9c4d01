// The instructions that need no more than a Machine, so that compiled code can call them too.
import { Assembly } from '../asm/assembly';
import { Meanings } from '../machine';
import { flushRecords } from '../recorder/flush';
import { State } from '../scratch';
import { ARITHMETIC } from './arithmetic';
import { ARMING } from './arming';
import { CONTEXT } from './context';
import { LOGGING, pushState } from './logging';
import { MEMORY, WRITABLE } from './memory';
import { THREAD } from './thread';
import { HISTOGRAM, VARIABLES } from './variables';

export const pushLastException = pushState(State.last.parm2, State.last.parm1, State.last.code);

export const COMMON: Meanings = {
  ...ARITHMETIC,
  ...VARIABLES,
  ...MEMORY,
  ...CONTEXT,
  ...LOGGING,
  ...ARMING,
  ...HISTOGRAM,
  ...WRITABLE,
  ...THREAD,
  Flush: ({ asm, target: { recorder } }) => recorder && asm.call(flushRecords(recorder)),
  Nop: () => undefined,
  PushX: pushLastException,
};

export function keepAsLast(asm: Assembly): void {
  for (const part of ['code', 'parm1', 'parm2'] as const) asm.copy(State.last[part], State.raised[part]);
}
