// The instructions that act on the thread that hit the probe.
import { BadOperand, Exception, LAST_SIGNAL, MAX_KERNEL_DELAY } from '../../../../model/program/machine';
import { Helper, R0, R1, R2, R6, R7, Routine, at } from '../asm/assembly';
import { Machine, Meanings } from '../machine';
import { Local } from '../scratch';

/** The most that `bpf_loop` allows. */
const MOST_ROUNDS = 1 << 23;

/** A round of `bpf_loop`, whose context is the time at which to stop. */
const HAS_TIME_COME: Routine = {
  name: 'has time come',
  body: (asm) => {
    asm.load(R6, at(R2));
    asm.call(Helper.monotonicTime);
    asm.when(R0, '<', R6, () => asm.return(0));
    asm.return(1);
  },
};

/** Takes the microseconds. */
const SPIN: Routine = {
  name: 'spin',
  body: (asm) => {
    asm.set(R6, R1, '*=', 1000);
    asm.call(Helper.monotonicTime);
    asm.compute(R0, '+=', R6);
    asm.store(Local.temporary, R0);
    asm.call(Helper.loop, MOST_ROUNDS, HAS_TIME_COME, Local.temporary, 0);
    asm.return(0);
  },
};

function delay(m: Machine): void {
  m.pop(R7);
  m.asm.when(R7, '>', MAX_KERNEL_DELAY, () => m.raise(Exception.INVALID_OPERAND, BadOperand.Delay, R7));
  m.asm.call(SPIN, R7);
}

/** The kernel refuses a signal to one of its own threads, to an exiting one, and to the first process. */
function signal(m: Machine): void {
  const { asm } = m;
  m.pop(R7);
  asm.move(R0, R7);
  asm.when(R7, '<=', LAST_SIGNAL, () => asm.call(Helper.signalThread, R7));
  asm.when(R0, '!=', 0, () => m.raise(Exception.INVALID_OPERAND, BadOperand.Signal, R7));
}

export const THREAD: Meanings = { Delay: delay, Signal: signal };
