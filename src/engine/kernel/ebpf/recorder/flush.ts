// Moves what the flight recorder holds to the ring, oldest first: for `flush`, `--snapshot` and a fatal signal.
import { Assembly, Helper, R0, R1, R2, R3, R6, R7, R8, R9, Routine, at, label } from '../asm/assembly';
import { skipWhileOff } from '../gate/gate';
import { followChain } from '../hooks/task';
import { Counter } from '../layout';
import { adjust } from '../maps';
import { Local } from '../scratch';
import { RECORD_AT, Recorder, Slot, Stamp, Tickets, findSlot, findTickets, restamp } from './slots';

const SIGNAL_BITS = 0x7f;

/** A loop callback. Its context is the first ticket, and the lowest ticket whose record is still being written. */
function flushSlot(recorder: Recorder): Routine {
  return {
    name: 'flush slot',
    body: (asm) => {
      const [context, ticket, stamp, slot] = [R6, R7, R8, R9];
      const [unfinished, done] = [label(), label()];
      asm.move(context, R2);
      asm.set(ticket, at(context), '+=', R1);
      findSlot(asm, recorder, slot, ticket, done);
      asm.set(stamp, ticket, '+=', 1, '<<=', Stamp.Bits);
      asm.set(R0, Slot.stamp(slot), '-=', stamp);
      asm.jumpIf(R0, 's<', 0, unfinished);
      asm.jumpIf(R0, '==', Stamp.Busy, unfinished);
      asm.jumpIf(R0, '!=', Stamp.Full, done);
      asm.compute(R0, '+=', stamp);
      asm.set(R1, stamp, '|=', Stamp.Busy);
      restamp(asm, slot, done);
      asm.load(R3, Slot.size(slot));
      asm.atMost(R3, recorder.room);
      asm.call(Helper.ringOutput, { map: recorder.ring }, at(slot, RECORD_AT), R3, 0);
      asm.when(R0, '!=', 0, () => adjust(asm, recorder.status, Slot.countersKey(slot), [Counter.ringFull, 1]));
      adjust(asm, recorder.status, Slot.countersKey(slot), [Counter.held, -1]);
      asm.store(Slot.stamp(slot), stamp);
      asm.return(0);
      asm.place(unfinished);
      asm.load(R0, at(context, 8));
      asm.when(ticket, '<', R0, () => asm.store(at(context, 8), ticket));
      asm.place(done);
      asm.return(0);
    },
  };
}

export function flushRecords(recorder: Recorder): Routine {
  return {
    name: 'flush records',
    body: (asm) => {
      const [tickets, next, count] = [R6, R7, R1];
      const done = label();
      findTickets(asm, recorder, tickets, done);
      asm.load(R0, Tickets.flushed(tickets));
      asm.load(next, Tickets.next(tickets));
      asm.set(count, next, '-=', R0);
      asm.atMost(count, recorder.slots);
      asm.set(R0, next, '-=', count);
      asm.store(Local.temporary, R0);
      asm.store(Local.temporaryEnd, next);
      asm.call(Helper.loop, count, flushSlot(recorder), Local.temporary, 0);
      asm.copy(Tickets.flushed(tickets), Local.temporaryEnd);
      asm.place(done);
      asm.return(0);
    },
  };
}

/** A loop callback whose context is a process id. It ends the loop at a record of that process. */
function seekProcess(recorder: Recorder): Routine {
  return {
    name: 'seek process',
    body: (asm) => {
      const other = label();
      asm.load(R6, at(R2));
      findSlot(asm, recorder, R0, R1, other);
      asm.set(R1, Slot.stamp(R0), '&=', Stamp.Full);
      asm.jumpIf(R1, '==', 0, other);
      asm.load(R1, Slot.process(R0));
      asm.when(R1, '==', R6, () => asm.return(1));
      asm.place(other);
      asm.return(0);
    },
  };
}

/**
 * The program for `sched_process_exit`. It flushes if a signal has killed a process that has a record in the recorder.
 */
export function flushAtFatalSignal(recorder: Recorder): Assembly {
  const asm = new Assembly();
  const done = label();
  skipWhileOff(asm, recorder.status, R6, done);
  asm.call(Helper.currentTask);
  followChain(asm, R0, 'task_struct.exit_code');
  asm.compute(R0, '&=', SIGNAL_BITS);
  asm.jumpIf(R0, '==', 0, done);
  asm.call(Helper.pidTgid);
  asm.compute(R0, '>>=', 32);
  asm.store(Local.temporary, R0);
  // With one round to spare, the count of rounds tells whether a record was found.
  asm.call(Helper.loop, recorder.slots + 1, seekProcess(recorder), Local.temporary, 0);
  asm.when(R0, '<=', recorder.slots, () => asm.call(flushRecords(recorder)));
  asm.place(done);
  asm.return(0);
  return asm;
}
