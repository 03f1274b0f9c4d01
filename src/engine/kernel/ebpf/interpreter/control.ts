// Jumps, procedures and exceptions.
import { Exception, FATAL_EXCEPTIONS, MAX_CALL_DEPTH } from '../../../../model/program/machine';
import { Assembly, Comparison, R0, R1, R2, R3, R7, R8, Source, label } from '../asm/assembly';
import { Ending, Meanings } from '../machine';
import { Job, Probe, SCRATCH, State, advance, noteRaised, repeat } from '../scratch';
import { signExtend } from '../semantics/arithmetic';
import { keepAsLast, pushLastException } from '../semantics/common';
import { Level, NOWHERE, OPERAND, Stepper, loadIndex, openLevel, pointAtCurrentLevel, pointAtLevel } from './stepper';
import { logStackTrace } from './trace';

function useJump(m: Stepper): void {
  m.asm.load(R1, State.jumpsLeft);
  m.asm.when(R1, '==', 0, () => m.raise(Exception.MAX_JMPS, m.target.plan.settings.jmpMax, 0));
  advance(m.asm, State.jumpsLeft, -1);
}

function jump(m: Stepper): void {
  useJump(m);
  m.asm.store(State.pc, OPERAND);
}

const jumpIfTop = (comparison: Comparison) => (m: Stepper) => {
  m.peek(R0);
  signExtend(m, R0);
  m.asm.when(R0, comparison, 0, () => jump(m));
};

const setHandler = (handler: Source) => (m: Stepper) => {
  pointAtCurrentLevel(m.asm, R1);
  m.asm.store(Level.handler(R1), handler);
};

export const CONTROL: Meanings<Stepper> = {
  Jmp: jump,
  Jlt: jumpIfTop('s<'),
  Jle: jumpIfTop('s<='),
  Jgt: jumpIfTop('s>'),
  Jge: jumpIfTop('s>='),
  Jz: jumpIfTop('=='),
  Jnz: jumpIfTop('!='),
  Loop: (m) => {
    useJump(m);
    m.pop(R0);
    m.asm.compute(R0, '-=', 1);
    m.push(R0);
    m.asm.when(R0, '!=', 0, () => m.asm.store(State.pc, OPERAND));
  },
  Call: (m) => {
    const { asm } = m;
    asm.load(R1, State.depth);
    asm.when(R1, '>=', MAX_CALL_DEPTH, () => m.raise(Exception.CALL_STACK_OVERFLOW, MAX_CALL_DEPTH, 0));
    advance(asm, State.depth, 1);
    pointAtLevel(asm, R1);
    asm.load(R2, State.pc);
    openLevel(asm, R1, OPERAND, R2);
    asm.copy(Level.callerSbp(R1), State.sbp);
    asm.store(State.pc, OPERAND);
  },
  Ret: (m) => {
    const { asm } = m;
    asm.load(R2, State.depth);
    asm.when(R2, '==', 0, () => m.raise(Exception.CALL_STACK_OVERFLOW, 0, 0));
    advance(asm, State.depth, -1);
    pointAtLevel(asm, R2);
    asm.copy(State.pc, Level.returnTo(R2));
    asm.copy(State.sbp, Level.callerSbp(R2));
  },
  Sx: setHandler(OPERAND),
  Ux: setHandler(NOWHERE),
  Rx: (m) => {
    for (const part of [R0, R1, R2]) m.pop(part);
    noteRaised(m.asm, R0, R1, R2);
    m.asm.jump(m.reraising);
  },
};

/** Leaves the innermost handler, or NOWHERE, in `State.lastHandler`, and its depth in `Job.level`. */
function findHandler(asm: Assembly): void {
  asm.set(R1, State.depth, '+=', 1);
  repeat(asm, R1, 'find handler', (asm) => {
    asm.set(R2, State.depth, '-=', R1);
    asm.store(Job.level, R2);
    pointAtLevel(asm, R2);
    loadIndex(asm, R0, Level.handler(R2));
    asm.store(State.lastHandler, R0);
    asm.when(R0, '!=', NOWHERE, () => asm.return(1));
  });
}

/** Emits the tail of the step callback, to which every instruction that raises an exception jumps. */
export function emitRaising(m: Stepper): void {
  const { asm, target } = m;
  const [handler, depth] = [R7, R8];
  const decided = label();
  asm.place(m.raising);
  asm.load(R0, State.raised.code);
  asm.set(R1, Probe.exceptionMask, '&=', R0);
  asm.when(R1, '==', 0, () => {
    asm.compute(R0, '&=', FATAL_EXCEPTIONS);
    asm.when(R0, '==', 0, () => asm.return(0));
    asm.store(State.lastHandler, NOWHERE);
    asm.jump(decided);
  });
  asm.place(m.reraising);
  findHandler(asm);

  asm.place(decided);
  keepAsLast(asm);
  asm.load(depth, Job.level);
  if (target.plan.settings.autoStackTrace) asm.call(logStackTrace(target), SCRATCH);
  asm.load(handler, State.lastHandler);
  asm.when(handler, '==', NOWHERE, () => m.end(Ending.Fault));

  pushLastException(m);
  asm.store(State.pc, handler);
  asm.load(R3, State.depth);
  asm.when(depth, '!=', R3, () => {
    asm.store(State.depth, depth);
    asm.set(R1, depth, '+=', 1);
    pointAtLevel(asm, R1);
    asm.copy(State.sbp, Level.callerSbp(R1));
  });
  setHandler(NOWHERE)(m);
  asm.return(0);
}
