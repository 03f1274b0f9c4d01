// Which uprobes cost a single step, and what the user is told of that.
import { append } from '../../../support/base/collections';
import { WordBits } from '../../../support/base/words';
import { SiteReport } from '../../../output/report/report';
import { Plan } from '../../../model/plan/plan';
import { isKernelAtLeast } from '../../../support/system/kernel';
import { isNop, isStepped } from '../../../arch/x86/exclusions';

/** Linux 6.16 emulates the long `nop`s too. */
export function costsStep(bytes: Uint8Array, wordBits: WordBits): boolean {
  return isStepped(bytes, wordBits) && !(isNop(bytes) && isKernelAtLeast(6, 16));
}

/**
 * The sites of each place. The `call` site that goes with a return trampoline is at the same uprobe, and is left out.
 */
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
