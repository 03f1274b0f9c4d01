// The semaphores of USDT probes, which the kernel raises by their offset in the file.
import { PAGE_SIZE } from '../../support/base/words';
import { Breakpoint, Plan, Segment } from '../../model/plan/plan';
import { Refusal } from '../../model/program/binding';

type Semaphore = NonNullable<Breakpoint['semaphore']>;

const pageOf = (offset: bigint): bigint => offset / BigInt(PAGE_SIZE);

const SHARES_PAGE: Refusal = {
  status: 'EXCLUDED REGION',
  cause:
    'two writable segments map the page of its semaphore, and the kernel would raise a word in the wrong one; use a ' +
    'scoped run on the process engine, or link the file with -Wl,-z,separate-loadable-segments',
};

export const SEMAPHORE_CLASH: Refusal = {
  status: 'EXCLUDED REGION',
  cause:
    'another uprobe is on this nop, and the kernel cannot have one there that raises the USDT semaphore and one that ' +
    'does not; remove the other, or put both probes into one file',
};

/** The kernel uses the first writable mapping that has the offset. In a file from lld, that is RELRO's last page. */
function isMappedEarlier({ address, fileOffset }: Semaphore, segments: readonly Segment[]): boolean {
  const page = pageOf(fileOffset);
  return segments.some(
    (segment) =>
      segment.writable &&
      segment.fileSize > 0n &&
      pageOf(segment.fileOffset) <= page &&
      page <= pageOf(segment.fileOffset + segment.fileSize - 1n) &&
      segment.address - segment.fileOffset < address - fileOffset,
  );
}

/** The places whose semaphore the kernel would raise at the wrong address. */
export function semaphoreRefusals({ module, sites }: Plan): Map<number, Refusal> {
  const segments = module.file?.segments ?? [];
  const misplaced = sites.filter(
    ({ trigger }) => trigger.kind === 'breakpoint' && trigger.semaphore && isMappedEarlier(trigger.semaphore, segments),
  );
  return new Map(misplaced.map(({ place }) => [place, SHARES_PAGE]));
}

/** The kernel allows one semaphore for an instruction, so a plain probe on a USDT probe's `nop` must name it too. */
export function sharingSemaphores(plan: Plan): (breakpoint: Breakpoint) => Breakpoint {
  const semaphores = new Map<bigint, Semaphore>();
  for (const { trigger } of plan.sites) {
    if (trigger.kind === 'breakpoint' && trigger.semaphore) semaphores.set(trigger.fileOffset, trigger.semaphore);
  }
  return (breakpoint) =>
    breakpoint.semaphore || breakpoint.companion !== undefined
      ? breakpoint
      : { ...breakpoint, semaphore: semaphores.get(breakpoint.fileOffset) };
}
