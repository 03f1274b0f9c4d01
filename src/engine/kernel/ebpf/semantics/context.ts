// Instructions that tell about the hit. A prologue puts the values that a handler reads in `Area.context` beforehand.
import { Plan } from '../../../../model/plan/plan';
import { INSTRUCTIONS, InstructionName } from '../../../../model/program/instructions';
import { Exception } from '../../../../model/program/machine';
import { Operation } from '../../../../model/program/program';
import { Register, registerNumbered } from '../../../../arch/x86/registers';
import { FP, Helper, Memory, R0, R1, R2, at, label } from '../asm/assembly';
import { Machine, Meanings, Target } from '../machine';
import { Area, Job, MAX_FRAMES, SCRATCH, pointAt } from '../scratch';
import { pushWide } from './memory';

const FLAT_SELECTORS = [0x10, 0x18, 0x23, 0x2b, 0x33];

const READS: Partial<Record<InstructionName, readonly string[]>> = {
  PushTask: ['task'],
  PushFrame: ['frames'],
  PushPid: ['pid'],
  PushTid: ['tid'],
  PushUid: ['uid'],
  PushEvent: ['event'],
  PushAddress: ['bias'],
  Arm: ['bias'],
  Seg2lin: ['r fs', 'r gs', 'r fs_base', 'r gs_base'],
};

function registerOf(number: number): Register {
  const register = registerNumbered(number);
  if (!register) throw new Error(`there is no register ${number}`);
  return register;
}

function registerValue(plan: Plan, op: InstructionName, register: Register): string {
  return `${op === 'PushU' && plan.module.type !== 'user' ? 'u' : 'r'} ${register.container}`;
}

/** The names of the values that these instructions read. A register's is `r` or `u`, a space, and its container. */
export function contextRead(plan: Plan, code: Iterable<Operation>): string[] {
  const names = new Set<string>();
  for (const { op, operand } of code) {
    for (const name of READS[op] ?? []) names.add(name);
    if (op === 'PerfCount') names.add(`counter ${operand}`);
    if (INSTRUCTIONS[op].operand !== 'register') continue;
    const register = registerOf(Number(operand));
    if (register.kind !== 'float' && register.kind !== 'privileged') names.add(registerValue(plan, op, register));
  }
  return [...names];
}

export function contextValue(target: Target, name: string): Memory {
  return at(SCRATCH, Area.context + target.context.indexOf(name) * 8);
}

function pushFrom(m: Machine, memory: Memory): void {
  m.asm.load(R0, memory);
  m.push(R0);
}

const pushValue = (name: string) => (m: Machine) => pushFrom(m, contextValue(m.target, name));

/** Where `push r` or `push u` finds the register with this number. */
export function registerInContext(target: Target, op: InstructionName, number: number): Memory {
  const register = registerOf(number);
  const value = contextValue(target, registerValue(target.plan, op, register));
  return register.bytes === 2 || register.bytes === 4 ? { ...value, size: register.bytes } : value;
}

const pushRegister = (op: InstructionName) => (m: Machine, number: number) =>
  pushFrom(m, registerInContext(m.target, op, number));

function pushCounter(m: Machine): void {
  const { asm, target } = m;
  m.operand(R1);
  asm.move(R0, 0);
  for (const name of target.context.filter((each) => each.startsWith('counter '))) {
    asm.move(R2, BigInt(name.split(' ')[1]));
    if (target.wordSize === 4) asm.compute(R2, '<<=', 32, '>>=', 32);
    asm.when(R1, '==', R2, () => asm.load(R0, contextValue(target, name)));
  }
  m.push(R0);
}

function segmentToLinear(m: Machine): void {
  const { asm, target } = m;
  const [offset, selector] = [R0, R1];
  const done = label();
  m.pop(offset);
  m.pop(selector);
  for (const flat of FLAT_SELECTORS) asm.jumpIf(selector, '==', flat, done);
  const tryBase = (segment: string): void => {
    asm.load(R2, contextValue(target, `r ${segment}`));
    asm.when(selector, '==', R2, () => {
      asm.load(R2, contextValue(target, `r ${segment}_base`));
      asm.compute(offset, '+=', R2);
      asm.jump(done);
    });
  };
  // 64-bit programs set the base of fs and leave its selector 0.
  if (target.wordSize === 8) tryBase('fs');
  asm.when(selector, '!=', 0, () => {
    if (target.wordSize === 4) tryBase('fs');
    tryBase('gs');
  });
  m.raise(Exception.SEG_FAULT, selector, 0);
  asm.place(done);
  m.push(offset);
}

/** The context value `frames` is the number of frames that the kernel's unwinder gave. */
function pushFrame(m: Machine): void {
  const { asm } = m;
  m.pop(R1);
  asm.load(R2, contextValue(m.target, 'frames'));
  asm.move(R0, 0);
  asm.when(R1, '<', R2, () => {
    pointAt(asm, R1, Area.frames, 8, MAX_FRAMES - 1);
    asm.load(R0, at(R1));
  });
  m.push(R0);
}

/** The handler's own frame is on the kernel's stack: see `Local`. Through memory its address becomes a plain number. */
function pushStackPointer(m: Machine): void {
  m.asm.store(Job.value, FP);
  pushFrom(m, Job.value);
}

export const CONTEXT: Meanings = {
  PushR: pushRegister('PushR'),
  PushU: pushRegister('PushU'),
  PushTask: pushValue('task'),
  PerfCount: pushCounter,
  PushFrame: pushFrame,
  PushKsp: pushStackPointer,
  PushPid: pushValue('pid'),
  PushTid: pushValue('tid'),
  PushUid: pushValue('uid'),
  PushEvent: pushValue('event'),
  PushAddress: (m) => {
    m.operand(R0);
    m.asm.load(R1, contextValue(m.target, 'bias'));
    m.asm.compute(R0, '+=', R1);
    m.push(R0);
  },
  PushProcid: (m) => {
    m.asm.call(Helper.processorId);
    m.push(R0);
  },
  PushTime: (m) => {
    m.asm.call(Helper.monotonicTime);
    pushWide(m, R0);
  },
  Seg2lin: segmentToLinear,
};
