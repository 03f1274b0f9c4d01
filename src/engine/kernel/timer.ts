// A timer in the kernel that switches a load off, with no process of ours alive and at no cost to a hit.
import { Helper, R6, R7, Routine, label } from './ebpf/asm/assembly';
import { ProgramType, runOnce } from './ebpf/asm/program';
import { TIMER_SIZE, timerTypes } from './ebpf/asm/types';
import { skipWhileOff } from './ebpf/gate/gate';
import { Control } from './ebpf/layout';
import { lookUp, word } from './ebpf/maps';
import { Local } from './ebpf/scratch';
import { MapType, createMap } from '../../support/system/bpf';

/** This clock keeps running while the machine is suspended. */
const CLOCK_BOOTTIME = 7;

/** The map's timer runs only while the map is pinned or open. */
export function createTimerMap(): number {
  const shape = { type: MapType.Array, keySize: 4, valueSize: TIMER_SIZE, entries: 1 };
  return createMap({ name: 'dprobes_timer', ...shape, types: timerTypes() });
}

function switchOff(status: number): Routine {
  return {
    name: 'switch off',
    body: (asm) => {
      const done = label();
      skipWhileOff(asm, status, R6, done);
      asm.store(word(R6, Control.enabled), 0);
      asm.place(done);
      asm.return(0);
    },
  };
}

/** Starts the timer, or changes its deadline. */
export function switchOffAfter(milliseconds: number, { timer, status }: { timer: number; status: number }): void {
  // Tracing programs may not use timers, so this one is a socket filter.
  const result = runOnce((asm) => {
    const absent = label();
    asm.store(Local.temporary, 0);
    lookUp(asm, R6, timer, Local.temporary, absent);
    // This fails harmlessly if the timer was initialised before.
    asm.call(Helper.timerInit, R6, { map: timer }, CLOCK_BOOTTIME);
    asm.call(Helper.timerSetCallback, R6, switchOff(status));
    asm.move(R7, BigInt(Math.ceil(Math.max(0, milliseconds))) * 1_000_000n);
    asm.call(Helper.timerStart, R6, R7, 0);
    asm.place(absent);
  }, ProgramType.SocketFilter);
  if (result !== 0) throw new Error(`bpf_timer_start gave ${result | 0}`);
}
