// Scratch memory cannot belong to a CPU, since a handler may sleep or be preempted. So each hit claims a pool's slot.
import { onlineCpus } from '../../../../support/system/kernel';
import { Assembly, Helper, Label, R0, R1, R2, R7, R8, Routine, Source, at, label } from '../asm/assembly';
import { Target } from '../machine';
import { lookUp } from '../maps';
import { Local, SCRATCH, State } from '../scratch';

const MIN_SLOTS = 128;
/** Small slots are cheap, so there are more of them, up to this many bytes. */
const AFFORDABLE_BYTES = 4 << 20;
/** Each CPU starts its search this many slots after the previous CPU, so it usually reuses a slot in its own cache. */
const SLOTS_PER_CPU = 4;

interface Pool {
  readonly map: number;
  readonly slots: number;
}

function poolOf({ scratch: { size }, privateMaps }: Target): Pool {
  const slots = Math.max(MIN_SLOTS, onlineCpus().length * SLOTS_PER_CPU, Math.floor(AFFORDABLE_BYTES / size));
  return { map: privateMaps.array('pool', size, slots), slots };
}

function trySlot(asm: Assembly, { map, slots }: Pool, attempt: Source, taken: Label): void {
  asm.call(Helper.processorId);
  asm.compute(R0, '*=', SLOTS_PER_CPU, '+=', attempt);
  asm.when(R0, '>=', slots, () => asm.compute(R0, '%=', slots));
  asm.store(Local.temporary, R0);
  lookUp(asm, SCRATCH, map, Local.temporary, taken);
  asm.move(R0, 0);
  asm.move(R1, 1);
  asm.atomic('compareExchange', State.claimed, R1);
  asm.jumpIf(R0, '!=', 0, taken);
}

function searching(pool: Pool): Routine {
  return {
    name: 'try slot',
    body: (asm) => {
      const [attempt, result] = [R7, R8];
      const taken = label();
      asm.move(attempt, R1);
      asm.move(result, R2);
      trySlot(asm, pool, attempt, taken);
      asm.store(at(result), SCRATCH);
      asm.return(1);
      asm.place(taken);
      asm.return(0);
    },
  };
}

export function claimScratch(asm: Assembly, target: Target, noneFree: Label): void {
  const pool = poolOf(target);
  const [taken, claimed] = [label(), label()];
  asm.store(Local.scratch, 0);
  // The first slot is nearly always free, so try it without the cost of `bpf_loop`.
  trySlot(asm, pool, 0, taken);
  asm.jump(claimed);
  asm.place(taken);
  asm.call(Helper.loop, pool.slots, searching(pool), Local.scratch, 0);
  asm.load(SCRATCH, Local.scratch);
  asm.jumpIf(SCRATCH, '==', 0, noneFree);
  asm.place(claimed);
}

export function releaseScratch(asm: Assembly): void {
  asm.store(State.claimed, 0);
}
