// Scratch memory cannot belong to a CPU, since a handler may sleep or be preempted. So each hit claims a slot of a pool.
import os from 'node:os';
import { MapType, createMap } from '../../system/bpf';
import { Assembly, Helper, Label, R0, R1, R2, R7, R8, Routine, at, label } from '../asm/assembly';
import { Local, SCRATCH, ScratchLayout, State } from '../scratch';
import { lookUp } from './gate';

const MIN_SLOTS = 128;
/** Small slots are cheap, so there are more of them, up to this many bytes. */
const AFFORDABLE_BYTES = 4 << 20;
/** Each CPU starts its search this far from the last, so that in the usual case it reuses a slot that it has cached. */
const SLOTS_PER_CPU = 4;

export interface Pool {
  readonly map: number;
  readonly slots: number;
}

export function createPool({ size }: ScratchLayout): Pool {
  const slots = Math.max(MIN_SLOTS, os.cpus().length * SLOTS_PER_CPU, Math.floor(AFFORDABLE_BYTES / size));
  const map = createMap({ name: 'dprobes_pool', type: MapType.Array, keySize: 4, valueSize: size, entries: slots });
  return { map, slots };
}

function trySlot({ map, slots }: Pool): Routine {
  return {
    name: 'try slot',
    body: (asm) => {
      const [attempt, result] = [R7, R8];
      const taken = label();
      asm.move(attempt, R1);
      asm.move(result, R2);
      asm.call(Helper.processorId);
      asm.compute(R0, '*=', SLOTS_PER_CPU, '+=', attempt);
      asm.when(R0, '>=', slots, () => asm.compute(R0, '%=', slots));
      asm.store(Local.temporary, R0);
      lookUp(asm, SCRATCH, map, Local.temporary, taken);
      asm.move(R0, 0);
      asm.move(R1, 1);
      asm.atomic('compareExchange', State.claimed, R1);
      asm.jumpIf(R0, '!=', 0, taken);
      asm.store(at(result), SCRATCH);
      asm.return(1);
      asm.place(taken);
      asm.return(0);
    },
  };
}

export function claimScratch(asm: Assembly, pool: Pool, noneFree: Label): void {
  asm.store(Local.scratch, 0);
  asm.call(Helper.loop, pool.slots, trySlot(pool), Local.scratch, 0);
  asm.load(SCRATCH, Local.scratch);
  asm.jumpIf(SCRATCH, '==', 0, noneFree);
}

export function releaseScratch(asm: Assembly): void {
  asm.store(State.claimed, 0);
}
