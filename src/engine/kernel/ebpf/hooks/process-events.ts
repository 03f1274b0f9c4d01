// Decides whether a moment in a task's life is a hit of a process event.
//
// A task's program is gone when it ends, and has been replaced when it is seen to exec. So each place marks the tasks
// that it is about as they begin, and an end fires for a marked task. The mark also keeps a task that is new while the
// running ones are walked from beginning twice.
import { Assembly, Helper, Label, R0, R1, R6, at, label } from '../asm/assembly';
import { skipOutsideScope } from '../gate/gate';
import { runsProgram } from '../gate/program-path';
import { ProcessHook } from '../handlers';
import { Counter } from '../layout';
import { Target } from '../machine';
import { word } from '../maps';
import { Local } from '../scratch';
import { COUNTERS, HOOK_CONTEXT } from './body';
import { follow, followMember, offsetOf } from './task';

export const TASK_STORAGE_GET = 156;
const CREATE = 1;
/** The numbers of clone, fork, vfork and clone3. */
const CLONES = { 64: [56, 57, 58, 435], 32: [120, 2, 190, 435] };
const X32_CALL = 0x40000000;
/** Set in a thread's status during a call by the 32-bit convention. */
const TS_COMPAT = 2;

/** At `sys_exit`, whose arguments are the registers and the result: only a new task gets 0 from these calls. */
export function skipUnlessNewTask(asm: Assembly): void {
  const isNew = label();
  asm.load(R0, at(HOOK_CONTEXT, 8));
  asm.when(R0, '!=', 0, () => asm.return(0));
  asm.load(R0, at(HOOK_CONTEXT));
  followMember(asm, R0, 'pt_regs', 'orig_ax', 32);
  asm.set(R6, R0, '&=', ~X32_CALL);
  asm.call(Helper.currentTask);
  follow(asm, R0, offsetOf('task_struct', 'thread_info') + offsetOf('thread_info', 'status'));
  asm.compute(R0, '&=', TS_COMPAT);
  const among = (numbers: readonly number[]) => () => numbers.forEach((each) => asm.jumpIf(R6, '==', each, isNew));
  asm.when(R0, '==', 0, among(CLONES[64]), among(CLONES[32]));
  asm.return(0);
  asm.place(isNew);
}

/** The witness descends from us, as a command's processes do, and has a name of its own so that `pkill` spares it. */
function skipSignalWitness(asm: Assembly, skip: Label): void {
  const [name, other] = [Buffer.alloc(16), label()];
  name.write('signal-witness');
  asm.call(Helper.threadName, Local.temporary, name.length);
  for (const [index, half] of [Local.temporary, Local.temporaryEnd].entries()) {
    asm.load(R0, half);
    asm.move(R1, name.readBigUInt64LE(8 * index));
    asm.jumpIf(R0, '!=', R1, other);
  }
  asm.jump(skip);
  asm.place(other);
}

/** Skips the processes outside the run's target, and those that run another program. */
export function skipOtherProcesses(asm: Assembly, target: Target, program: string | undefined, skip: Label): void {
  if (target.processScope) skipOutsideScope(asm, target.processScope, skip);
  if (program === undefined)
    return target.processScope?.kind === 'descendants' ? skipSignalWitness(asm, skip) : undefined;
  asm.call(runsProgram(program));
  asm.jumpIf(R0, '==', 0, skip);
}

function skipOtherThreads(asm: Assembly, wantsLeader: boolean, skip: Label): void {
  asm.call(Helper.pidTgid);
  asm.set(R1, R0, '>>=', 32);
  asm.compute(R0, '<<=', 32, '>>=', 32);
  asm.jumpIf(R0, wantsLeader ? '!=' : '==', R1, skip);
}

/** Sets or clears the task's mark, and leaves the old one in R1. If there is no memory for a mark, a hit is missed. */
function exchangeMark(asm: Assembly, begun: number, isSet: boolean): void {
  asm.call(Helper.currentTaskTyped);
  asm.call(TASK_STORAGE_GET, { map: begun }, R0, 0, isSet ? CREATE : 0);
  const exchange = (): void => {
    const mark = at(R0, 0, 4);
    if (isSet) {
      asm.move(R1, 1);
      asm.atomic('fetchOr', mark, R1);
    } else {
      asm.load(R1, mark);
      asm.store(mark, 0);
    }
  };
  asm.when(R0, '!=', 0, exchange, () => {
    asm.move(R1, Number(isSet));
    if (isSet) asm.atomic('add', word(COUNTERS, Counter.missed), R1);
  });
}

/** Clobbers R6. */
export function admitProcessEvent(asm: Assembly, target: Target, hook: ProcessHook, skip: Label): void {
  const { trigger, moment, begun } = hook;
  const { event, program } = trigger;
  if (moment === 'syscall') return skipOtherProcesses(asm, target, program, skip);
  const [wasMarked, decided] = [R6, label()];
  skipOtherThreads(asm, !event.startsWith('thread'), skip);
  asm.move(wasMarked, 0);
  if (moment === 'exec' || moment === 'exit') {
    exchangeMark(asm, begun, false);
    asm.move(wasMarked, R1);
  }
  if (event.endsWith('begin')) {
    skipOtherProcesses(asm, target, program, skip);
    exchangeMark(asm, begun, true);
    return asm.jumpIf(R1, '!=', 0, skip);
  }
  if (moment !== 'exit') {
    skipOtherProcesses(asm, target, program, decided);
    exchangeMark(asm, begun, true);
  }
  asm.place(decided);
  if (moment === 'exec' || moment === 'exit') asm.jumpIf(wasMarked, '==', 0, skip);
  else asm.jump(skip);
}
