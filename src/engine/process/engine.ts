// The process engine: one process tree, through ptrace, with no privileges. See docs/internals/process-engine.md.
import { lazy } from '../../support/base/collections';
import { DataArea } from '../data-area';
import { Assessment, Engine, Finding, RunOptions, ScopedTarget } from '../engine';
import { missingHelper } from '../helper';
import { currentRights, yamaObstacle } from '../rights';
import { Plan, refusing } from '../../model/plan/plan';
import { exclusions, unsupported } from './abilities';
import { costOf, slowPathOf } from './cost';
import { whyCodeIsUnwritable } from './fitness';
import { TracedProbes } from './probe-set';
import { notesOf, survey } from './survey';

function obstacleTo(target: 'command' | 'pid'): string | undefined {
  return missingHelper() ?? yamaObstacle(currentRights(), target);
}

function assess(given: readonly Plan[], options: RunOptions, target?: ScopedTarget): Assessment {
  const plans = given.map((plan) => refusing(plan, exclusions(plan)));
  return {
    unsupported: given.flatMap((plan) => unsupported(plan, target !== undefined)),
    plans,
    cost: lazy(() => costOf(plans, options, target)),
    slowPath: () => slowPathOf(plans, options),
    notes: (unit) => notesOf(survey(plans, options), unit),
  };
}

function finding(subject: string, detail: string | undefined): Finding {
  return { subject, available: detail === undefined, detail };
}

export const processEngine: Engine = {
  name: 'process',
  obstacle: () => obstacleTo('command'),
  assess,
  createArea: DataArea.inMemory,
  open: (request) => new TracedProbes(request),
  findings: () => [
    finding('probing a command that it starts', obstacleTo('command') ?? whyCodeIsUnwritable()),
    finding('probing a running process (--pid)', obstacleTo('pid') ?? whyCodeIsUnwritable()),
    finding(
      "probing other users' processes and set-uid programs",
      currentRights().mayTraceAny ? obstacleTo('pid') : 'that needs CAP_SYS_PTRACE; run as root',
    ),
  ],
};
