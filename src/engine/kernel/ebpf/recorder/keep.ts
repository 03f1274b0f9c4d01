import { Assembly, Helper, R0, R1, R2, R3, R6, R7, R8, R9, Routine, at, label } from '../asm/assembly';
import { Counter } from '../layout';
import { Target } from '../machine';
import { adjust } from '../maps';
import { Local, State } from '../scratch';
import { RECORD_AT, Recorder, Slot, Stamp, Tickets, findSlot, findTickets, restamp } from './slots';

/**
 * Only a recorder with fewer slots than concurrent writers needs more attempts. The record then counts as overwritten.
 */
const ATTEMPTS = 4;

/** Takes a record's address, its size and the key of its counters, and stores it over the oldest record. Gives 0. */
function keepRecord(recorder: Recorder): Routine {
  return {
    name: 'keep record',
    body: (asm) => {
      const [record, size, stamp, slot] = [R6, R7, R8, R9];
      const countersKey = Local.temporaryEnd;
      const [claimed, counted] = [label(), label()];
      asm.move(record, R1);
      asm.move(size, R2);
      asm.store(countersKey, R3);
      for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
        const taken = label();
        findTickets(asm, recorder, R0, taken);
        asm.move(stamp, 1);
        asm.atomic('fetchAdd', Tickets.next(R0), stamp);
        findSlot(asm, recorder, slot, stamp, taken);
        asm.compute(stamp, '+=', 1, '<<=', Stamp.Bits);
        asm.load(R0, Slot.stamp(slot));
        asm.jumpIf(R0, '>', stamp, taken);
        asm.set(R1, R0, '&=', Stamp.Busy);
        asm.jumpIf(R1, '!=', 0, taken);
        asm.set(R1, stamp, '|=', Stamp.Busy);
        restamp(asm, slot, taken);
        asm.jump(claimed);
        asm.place(taken);
      }
      adjust(asm, recorder.status, countersKey, [Counter.overwritten, 1]);
      asm.return(0);

      asm.place(claimed);
      asm.compute(R2, '&=', Stamp.Full);
      asm.when(R2, '!=', 0, () => {
        adjust(asm, recorder.status, Slot.countersKey(slot), [Counter.overwritten, 1]);
        asm.load(R0, Slot.countersKey(slot));
        asm.load(R1, { ...countersKey, size: 4 });
        asm.jumpIf(R0, '==', R1, counted);
        adjust(asm, recorder.status, Slot.countersKey(slot), [Counter.held, -1]);
      });
      adjust(asm, recorder.status, countersKey, [Counter.held, 1]);
      asm.place(counted);
      asm.copy(Slot.countersKey(slot), countersKey);
      asm.call(Helper.pidTgid);
      asm.compute(R0, '>>=', 32);
      asm.store(Slot.process(slot), R0);
      asm.atMost(size, recorder.room);
      asm.store(Slot.size(slot), size);
      asm.call(Helper.readKernel, at(slot, RECORD_AT), size, record);
      asm.compute(stamp, '|=', Stamp.Full);
      asm.store(Slot.stamp(slot), stamp);
      asm.return(0);
    },
  };
}

/** Sends the R3 bytes at R2 to the ring, or to the recorder if `State.keptAs` is set. R0 is 0 if there was room. */
export function output(asm: Assembly, { maps, recorder }: Target): void {
  const toRing = (): void => asm.call(Helper.ringOutput, { map: maps.ring }, R2, R3, 0);
  if (!recorder) return toRing();
  asm.load(R0, State.keptAs);
  asm.when(R0, '==', 0, toRing, () => asm.call(keepRecord(recorder), R2, R3, R0));
}
