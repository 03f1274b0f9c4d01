// The process engine: one process tree, through ptrace, with no privileges. See docs/process-engine.md.
import { Engine, Finding } from '../engine/engine';
import { exclusions, unsupported } from './abilities';
import { missingHelper } from './helper';
import { currentRights, yamaObstacle } from './rights';
import { runScoped } from './run';
import { notesOf, survey } from './survey';

function obstacleTo(target: 'command' | 'pid'): string | undefined {
  return missingHelper() ?? yamaObstacle(currentRights(), target);
}

function finding(subject: string, detail: string | undefined): Finding {
  return { subject, available: detail === undefined, detail };
}

export const processEngine: Engine = {
  name: 'process',
  obstacle: () => obstacleTo('command'),
  unsupported,
  exclusions,
  notes: (plan, options) => notesOf(survey([plan], options), 0),
  run: (request) => runScoped(request),
  findings: () => [
    finding('probing a command that it starts', obstacleTo('command')),
    finding('probing a running process (--pid)', obstacleTo('pid')),
    finding(
      "probing other users' processes and set-uid programs",
      currentRights().mayTraceAny ? obstacleTo('pid') : 'that needs CAP_SYS_PTRACE; run as root',
    ),
  ],
};
