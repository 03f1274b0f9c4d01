// The sites in a function's callers that can have no uprobe. Without them its returns there count as missed, which is
// better than to refuse the place.
import { Plan, Site } from '../../../model/plan/plan';
import { isCallerRole } from '../../../model/program/binding';
import { decodeOne } from '../../../arch/x86/decode';
import { uprobeExclusion } from '../../../arch/x86/exclusions';
import { hasShadowStacks } from './kernel-faults';

export function withSafeCallers(plan: Plan, hasStacks = hasShadowStacks): Plan {
  const { wordBits } = plan.module;
  const dropped = new Set<Site>();
  // A return address is watched only together with the call that comes before it.
  const unguarded = new Set<string>();
  for (const site of plan.sites) {
    const { role, trigger, place } = site;
    if (!isCallerRole(role) || trigger.kind !== 'breakpoint') continue;
    const { address, bytes, companion } = trigger;
    const kills = wordBits === 64 && hasStacks() && decodeOne(bytes, address, wordBits).flow === 'call';
    if (!kills && uprobeExclusion(bytes, wordBits) === undefined) continue;
    dropped.add(site);
    if (role === 'discard') unguarded.add(`${place} ${companion} ${address + BigInt(bytes.length)}`);
  }
  if (dropped.size === 0) return plan;
  const isUnguarded = ({ role, trigger, place }: Site): boolean =>
    role === 'afterCall' &&
    trigger.kind === 'breakpoint' &&
    unguarded.has(`${place} ${trigger.companion} ${trigger.address}`);
  return { ...plan, sites: plan.sites.filter((site) => !dropped.has(site) && !isUnguarded(site)) };
}
