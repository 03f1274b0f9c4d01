import { Helper, R0, R1, R2, R3, R6, R7, R8, R9, Routine, at, label } from '../asm/assembly';
import { Tally } from '../layout';
import { adjust } from '../maps';
import { Local } from '../scratch';
import { RECORD_AT, Recorder, Slot, Stamp, Tickets, findSlot, findTickets, restamp } from './slots';

/** Only a recorder with fewer slots than there are writers uses them all. The record then counts as overwritten. */
const ATTEMPTS = 4;

/** Takes a record's address, its size and the key of its Tally, and puts it in the place of the oldest. Gives 0. */
export function keepRecord(recorder: Recorder): Routine {
  return {
    name: 'keep record',
    body: (asm) => {
      const [record, size, stamp, slot] = [R6, R7, R8, R9];
      const tallyRow = Local.temporaryEnd;
      const [claimed, counted] = [label(), label()];
      asm.move(record, R1);
      asm.move(size, R2);
      asm.store(tallyRow, R3);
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
      adjust(asm, recorder.status, tallyRow, [Tally.overwritten, 1]);
      asm.return(0);

      asm.place(claimed);
      asm.compute(R2, '&=', Stamp.Full);
      asm.when(R2, '!=', 0, () => {
        adjust(asm, recorder.status, Slot.tallyRow(slot), [Tally.overwritten, 1]);
        asm.load(R0, Slot.tallyRow(slot));
        asm.load(R1, { ...tallyRow, size: 4 });
        asm.jumpIf(R0, '==', R1, counted);
        adjust(asm, recorder.status, Slot.tallyRow(slot), [Tally.held, -1]);
      });
      adjust(asm, recorder.status, tallyRow, [Tally.held, 1]);
      asm.place(counted);
      asm.copy(Slot.tallyRow(slot), tallyRow);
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
