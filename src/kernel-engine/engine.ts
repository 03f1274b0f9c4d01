import fs from 'node:fs';
import { causeOf, errorCode, tolerating } from '../base/errors';
import { whyNot } from '../ebpf/abilities';
import { Engine, Finding, RunOptions } from '../engine/engine';
import { refuseNeeds } from '../engine/needs';
import { Plan } from '../plan/plan';
import { Refusal } from '../program/binding';
import { Diagnostic } from '../program/diagnostic';
import { hasUprobeMulti } from '../system/kernel-version';
import { uprobeExclusion } from '../x86/exclusions';
import { kernelFindings } from './attach/kernel-reports';
import { NO_UPROBES, uprobeEventType } from './attach/uprobe';
import { runScoped } from './scoped';
import { createVariablesMap } from './variables';

function isLockedDown(): boolean {
  const modes = tolerating(['ENOENT', 'EACCES'], () => fs.readFileSync('/sys/kernel/security/lockdown', 'utf8'));
  return modes?.includes('[confidentiality]') ?? false;
}

function obstacle(): string | undefined {
  if (process.geteuid?.() !== 0) {
    return 'the kernel engine needs root; use sudo, or probe one command of your own with "-- COMMAND" or --pid';
  }
  if (isLockedDown()) return 'kernel lockdown forbids probes; boot with lockdown=integrity, or use --engine process';
  try {
    fs.closeSync(createVariablesMap('dprobes_test'));
    return undefined;
  } catch (error) {
    const cause =
      errorCode(error) === 'EPERM'
        ? 'this process may not use eBPF; give it CAP_SYS_ADMIN (in a container, --privileged)'
        : `eBPF does not work here (${causeOf(error)}); boot Linux 6.1 or later with CONFIG_BPF_SYSCALL`;
    return `${cause}, or use a scoped run with --engine process`;
  }
}

function unsupported(plan: Plan, options: RunOptions): Diagnostic[] {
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
  return diagnostics;
}

function exclusions(plan: Plan): Map<number, Refusal> {
  const refusals = new Map<number, Refusal>();
  for (const { place, trigger } of plan.sites) {
    const cause = trigger.kind === 'breakpoint' ? uprobeExclusion(trigger.bytes, plan.module.wordBits) : undefined;
    if (cause !== undefined) refusals.set(place, { status: 'EXCLUDED OPCODE', cause });
  }
  return refusals;
}

function finding(subject: string, problem: string | undefined): Finding {
  return { subject, available: problem === undefined, detail: problem };
}

function findings(): Finding[] {
  const slowRemoval = 'uprobe_multi came with Linux 6.6; before it, each probe takes a moment to come out';
  return [
    finding('eBPF', obstacle()),
    finding('user modules', uprobeEventType() === undefined ? NO_UPROBES : undefined),
    finding('quick removal of many probes', hasUprobeMulti() ? undefined : slowRemoval),
    ...kernelFindings(),
  ];
}

export const kernelEngine: Engine = { name: 'kernel', obstacle, unsupported, exclusions, findings, run: runScoped };
