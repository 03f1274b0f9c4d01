// The micro-instructions of plan/micro.ts. A step that returns 1 without setting an ending is an overrun.
import { Locks, MicroField, MicroOp, MicroRegister, TARGET_BITS } from '../../../../model/plan/micro';
import { NAME_SIZE } from '../../../../output/record/record';
import { Comparison, Helper, Operator, R0, R1, R2, R3, R4, R7, Reg, Size, at } from '../asm/assembly';
import { writeKernelSymbol, writeUserSymbol } from '../backtrace/find-symbol';
import { userFrame, writeUserStack } from '../backtrace/unwind';
import { sendPart } from '../hooks/records';
import { OPERAND, Stepper } from '../interpreter/stepper';
import { Ending, Meanings } from '../machine';
import { SCRATCH, State, advance, pointInto } from '../scratch';
import { signExtend } from '../semantics/arithmetic';
import { read } from '../semantics/memory';
import { compareBytes, hashBytes, measure } from './bytes';
import { copyConstant } from './constants';
import { takeLocks } from './lock';
import { dataOf, locate, named, numbered } from './memory';
import { leaveForLocks, takeSiteLocks } from './run';

type Meaning = (m: Stepper) => void;

const PREFIX_BYTES = 3;

function get({ asm }: Stepper, dst: Reg, name: keyof typeof MicroField): void {
  asm.load(dst, named(asm, name, dst));
}

/** Loads register `b` plus the constant field. Clobbers R0. */
function getSum(m: Stepper, dst: Reg, constant: 'n' | 'small' = 'n'): void {
  get(m, dst, 'b');
  m.asm.set(R0, OPERAND, 's>>=', MicroField[constant]);
  m.asm.compute(dst, '+=', R0);
}

/** Stores the result in register `d`. Clobbers R4. */
function give({ asm }: Stepper, value: Reg | number): void {
  asm.store(named(asm, 'd', R4), value);
}

function getPointer(m: Stepper, dst: Reg, name: keyof typeof MicroField): void {
  get(m, dst, name);
  locate(m.asm, m.target, dst);
}

/** Leaves a length in R2, and counts it towards the hit's work. */
function getLength(m: Stepper, from: 'sum' | 'n'): void {
  if (from === 'sum') getSum(m, R2);
  else get(m, R2, 'n');
  m.asm.when(R2, '>', dataOf(m.target).span, () => m.asm.return(1));
  m.asm.set(R0, R2, '>>=', 3);
  advance(m.asm, State.work, R0);
}

const arithmetic = (operator: Operator) => (m: Stepper) => {
  get(m, R1, 'a');
  getSum(m, R2);
  if (operator.includes('<<') || operator.includes('>>')) m.asm.compute(R2, '&=', 63);
  m.asm.compute(R1, operator, R2);
  give(m, R1);
};

const test = (comparison: Comparison) => (m: Stepper) => {
  get(m, R1, 'a');
  getSum(m, R2);
  m.asm.move(R3, 0);
  m.asm.when(R1, comparison, R2, () => m.asm.move(R3, 1));
  give(m, R3);
};

function jump({ asm }: Stepper): void {
  asm.set(R0, OPERAND, '>>=', MicroField.target, '&=', 2 ** TARGET_BITS - 1);
  asm.store(State.pc, R0);
}

const jumpIf = (comparison: Comparison) => (m: Stepper) => {
  get(m, R1, 'a');
  getSum(m, R2, 'small');
  m.asm.when(R1, comparison, R2, () => jump(m));
};

const access = (size: Size, way: 'load' | 'store') => (m: Stepper) => {
  get(m, R1, 'a');
  getSum(m, R2);
  m.asm.compute(R1, '+=', R2);
  locate(m.asm, m.target, R1);
  const [register, memory] = [named(m.asm, 'd', R2), at(R1, 0, size)];
  if (way === 'load') m.asm.copy(register, memory);
  else m.asm.copy(memory, register);
};

function lock(m: Stepper): void {
  const { asm, target } = m;
  if (target.sleepable && !target.locked) return leaveForLocks(asm);
  if (dataOf(target).shards) {
    getSum(m, R1);
    asm.when(R1, '==', Math.log2(Locks.areaIfFree), () => {
      takeLocks(asm, target, Locks.areaIfFree);
      asm.return(0);
    });
  }
  if (target.locked) return;
  takeSiteLocks(asm, target);
  asm.when(R0, '!=', 0, () => m.end(Ending.Missed));
}

function emit(m: Stepper): void {
  const { asm, target } = m;
  const { log } = target.scratch;
  const length = R7;
  getLength(m, 'sum');
  asm.when(R2, '>', log.limit - PREFIX_BYTES, () => asm.return(1));
  asm.move(length, R2);
  asm.set(R0, State.lp, '+=', length, '+=', PREFIX_BYTES);
  asm.when(R0, '>', log.limit, () => sendPart(asm, target));
  getPointer(m, R3, 'a');
  get(m, R2, 'd');
  asm.load(R1, State.lp);
  asm.set(R0, R1, '+=', length, '+=', PREFIX_BYTES);
  asm.store(State.lp, R0);
  asm.store(State.plp, R0);
  asm.load(R4, State.furthestLp);
  asm.when(R0, '>', R4, () => asm.store(State.furthestLp, R0));
  pointInto(asm, R1, log);
  asm.store(at(R1, 0, 1), R2);
  asm.store(at(R1, 1, 2), length);
  asm.compute(R1, '+=', PREFIX_BYTES);
  asm.call(Helper.readKernel, R1, length, R3);
}

const lookUpWith = (write: typeof writeUserSymbol) => (m: Stepper) => {
  getPointer(m, R2, 'a');
  get(m, R3, 'b');
  m.asm.set(R4, OPERAND, 's>>=', MicroField.n);
  m.asm.call(write(m.target), SCRATCH, R2, R3, R4);
  give(m, R0);
};

const MEANINGS: Record<MicroOp, Meaning> = {
  [MicroOp.Add]: arithmetic('+='),
  [MicroOp.Subtract]: arithmetic('-='),
  [MicroOp.Multiply]: arithmetic('*='),
  [MicroOp.Divide]: arithmetic('/='),
  [MicroOp.And]: arithmetic('&='),
  [MicroOp.Or]: arithmetic('|='),
  [MicroOp.Xor]: arithmetic('^='),
  [MicroOp.ShiftLeft]: arithmetic('<<='),
  [MicroOp.ShiftRight]: arithmetic('>>='),
  [MicroOp.ShiftSigned]: arithmetic('s>>='),
  [MicroOp.Less]: test('s<'),
  [MicroOp.Same]: test('=='),
  [MicroOp.IfSame]: jumpIf('=='),
  [MicroOp.IfNotSame]: jumpIf('!='),
  [MicroOp.IfLess]: jumpIf('s<'),
  [MicroOp.IfNotLess]: jumpIf('s>='),
  [MicroOp.IfBelow]: jumpIf('<'),
  [MicroOp.IfNotBelow]: jumpIf('>='),
  [MicroOp.Jump]: jump,
  [MicroOp.Call]: (m) => {
    m.asm.copy(named(m.asm, 'a', R1), State.pc);
    jump(m);
  },
  [MicroOp.Return]: (m) => m.asm.copy(State.pc, named(m.asm, 'a', R1)),
  [MicroOp.Push]: (m) => {
    getSum(m, R1);
    m.push(R1);
  },
  [MicroOp.Pop]: (m) => {
    m.pop(R1);
    signExtend(m, R1);
    give(m, R1);
  },
  [MicroOp.Load]: access(8, 'load'),
  [MicroOp.LoadByte]: access(1, 'load'),
  [MicroOp.Store]: access(8, 'store'),
  [MicroOp.StoreByte]: access(1, 'store'),
  [MicroOp.Copy]: (m) => {
    getLength(m, 'sum');
    getPointer(m, R1, 'd');
    getPointer(m, R3, 'a');
    m.asm.call(Helper.readKernel);
  },
  [MicroOp.Compare]: (m) => {
    getLength(m, 'n');
    getPointer(m, R3, 'a');
    getPointer(m, R4, 'b');
    compareBytes(m.asm, dataOf(m.target).span, R3, R4, R2);
    give(m, R0);
  },
  [MicroOp.Hash]: (m) => {
    getLength(m, 'sum');
    getPointer(m, R3, 'a');
    hashBytes(m.asm, dataOf(m.target).span, R3, R2);
    give(m, R0);
  },

  [MicroOp.Measure]: (m) => {
    getLength(m, 'sum');
    getPointer(m, R1, 'a');
    measure(m.asm);
    give(m, R0);
  },
  [MicroOp.Read]: (m) => {
    getLength(m, 'n');
    getPointer(m, R1, 'a');
    get(m, R3, 'b');
    read(m.asm, m.target);
    give(m, R0);
  },
  [MicroOp.Name]: (m) => {
    getPointer(m, R1, 'a');
    m.asm.call(Helper.threadName, R1, NAME_SIZE);
  },
  [MicroOp.Constant]: (m) => {
    getPointer(m, R1, 'a');
    get(m, R2, 'b');
    copyConstant(m.asm, m.target);
  },
  [MicroOp.KernelSymbol]: lookUpWith(writeKernelSymbol),
  [MicroOp.UserSymbol]: lookUpWith(writeUserSymbol),
  [MicroOp.Lock]: lock,
  [MicroOp.Emit]: emit,
  [MicroOp.Raise]: (m) => {
    get(m, R1, 'd');
    get(m, R2, 'a');
    get(m, R3, 'b');
    m.raise(R1, R2, R3);
  },
  [MicroOp.Stack]: (m) => {
    getPointer(m, R2, 'a');
    get(m, R3, 'b');
    m.asm.set(R4, OPERAND, 's>>=', MicroField.n);
    m.asm.call(writeUserStack(m.target), SCRATCH, R2, R3, R4);
    give(m, R0);
  },
  [MicroOp.Frame]: (m) => {
    get(m, R2, 'a');
    m.asm.set(R3, OPERAND, 's>>=', MicroField.n);
    m.asm.call(userFrame(m.target), SCRATCH, R2, R3);
    give(m, R0);
  },
};

export const MICROCODE: Meanings<Stepper> = {
  Micro: (m, op) => MEANINGS[op as MicroOp](m),
  MicroText: (m) => {
    const cursor = numbered(MicroRegister.cursor);
    m.asm.load(R1, cursor);
    advance(m.asm, cursor, 8, R2);
    locate(m.asm, m.target, R1);
    m.asm.store(at(R1), OPERAND);
  },
};
