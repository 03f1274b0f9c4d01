// What the process engine cannot run, and where it must not probe.
import { refuseNeeds } from '../needs';
import { Plan, onlyProfiles } from '../../model/plan/plan';
import { Refusal } from '../../model/program/binding';
import { Diagnostic, Position } from '../../model/program/diagnostic';
import { Need } from '../../model/program/instructions';
import { registerNumbered } from '../../arch/x86/registers';
import { X87_SELECTORS } from '../../arch/x86/register-layout';
import { unsupportedInSamples } from './sampling';
import { isWatch } from './sites';

const DEBUG_REGISTERS = 4;
const USE_KERNEL_ENGINE = 'use the kernel engine, as root';

const LACKING: Partial<Record<Need, string>> = {
  task: `a process cannot see the kernel's task structure; ${USE_KERNEL_ENGINE}`,
  perfCounter: `the process engine reads no perf counters; ${USE_KERNEL_ENGINE}`,
  crashDump: `a process cannot crash the kernel; ${USE_KERNEL_ENGINE}`,
};

function errorAt(at: Position, message: string): Diagnostic {
  return { severity: 'error', at, message };
}

function unsupportedTriggers({ sites, places }: Plan, isScoped: boolean): Diagnostic[] {
  const byProbe = new Map<number, Diagnostic>();
  for (const { trigger, place } of sites) {
    const { at, probe } = places[place];
    if (isWatch(trigger) && trigger.access === 'io') {
      byProbe.set(probe, errorAt(at, '"watchpoint = io" cannot run: no present kernel lets a probe do it'));
    } else if (!isWatch(trigger) && trigger.kind !== 'breakpoint' && !(isScoped && trigger.kind === 'profile')) {
      byProbe.set(probe, errorAt(at, `the process engine has no ${trigger.kind} probes; ${USE_KERNEL_ENGINE}`));
    }
  }
  return [...byProbe.values()];
}

function unsupportedWrites({ code }: Plan): Diagnostic[] {
  return code.flatMap(({ op, operand, at }) => {
    const name = op === 'PopU' ? registerNumbered(Number(operand))?.name : undefined;
    return name && X87_SELECTORS[name]
      ? [errorAt(at, `"pop u, ${name}" cannot run: a 64-bit kernel does not keep it`)]
      : [];
  });
}

export function unsupported(plan: Plan, isScoped = false): Diagnostic[] {
  if (plan.module.type !== 'user' && !(isScoped && onlyProfiles(plan))) {
    const message = `the process engine cannot probe "modtype = ${plan.module.type}"; ${USE_KERNEL_ENGINE}`;
    return plan.places.slice(0, 1).map(({ at }) => errorAt(at, message));
  }
  return [
    ...unsupportedTriggers(plan, isScoped),
    ...refuseNeeds(plan, (need) => LACKING[need]),
    ...unsupportedWrites(plan),
    ...(isScoped ? unsupportedInSamples(plan) : []),
  ];
}

/** `int3`, `int1` and `int 3`: the tracer could not tell their SIGTRAP from that of its own breakpoints. */
function isBreakpointInstruction([first, second]: Uint8Array): boolean {
  return first === 0xcc || first === 0xf1 || (first === 0xcd && second === 3);
}

export function exclusions({ sites, places }: Plan): Map<number, Refusal> {
  const refusals = new Map<number, Refusal>();
  let watchpoints = 0;
  for (const { trigger, place } of sites) {
    if (trigger.kind === 'breakpoint' && isBreakpointInstruction(trigger.bytes)) {
      const cause = 'the instruction there is a breakpoint itself; probe the one before or after it';
      refusals.set(place, { status: 'EXCLUDED OPCODE', cause });
    }
    if (isWatch(trigger) && places[place].settings.maxHits !== 0n && ++watchpoints > DEBUG_REGISTERS) {
      const cause = `the processor has ${DEBUG_REGISTERS} debug registers, and earlier watchpoints take them all`;
      refusals.set(place, { status: 'DEBUG REG UNAVAIL', cause });
    }
  }
  return refusals;
}
