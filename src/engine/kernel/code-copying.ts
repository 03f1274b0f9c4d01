// A program that copies its code to huge pages copies a uprobe's `int3` too. The kernel knows of no probe in the copy,
// so the process dies of SIGTRAP, whether or not it is in the run's scope.
import { DynamicSection } from '../../binary/elf/dynamic';
import { ElfFile, tryElf } from '../../binary/elf/file';
import { Plan } from '../../model/plan/plan';
import { moduleAt } from './probed-file';

/** Node and Intel's large_page library keep the code that does the copying here, apart from the rest. */
const MOVER_SECTION = 'lpstub';
/** Telltale dynamic strings: libhugetlbfs, the start of the code that BOLT and HHVM move, and ClickHouse's mover. */
const MOVER_NAMES = ['libhugetlbfs.so', '__hot_start\0', 'remapExecutable'];

function mayCopyCode(file: ElfFile): boolean {
  if (file.section(MOVER_SECTION)) return true;
  const { strings } = new DynamicSection(file);
  return MOVER_NAMES.some((name) => strings.includes(name));
}

/** Why the plan's uprobes may kill a process, if one of its files shows signs of this. */
export function copyingHazard(plan: Plan): string | undefined {
  const probed = new Set(
    plan.sites.flatMap(({ trigger }) => (trigger.kind === 'breakpoint' ? [trigger.companion] : [])),
  );
  const copier = [...probed]
    .map((companion) => moduleAt(plan, companion))
    .find(({ name, file }) => tryElf(file?.path ?? name, mayCopyCode))?.name;
  return (
    copier &&
    `${copier} can copy its code to huge pages, as "node --use-largepages=on" does, and a process that does so with ` +
      "the kernel engine's probes in dies of SIGTRAP"
  );
}
