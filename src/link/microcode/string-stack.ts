// The stack of strings, and its frames.
import { RunError } from '../../model/program/data';
import { Reg } from './coder';
import { Expansions, FRAME, LOOPS, Loop, TOP, Writer } from './library';

/** A mark saves the stack's top, the frame and the number of open loops, in this many bits each. */
const MARK_BITS = 10;

function failTooFew(m: Writer): void {
  m.fail(RunError.StringStack, 'there is no such string on the stack');
}

function needStrings(m: Writer, count: number): void {
  m.when(TOP, '<', count * m.library.slot, () => failTooFew(m));
}

/** The address of the string that has `depth` others above it. */
export function stringAt(m: Writer, depth: number): Reg {
  needStrings(m, depth + 1);
  return m.let(TOP, '-', (depth + 1) * m.library.slot);
}

/** Leaves TOP at the lowest dropped string. The strings stay readable until the next push. */
export function dropStrings(m: Writer, count: number): void {
  needStrings(m, count);
  m.add(TOP, -count * m.library.slot);
}

export function popString(m: Writer): Reg {
  dropStrings(m, 1);
  return m.let(TOP);
}

/** `fill` makes the string at TOP. */
export function pushString(m: Writer, fill: () => void): void {
  const { slot, data } = m.library;
  m.when(TOP, '>=', data.stringSlots * slot, () => m.fail(RunError.StringStack, 'the string stack is full'));
  fill();
  m.add(TOP, slot);
}

function frameSlot(m: Writer, index: bigint): Reg {
  const slot = m.let(FRAME, '+', Number(index) * m.library.slot);
  m.when(slot, '>=', TOP, () => failTooFew(m));
  return slot;
}

function pushMark(m: Writer, top: Reg): void {
  const { slot } = m.library;
  const [frame, loops] = [m.let(FRAME, '/', slot), m.let(LOOPS, '/', Loop.size)];
  m.push(m.let(top, '/', slot, '<<', MARK_BITS, '|', frame, '<<', MARK_BITS, '|', loops));
}

/** Restores a mark. A handler may pass any word as one, so this never grows the string stack or opens a loop. */
function leave(m: Writer): void {
  const mark = m.pop();
  const part = (index: number, unit: number): Reg =>
    m.let(mark, '>>', index * MARK_BITS, '&', 2 ** MARK_BITS - 1, '*', unit);
  m.atMost(LOOPS, part(0, Loop.size));
  m.set(FRAME, part(1, m.library.slot));
  m.atMost(TOP, part(2, m.library.slot));
}

export const STRING_STACK: Expansions = {
  Str: (m, text) => pushString(m, () => m.string(TOP, m.library.data.texts[Number(text)])),
  StrPick: (m, depth) => pushString(m, () => m.copyString(TOP, stringAt(m, Number(depth)))),
  StrDrop: (m, count) => dropStrings(m, Number(count)),
  StrReserve: (m, count) => m.count(0, Number(count), () => pushString(m, () => m.store([TOP], 0))),
  StrGet: (m, index) => pushString(m, () => m.copyString(TOP, frameSlot(m, index))),
  StrSet: (m, index) => {
    dropStrings(m, 1);
    m.copyString(frameSlot(m, index), TOP);
  },
  Mark: (m) => pushMark(m, TOP),
  Enter: (m, count) => {
    const frame = stringAt(m, Number(count) - 1);
    pushMark(m, frame);
    m.set(FRAME, frame);
  },
  Leave: leave,
  LeaveStr: (m) => {
    const result = popString(m);
    leave(m);
    pushString(m, () => m.copyString(TOP, result));
  },
};
