// Instructions whose slots, or whose number of slots, are known only at run time.
import { Memory, R0, R1, R2, R3, Reg } from '../asm/assembly';
import { Meanings } from '../machine';
import { Job, SCRATCH, State, repeat } from '../scratch';
import { Outcome, logStack } from '../semantics/items';
import { pushState, raiseOverflow } from '../semantics/logging';
import { OperandStack, SLOT_MASK } from '../semantics/operand-stack';
import { OPERAND, Stepper } from './stepper';

/** Leaves a slot's index in R1. */
type Locate = (m: Stepper) => void;

function indexFrom(m: Stepper, pointer: Memory, distance: Reg): void {
  m.asm.set(R1, pointer, '+=', distance);
}

const byOperand =
  (pointer: Memory): Locate =>
  (m) =>
    indexFrom(m, pointer, OPERAND);

const fromStack =
  (pointer: Memory): Locate =>
  (m) => {
    m.pop(R2);
    indexFrom(m, pointer, R2);
  };

const pushSlot = (locate: Locate) => (m: Stepper) => {
  locate(m);
  m.asm.load(R0, m.slot(R1));
  m.push(R0);
};

const storeSlot = (locate: Locate, take: 'pop' | 'peek') => (m: Stepper) => {
  locate(m);
  m[take](R0);
  m.write(R1, R0);
};

const popBelowValue = (pointer: Memory) => (m: Stepper) => {
  m.pop(R0);
  fromStack(pointer)(m);
  m.write(R1, R0);
};

const restore = (pointer: Memory) => (m: Stepper) => {
  m.pop(R0);
  m.asm.compute(R0, '&=', SLOT_MASK);
  m.asm.store(pointer, R0);
};

function pushCopies(m: Stepper, value: Reg, count: Reg): void {
  m.asm.store(Job.value, value);
  repeat(m.asm, count, 'push copy', (asm) => {
    asm.load(R0, Job.value);
    new OperandStack(asm, m.target).push(R0);
  });
}

function logWords(m: Stepper, prefixed: boolean, count: Reg): void {
  m.asm.load(R3, State.tsp);
  m.asm.call(logStack(m.target, prefixed), SCRATCH, count, R3);
  m.asm.load(R1, Job.count);
  m.drop(R1);
  m.asm.when(R0, '!=', Outcome.Whole, () => raiseOverflow(m));
}

export const STACK: Meanings<Stepper> = {
  Push: (m) => m.push(OPERAND),
  Ros: (m) => m.drop(OPERAND),
  DupN: (m) => {
    m.pop(R0);
    pushCopies(m, R0, OPERAND);
  },
  Dup: (m) => {
    m.pop(R0);
    m.pop(R1);
    m.asm.compute(R1, '&=', 0xff, '+=', 1);
    pushCopies(m, R0, R1);
  },
  PushTspN: pushSlot(byOperand(State.tsp)),
  PushSbpN: pushSlot(byOperand(State.sbp)),
  PushTsp: pushSlot(fromStack(State.tsp)),
  PushSbp: pushSlot(fromStack(State.sbp)),
  PopTspN: storeSlot(byOperand(State.tsp), 'pop'),
  PopSbpN: storeSlot(byOperand(State.sbp), 'pop'),
  PopTsp: popBelowValue(State.tsp),
  PopSbp: popBelowValue(State.sbp),
  CopyTspN: storeSlot(byOperand(State.tsp), 'peek'),
  CopySbpN: storeSlot(byOperand(State.sbp), 'peek'),
  CopyTsp: storeSlot(fromStack(State.tsp), 'peek'),
  CopySbp: storeSlot(fromStack(State.sbp), 'peek'),
  SaveTsp: pushState(State.tsp),
  SaveSbp: pushState(State.sbp),
  RestoreTsp: restore(State.tsp),
  RestoreSbp: restore(State.sbp),
  LogN: (m) => logWords(m, false, OPERAND),
  Log: (m) => {
    m.pop(R2);
    m.asm.compute(R2, '&=', 0xffff);
    logWords(m, true, R2);
  },
};
