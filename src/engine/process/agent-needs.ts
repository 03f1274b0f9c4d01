// What a handler needs of the agent, which runs it inside the target.
import { RunOptions } from '../engine';
import { leadingToEffect } from '../../model/plan/effects';
import { Plan, Site, runsCode } from '../../model/plan/plan';
import { Effects } from '../../model/program/effects';

export interface AgentNeeds {
  /** Why the agent cannot run it. */
  readonly obstacle?: string;
  /** It makes system calls: to check an address, to learn a name or an id, or to wait for a lock or the tracer. */
  readonly needsKernel: boolean;
  /** It may need the tracer at every hit, which then costs as much as a hit of `int3`. */
  readonly asksOften?: boolean;
}

function writesSpecialRegister({ writesRegisters, asksTracer }: Effects): boolean {
  return writesRegisters && asksTracer === 'often';
}

function callsKernel({ mayFault, readsName, usesDataArea, asksTracer }: Effects): boolean {
  return mayFault || readsName || usesDataArea || asksTracer !== 'never';
}

export function agentNeeds({ code, places }: Plan, { fields }: RunOptions): (site: Site) => AgentNeeds {
  const logsIdentity = fields.includes('PROCNAME') || fields.includes('UID');
  const [writing, calling] = [writesSpecialRegister, callsKernel].map((test) => leadingToEffect(code, test));
  const asking = leadingToEffect(code, ({ asksTracer }) => asksTracer === 'often');
  const ofCode = (start: number): AgentNeeds => ({
    obstacle: writing.has(start) ? 'its handler writes a segment, x87 or SSE register' : undefined,
    needsKernel: logsIdentity || calling.has(start),
    asksOften: asking.has(start),
  });
  return (site) => {
    const own = runsCode(site) ? ofCode(site.start) : { needsKernel: false };
    // `within` looks for a return address on a stack that may have been unmapped, which takes a system call to check.
    return places[site.place].within === undefined ? own : { ...own, needsKernel: true };
  };
}
