// `vfyrw`, for a user module: the byte can be read, and its mapping allows writing.
import { Helper, R0, R2, R7, Routine } from '../asm/assembly';
import { findMapping, followMember } from '../backtrace/find-mapping';
import { Work, snapshotRoutine } from '../backtrace/work';
import { followChain } from '../hooks/task';
import { Meanings, Target } from '../machine';
import { SCRATCH } from '../scratch';
import { readValue } from './memory';

const MAY_WRITE = 0x2;
/** A byte that can be read has a mapping, but the search may miss it while another thread maps or unmaps. */
const SEARCHES = 3;

/** Takes an address, and gives 0 if it can be written. */
function testWritable(target: Target): Routine {
  return snapshotRoutine(target, 'test writable', (asm) => {
    asm.move(R7, R2);
    asm.when(R7, 's<', 0, () => asm.return(1));
    readValue(asm, target, R7, 1);
    asm.when(R0, '!=', 0, () => asm.return(1));
    asm.call(Helper.currentTask);
    followChain(asm, R0, 'task_struct.mm');
    asm.store(Work.space, R0);
    for (let search = 0; search < SEARCHES; search++) {
      asm.call(findMapping(target), SCRATCH, R7);
      asm.when(R0, '!=', 0, () => {
        followMember(asm, R0, 'vm_area_struct', 'vm_flags');
        asm.compute(R0, '&=', MAY_WRITE, '^=', MAY_WRITE, '/=', MAY_WRITE);
        asm.return(R0);
      });
    }
    asm.return(1);
  });
}

export const WRITABLE: Meanings = {
  Vfyrw: (m) => {
    m.pop(R2);
    m.asm.call(testWritable(m.target), SCRATCH, R2);
    m.push(R0);
  },
};
