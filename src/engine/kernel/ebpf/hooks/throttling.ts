// Counts the ticks that a clock loses while the kernel throttles it (kernel.perf_event_max_sample_rate). The event's
// count is the time for which its timer has run, so the lost time is the enabled time less the count.
import { tickNanoseconds } from '../../../../support/system/kernel';
import { Assembly, Helper, Label, R0, R1, R2, R6, R7, at, label } from '../asm/assembly';
import { skipWhileOff } from '../gate/gate';
import { Counter } from '../layout';
import { Target } from '../machine';
import { lookUp, word } from '../maps';
import { Local, advance } from '../scratch';
import { COUNTERS, HOOK_CONTEXT } from './body';

/** In `struct bpf_perf_event_data`, after the registers. */
const SAMPLE_PERIOD = 21 * 8;
/** `struct bpf_perf_event_value`, over all three locals. */
const [COUNT, ENABLED, VALUE_SIZE] = [Local.temporary, Local.temporaryEnd, 24];
/** For each site and CPU: the time lost up to its last tick, and how much of that is not yet counted. */
const [LOST, UNCOUNTED, STATE_SIZE] = [at(R6), at(R6, 8), 16];

/** Points R6 at this site's and CPU's state. */
function findState(asm: Assembly, { plan, privateMaps }: Target, absent: Label): void {
  asm.call(Helper.attachCookie, HOOK_CONTEXT);
  asm.store(Local.temporary, R0);
  lookUp(asm, R6, privateMaps.perCpuArray('clocks', STATE_SIZE, plan.sites.length), Local.temporary, absent);
}

/** Leaves the whole periods in R0, and the rest in UNCOUNTED. */
function takeWholePeriods(asm: Assembly): void {
  asm.load(R0, UNCOUNTED);
  asm.load(R1, at(HOOK_CONTEXT, SAMPLE_PERIOD));
  asm.set(R2, R0, '%=', R1);
  asm.store(UNCOUNTED, R2);
  asm.compute(R0, '/=', R1);
}

/** Runs at every tick, whether or not it passes the gate. Clobbers R6 and R7. */
export function measureThrottling(asm: Assembly, target: Target, kind: 'timer' | 'profile'): void {
  const done = label();
  findState(asm, target, done);
  // If the gate depends on the task, lost ticks share the fate of the next tick. Drop those that the previous tick left
  // uncounted: it did not pass the gate.
  if (kind === 'profile' || target.scope.kind !== 'all' || target.filter !== undefined) takeWholePeriods(asm);
  asm.call(Helper.perfEventValue, HOOK_CONTEXT, COUNT, VALUE_SIZE);
  asm.jumpIf(R0, '!=', 0, done);
  asm.load(R1, COUNT);
  asm.set(R0, ENABLED, '-=', R1);
  asm.load(R1, LOST);
  // The two times are read a moment apart, so their difference wavers.
  asm.jumpIf(R0, 's<=', R1, done);
  asm.store(LOST, R0);
  asm.set(R7, R0, '-=', R1);
  // A busy CPU is unthrottled at its next jiffy. For the rest of a longer gap it was idle, and had no ticks to lose.
  if (kind === 'profile') asm.atMost(R7, Number(tickNanoseconds()));
  skipWhileOff(asm, target.maps.status, R2, done);
  advance(asm, UNCOUNTED, R7);
  asm.place(done);
}

/** Adds the lost ticks to `missed`. Clobbers R6. */
export function countLostTicks(asm: Assembly, target: Target): void {
  const done = label();
  findState(asm, target, done);
  takeWholePeriods(asm);
  asm.when(R0, '!=', 0, () => asm.atomic('add', word(COUNTERS, Counter.missed), R0));
  asm.place(done);
}
