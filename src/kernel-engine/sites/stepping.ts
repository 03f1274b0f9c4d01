// Which uprobes cost a single step, and what the user is told of that.
import { append } from '../../base/collections';
import { WordBits } from '../../base/words';
import { SiteReport } from '../../engine/report';
import { Plan } from '../../plan/plan';
import { isKernelAtLeast } from '../../system/kernel';
import { isNop, isStepped } from '../../x86/exclusions';

/** Linux 6.16 emulates the long `nop`s too. */
export function costsStep(bytes: Uint8Array, wordBits: WordBits): boolean {
  return isStepped(bytes, wordBits) && !(isNop(bytes) && isKernelAtLeast(6, 16));
}

/** By place. The uprobe that sets a trampoline is shown once, as the return's. */
export function siteReports({ module, companions = [], sites }: Plan): Map<number, SiteReport[]> {
  const reports = new Map<number, SiteReport[]>();
  for (const { place, role, trigger } of sites) {
    if (trigger.kind !== 'breakpoint' || role === 'call') continue;
    const { address, bytes, companion, standsFor, isReturn } = trigger;
    append(reports, place, {
      address,
      role,
      stepped: costsStep(bytes, module.wordBits),
      ...(isReturn ? { trampoline: true } : standsFor && { moved: Number(address - standsFor.address) }),
      ...(companion !== undefined && { module: companions[companion].name }),
    });
  }
  return reports;
}
