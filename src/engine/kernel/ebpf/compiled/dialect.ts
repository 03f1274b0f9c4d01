// The instructions that are lowered differently for eBPF than for the process engine's agent.
import { Operand } from '../../../../link/jit/builder';
import { Dialect, Machine, Meaning, Parameters } from '../../../../link/jit/machine';
import { decode } from '../../../../link/jit/micro-meanings';
import { FIRST_REGISTER, HELD_LOCKS, special } from '../../../../link/jit/state';
import { Locks, MicroOp, MicroRegister, microOpIn } from '../../../../model/plan/micro';
import { INSTRUCTIONS, InstructionName } from '../../../../model/program/instructions';
import { FATAL_EXCEPTIONS } from '../../../../model/program/machine';
import { Operation } from '../../../../model/program/program';
import { Target } from '../machine';
import { MOST_STEPS } from '../micro/run';
import { State } from '../scratch';
import { contextValue, registerInContext } from '../semantics/context';
import { loadField, microRegister, passed, storeField } from './fields';
import { saveState } from './handover';

/** The verifier visits each instruction several times, and a jump reaches only 32,767 eBPF instructions. */
const MOST_INSTRUCTIONS = 2000;
const [LOG_END, PREVIOUS_LOG_END] = [special('logEnd'), special('previousLogEnd')];

/** Compiled code calls the interpreter's own code for these: see `callout` in blocks.ts. */
const CALLED_OUT: readonly InstructionName[] = ['Vfyrw', 'PushFrame', 'PushKsp', 'Flush', 'Disarm'];
const CALLED_OUT_RAISING: readonly InstructionName[] = [
  'PopMem8',
  'PopMem16',
  'PopMem32',
  'PopMem64',
  'Seg2lin',
  'Arm',
];
const CALLED_OUT_LOGGING: readonly InstructionName[] = ['LogMrf', 'LogStr', 'LogLv', 'LogGv', 'LogBacktrace'];
const MICRO_CALLED_OUT: readonly MicroOp[] = [
  MicroOp.Stack,
  MicroOp.Frame,
  MicroOp.Constant,
  MicroOp.KernelSymbol,
  MicroOp.UserSymbol,
];

function fault(m: Machine, code: Operand, [parm1, parm2]: Parameters): void {
  m.checkSteps();
  storeField(m, State.raised.code, code);
  storeField(m, State.raised.parm1, parm1);
  storeField(m, State.raised.parm2, parm2);
  m.setState('logEnd', m.get(LOG_END));
  m.end('fault');
}

function catchOrFault(m: Machine, code: Operand, parameters: Parameters): void {
  if (m.catchingDepth < 0) fault(m, code, parameters);
  else m.catch(code, parameters);
}

/**
 * False leaves the exception to the interpreter. That includes those for a script's outermost handler, which only
 * reports an error and is far too long to copy for each instruction that may raise one.
 */
function raise(m: Machine, code: number, parameters: Parameters, pops: number): boolean {
  const { plan, exceptionMask } = m.source;
  if (plan.settings.autoStackTrace || (code & exceptionMask) === 0 || (plan.data && m.catchingDepth === 0))
    return false;
  m.drop(pops);
  catchOrFault(m, code, parameters);
  return true;
}

function raiseAgain(m: Machine): void {
  if (m.source.plan.settings.autoStackTrace) return m.handOver();
  catchOrFault(m, m.pop(), [m.pop(), m.pop()]);
}

/** `code` is that of the exception in `State.raised`, or 0 if there is none. */
function raiseIfHeeded(m: Machine, code: Operand): void {
  const { exceptionMask } = m.source;
  m.when(m.test('ne', m.compute('and', code, exceptionMask | FATAL_EXCEPTIONS), 0), () => {
    const parameters = [loadField(m, State.raised.parm1), loadField(m, State.raised.parm2)] as const;
    m.when(m.test('ne', m.compute('and', code, FATAL_EXCEPTIONS & ~exceptionMask), 0), () =>
      fault(m, code, parameters),
    );
    catchOrFault(m, code, parameters);
  });
}

function withLog<Result>(m: Machine, append: () => Result): Result {
  storeField(m, State.lp, m.get(LOG_END));
  const result = append();
  m.set(LOG_END, loadField(m, State.lp));
  m.set(PREVIOUS_LOG_END, loadField(m, State.plp));
  return result;
}

function callOut(op: InstructionName): Meaning {
  const { pops, pushes } = INSTRUCTIONS[op];
  const mayRaise = !CALLED_OUT.includes(op);
  return (m, operand) => {
    if (mayRaise && m.source.plan.settings.autoStackTrace) return m.handOver();
    m.checkSteps();
    // Only `pop mem, u64` pops a varying count: an address and 64 bits.
    const count = pops === 'varies' ? 1 + 64 / m.wordBits : pops;
    for (let index = 0; index < count; index++) storeField(m, passed(index), m.pop());
    const run = (): Operand => m.emit('interpret', [], { operation: { op, operand } });
    const code = CALLED_OUT_LOGGING.includes(op) ? withLog(m, run) : run();
    if (mayRaise) raiseIfHeeded(m, code);
    if (pushes === 1) m.push(loadField(m, passed(0)));
  };
}

function callOutMicro(target: Target, m: Machine, operand: bigint): void {
  const { a, b, d } = decode(operand);
  const isRegister = (location: number): boolean => location !== FIRST_REGISTER + MicroRegister.zero;
  for (const location of new Set([a, b, d].filter(isRegister))) {
    storeField(m, microRegister(target, location - FIRST_REGISTER), m.get(location));
  }
  m.checkSteps();
  m.emit('interpret', [], { operation: { op: 'Micro', operand } });
  if (isRegister(d)) m.set(d, loadField(m, microRegister(target, d - FIRST_REGISTER)));
}

/** Whether this is a blocking `Lock`. The first one that a hit runs takes all the locks of its site. */
export function takesSiteLocks(operation?: Operation): boolean {
  if (operation?.op !== 'Micro') return false;
  const { op, n } = decode(operation.operand);
  return op === MicroOp.Lock && 1 << Number(n) !== Locks.areaIfFree;
}

/** A blocking `Lock` starts a block, since a uprobe's handler resumes at it in the loop that holds the locks. */
function lock(target: Target, m: Machine, operand: bigint): void {
  if (!takesSiteLocks({ op: 'Micro', operand })) return callOutMicro(target, m, operand);
  if (m.get(HELD_LOCKS).constant === 1n) return;
  m.splitBlock();
  callOutMicro(target, m, operand);
  m.set(HELD_LOCKS, 1);
}

export function dialectFor(target: Target): Dialect {
  const pushContext =
    (name: string): Meaning =>
    (m) =>
      m.push(loadField(m, contextValue(target, name)));
  const pushRegister =
    (op: InstructionName): Meaning =>
    (m, number) =>
      m.push(loadField(m, registerInContext(target, op, Number(number))));
  const calledOut = [...CALLED_OUT, ...CALLED_OUT_RAISING, ...CALLED_OUT_LOGGING];
  const meanings: Partial<Record<InstructionName, Meaning>> = {
    ...Object.fromEntries(calledOut.map((op) => [op, callOut(op)])),
    PushR: pushRegister('PushR'),
    PushU: pushRegister('PushU'),
    PushTask: pushContext('task'),
    PerfCount: (m, operand) => m.push(loadField(m, contextValue(target, `counter ${operand}`))),
    PushUid: pushContext('uid'),
    PushEvent: pushContext('event'),
    Rx: raiseAgain,
  };
  const plainMicro: Meaning = (m, operand) => callOutMicro(target, m, operand);
  const microMeanings: Partial<Record<MicroOp, Meaning>> = {
    ...Object.fromEntries(MICRO_CALLED_OUT.map((op) => [op, plainMicro])),
    [MicroOp.Emit]: (m, operand) => withLog(m, () => plainMicro(m, operand)),
    [MicroOp.Lock]: (m, operand) => lock(target, m, operand),
  };
  return {
    wordBits: target.wordSize === 4 ? 32 : 64,
    mostInstructions: MOST_INSTRUCTIONS,
    mostSteps: MOST_STEPS,
    meaningOf: ({ op, operand }) => (op === 'Micro' ? microMeanings[microOpIn(operand)] : meanings[op]),
    saveState: (m) => saveState(target, m),
    raise,
  };
}
