// What a handler needs of the agent, which runs it inside the target.
import { remembered } from '../../base/collections';
import { RunOptions } from '../../engine/engine';
import { effectsOf } from '../../plan/effects';
import { Plan, Site } from '../../plan/plan';
import { reachable } from '../../plan/reach';
import { runsCode } from '../../plan/roles';
import { Effects } from '../../program/effects';

export interface AgentNeeds {
  /** Why the agent cannot run it. */
  readonly obstacle?: string;
  /** It makes system calls: to check an address, to learn a name or an id, or to wait for a lock or the tracer. */
  readonly needsKernel: boolean;
  /** It may ask the tracer at every hit, which then costs as much as one at `int3`. */
  readonly asksOften?: boolean;
}

function obstacleIn({ writesRegisters, asksTracer }: Effects): string | undefined {
  return writesRegisters && asksTracer === 'often' ? 'its handler writes a segment, x87 or SSE register' : undefined;
}

function callsKernel({ mayFault, readsName, usesDataArea, asksTracer }: Effects): boolean {
  return mayFault || readsName || usesDataArea || asksTracer !== 'never';
}

export function agentNeeds({ code, places }: Plan, { fields }: RunOptions): (site: Site) => AgentNeeds {
  const logsIdentity = fields.includes('PROCNAME') || fields.includes('UID');
  const byStart = new Map<number, AgentNeeds>();
  const ofCode = (start: number): AgentNeeds => {
    const effects = reachable(code, [start]).map((index) => effectsOf(code[index]));
    return {
      obstacle: effects.map(obstacleIn).find(Boolean),
      needsKernel: logsIdentity || effects.some(callsKernel),
      asksOften: effects.some(({ asksTracer }) => asksTracer === 'often'),
    };
  };
  return (site) => {
    const own = runsCode(site) ? remembered(byStart, site.start, () => ofCode(site.start)) : { needsKernel: false };
    // `within` looks for a return address on a stack that may be gone.
    return places[site.place].within === undefined ? own : { ...own, needsKernel: true };
  };
}
