import fs from 'node:fs';
import { lazy } from '../../support/base/collections';
import { causeOf, errorCode, tolerating } from '../../support/base/errors';
import { loadTrialProgram } from './ebpf/abilities';
import { RejectedError } from './ebpf/asm/program';
import { Assessment, Cost, Engine, Finding, RunOptions } from '../engine';
import { namesOf } from '../../output/report/report';
import { Plan, refusing } from '../../model/plan/plan';
import { hasUprobeMulti } from '../../support/system/kernel';
import { exclusions, unsupported } from './abilities';
import { kernelFindings } from './attach/kernel-reports';
import { NO_UPROBES, uprobeEventType } from './attach/uprobe';
import { copyingHazard } from './code-copying';
import { createDataMap } from './data-map';
import { KernelProbes } from './probe-set';
import { shardingFor } from './sharding';
import { previewSites } from './sites/choose';
import { createVariablesMap } from './variables';

function isLockedDown(): boolean {
  const modes = tolerating(['ENOENT', 'EACCES'], () => fs.readFileSync('/sys/kernel/security/lockdown', 'utf8'));
  return modes?.includes('[confidentiality]') ?? false;
}

function whyNoEbpf(error: unknown): string {
  if (error instanceof RejectedError) {
    return 'the kernel refuses our eBPF programs; boot Linux 6.1 or later with CONFIG_BPF_EVENTS and out of lockdown';
  }
  return errorCode(error) === 'EPERM'
    ? 'this process may not use eBPF for tracing; give it CAP_SYS_ADMIN (in a container, --privileged)'
    : `eBPF does not work here (${causeOf(error)}); boot Linux 6.1 or later with CONFIG_BPF_SYSCALL`;
}

function obstacle(): string | undefined {
  if (process.geteuid?.() !== 0) {
    return 'the kernel engine needs root; use sudo, or probe one command of your own with "-- COMMAND" or --pid';
  }
  if (isLockedDown()) return 'kernel lockdown forbids probes; boot with lockdown=integrity, or use --engine process';
  try {
    fs.closeSync(createVariablesMap('dprobes_test'));
    loadTrialProgram();
    return undefined;
  } catch (error) {
    return `${whyNoEbpf(error)}, or use a scoped run with --engine process`;
  }
}

function slowPath(plans: readonly Plan[], options: RunOptions): string | undefined {
  const stepped = plans.flatMap((plan) =>
    [...previewSites(plan, options).sites]
      .filter(([, sites]) => sites.some((site) => site.stepped))
      .map(([place]) => plan.places[place]),
  );
  return stepped.length > 0 ? `the kernel single-steps each hit of ${namesOf(stepped)}` : undefined;
}

function assess(given: readonly Plan[], options: RunOptions): Assessment {
  const plans = given.map((plan) => refusing(plan, exclusions(plan)));
  return {
    unsupported: given.flatMap((plan) => unsupported(plan, options)),
    plans,
    cost: lazy(() => {
      const cause = plans.map(copyingHazard).find(Boolean);
      return { cost: cause === undefined ? Cost.Trap : Cost.Hazard, cause };
    }),
    slowPath: (prepared = plans) => slowPath(prepared, options),
    notes: () => undefined,
    preview: (unit) => previewSites(plans[unit], options),
  };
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

export const kernelEngine: Engine = {
  name: 'kernel',
  obstacle,
  assess,
  createArea: (shape, plans, host) => createDataMap(shape, shardingFor(shape, plans, host)),
  open: (request) => new KernelProbes(request),
  findings,
};
