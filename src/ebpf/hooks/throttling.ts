// Counts the ticks that a clock loses while the kernel throttles it (kernel.perf_event_max_sample_rate). The event's
// count is the time for which its timer has run, so what it lacks of the time for which it was enabled is lost.
import { tickNanoseconds } from '../../system/tick';
import { Assembly, Helper, R0, R1, R2, R6, at, label } from '../asm/assembly';
import { Tally } from '../layout';
import { Target } from '../machine';
import { lookUp, word } from '../maps';
import { Local } from '../scratch';
import { HOOK_CONTEXT, Kept, TALLY } from './body';

/** In `struct bpf_perf_event_data`, after the registers. */
const SAMPLE_PERIOD = 21 * 8;
/** `struct bpf_perf_event_value`, over all three locals. */
const [COUNT, ENABLED, VALUE_SIZE] = [Local.temporary, Local.temporaryEnd, 24];
/** For each site and CPU: the time lost up to its last tick, and how much of that has made no whole period yet. */
const [LOST, REMAINDER, STATE_SIZE] = [at(R6), at(R6, 8), 16];

/** Runs at every tick, in scope or not, so that a tick answers only for the gap just before it. Changes R6. */
export function measureThrottling(asm: Assembly, { plan, privateMaps }: Target, kind: 'timer' | 'profile'): void {
  const done = label();
  asm.store(Kept.lostTicks, 0);
  asm.call(Helper.attachCookie, HOOK_CONTEXT);
  asm.store(Local.temporary, R0);
  lookUp(asm, R6, privateMaps.perCpuArray('clocks', STATE_SIZE, plan.sites.length), Local.temporary, done);
  asm.call(Helper.perfEventValue, HOOK_CONTEXT, COUNT, VALUE_SIZE);
  asm.jumpIf(R0, '!=', 0, done);
  asm.load(R1, COUNT);
  asm.set(R0, ENABLED, '-=', R1);
  asm.load(R1, LOST);
  // The two times are read a moment apart, so their difference wavers.
  asm.jumpIf(R0, 's<=', R1, done);
  asm.store(LOST, R0);
  asm.compute(R0, '-=', R1);
  // A busy CPU ends the throttling at its next jiffy. In the rest of a longer gap it was idle, and had no ticks to lose.
  if (kind === 'profile') asm.atMost(R0, Number(tickNanoseconds()));
  asm.load(R1, REMAINDER);
  asm.compute(R0, '+=', R1);
  asm.load(R1, at(HOOK_CONTEXT, SAMPLE_PERIOD));
  asm.set(R2, R0, '%=', R1);
  asm.store(REMAINDER, R2);
  asm.compute(R0, '/=', R1);
  asm.store(Kept.lostTicks, R0);
  asm.place(done);
}

export function countLostTicks(asm: Assembly): void {
  asm.load(R0, Kept.lostTicks);
  asm.when(R0, '!=', 0, () => asm.atomic('add', word(TALLY, Tally.missed), R0));
}
