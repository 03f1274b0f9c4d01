// What the kernel engine cannot run, and where it must not probe.
import { whyNot } from './ebpf/abilities';
import { RunOptions } from '../engine';
import { refuseNeeds } from '../needs';
import { Plan } from '../../model/plan/plan';
import { Refusal } from '../../model/program/binding';
import { Diagnostic } from '../../model/program/diagnostic';
import { uprobeExclusion } from '../../arch/x86/exclusions';
import { redZoneRefusals } from './red-zone';
import { semaphoreRefusals } from './semaphores';
import { withSafeCallers } from './sites/callers';
import { refuseFastReturns } from './sites/fast-returns';

export function unsupported(plan: Plan, options: RunOptions): Diagnostic[] {
  const diagnostics = refuseNeeds(plan, (need) =>
    need === 'crashDump' && !options.allowCrashDump
      ? 'it crashes the machine; give --allow-crash-dump if you mean that'
      : whyNot(need, plan),
  );
  for (const { place, trigger } of plan.sites) {
    if (!('access' in trigger) || trigger.access !== 'io') continue;
    const message = '"watchpoint = io" cannot run: no present kernel lets a probe do it';
    diagnostics.push({ severity: 'error', at: plan.places[place].at, message });
  }
  return options.fastReturns ? [...diagnostics, ...refuseFastReturns(plan)] : diagnostics;
}

export function exclusions(given: Plan): Map<number, Refusal> {
  const plan = withSafeCallers(given);
  const refusals = new Map([...semaphoreRefusals(plan), ...redZoneRefusals(plan)]);
  for (const { place, trigger } of plan.sites) {
    const cause = trigger.kind === 'breakpoint' ? uprobeExclusion(trigger.bytes, plan.module.wordBits) : undefined;
    if (cause !== undefined) refusals.set(place, { status: 'EXCLUDED OPCODE', cause });
  }
  return refusals;
}
