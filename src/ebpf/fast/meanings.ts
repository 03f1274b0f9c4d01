// The instructions that the fast form does in its own way, since it settles beforehand which slots they use.
import { LogToken } from '../../program/machine';
import { R0, R1, R2, R3, at } from '../asm/assembly';
import { Meanings } from '../machine';
import { Job, SCRATCH, State } from '../scratch';
import { COMMON, jumps, noteRaised } from '../semantics/common';
import { Outcome, PREFIX_SIZE, extendLog, logStack, pointAtLogEnd, writePrefix } from '../semantics/items';
import { raiseOverflow } from '../semantics/logging';
import { SLOT_MASK } from '../semantics/ring';
import { Compiler, NotStatic } from './compiler';

const MAX_LOGGED_WORDS = 256;

type Pointer = 'tsp' | 'sbp';
/** Gives a slot's index. */
type Locate = (m: Compiler) => number;

const byOperand =
  (pointer: Pointer): Locate =>
  (m) =>
    m.now[pointer] + Number(m.constant);

const fromStack =
  (pointer: Pointer): Locate =>
  (m) =>
    m.popKnown() + m.now[pointer];

const pushSlot = (locate: Locate) => (m: Compiler) => m.push(R0, m.read(R0, locate(m)));

const storeSlot = (locate: Locate, take: 'pop' | 'peek') => (m: Compiler) => m.write(locate(m), R0, m[take](R0));

const popBelowValue = (pointer: Pointer) => (m: Compiler) => {
  const known = m.pop(R0);
  m.write(fromStack(pointer)(m), R0, known);
};

const restore = (pointer: Pointer) => (m: Compiler) => {
  m.now[pointer] = m.popKnown() & SLOT_MASK;
};

const duplicate = (copies: (m: Compiler) => number) => (m: Compiler) => {
  const known = m.pop(R0);
  for (let left = copies(m); left > 0; left--) m.push(R0, known);
};

function logWords(m: Compiler, prefixed: boolean, count: number): void {
  if (count > MAX_LOGGED_WORDS) throw new NotStatic();
  const { asm, target } = m;
  const prefixSize = prefixed ? PREFIX_SIZE : 0;
  const size = prefixSize + count * target.wordSize;
  const slots = Array.from({ length: count }, (_, index) => m.readable(m.now.tsp + index));
  const surelyFits = m.now.logged + size <= target.plan.settings.logMax;
  m.willLog(BigInt(size));
  if (surelyFits) {
    pointAtLogEnd(asm, target, R3);
    if (prefixed) writePrefix(asm, R3, LogToken.Words, count);
    slots.forEach((slot, index) => asm.copy(at(R3, prefixSize + index * slot.size, slot.size), slot));
    extendLog(asm, target, size);
    asm.store(State.plp, R1);
  } else {
    asm.call(logStack(target, prefixed), SCRATCH, count, m.now.tsp);
    asm.when(R0, '!=', Outcome.Whole, () => {
      // An item that is cut pops only what it logs.
      asm.load(R1, Job.count);
      const counts = new Map(Array.from({ length: Math.max(count, 1) }, (_, logged) => [logged, logged]));
      asm.select(R1, counts, (logged) =>
        m.aside(() => {
          m.drop(logged);
          raiseOverflow(m);
        }),
      );
    });
  }
  m.drop(count);
}

const takeJump = (m: Compiler): void => m.goTo(Number(m.constant));

export const FAST_MEANINGS: Meanings<Compiler> = {
  ...COMMON,
  ...jumps(takeJump),
  Sx: (m) => {
    m.now.handler = Number(m.constant);
  },
  Ux: (m) => {
    m.now.handler = undefined;
  },
  Rx: (m) => {
    for (const part of [R0, R1, R2]) m.pop(part);
    noteRaised(m.asm, R0, R1, R2);
    m.throwRaised(true);
  },
  Push: (m) => {
    m.operand(R0);
    m.push(R0, m.constant);
  },
  Ros: (m) => m.drop(Number(m.constant)),
  DupN: duplicate((m) => Number(m.constant)),
  Dup: duplicate((m) => (m.popKnown() & 0xff) + 1),
  PushTspN: pushSlot(byOperand('tsp')),
  PushSbpN: pushSlot(byOperand('sbp')),
  PushTsp: pushSlot(fromStack('tsp')),
  PushSbp: pushSlot(fromStack('sbp')),
  PopTspN: storeSlot(byOperand('tsp'), 'pop'),
  PopSbpN: storeSlot(byOperand('sbp'), 'pop'),
  PopTsp: popBelowValue('tsp'),
  PopSbp: popBelowValue('sbp'),
  CopyTspN: storeSlot(byOperand('tsp'), 'peek'),
  CopySbpN: storeSlot(byOperand('sbp'), 'peek'),
  CopyTsp: storeSlot(fromStack('tsp'), 'peek'),
  CopySbp: storeSlot(fromStack('sbp'), 'peek'),
  SaveTsp: (m) => m.push(m.now.tsp),
  SaveSbp: (m) => m.push(m.now.sbp),
  RestoreTsp: restore('tsp'),
  RestoreSbp: restore('sbp'),
  LogN: (m) => logWords(m, false, Number(m.constant)),
  Log: (m) => logWords(m, true, m.popKnown()),
};
