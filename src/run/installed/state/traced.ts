// What a command does for a program that is inserted with `--engine process`. It attaches only the start hold, a uprobe
// on the module's first instruction; the daemon's tracer puts the probes in. See docs/internals/process-engine.md.
import { UserError } from '../../../support/base/errors';
import { DynamicSection, Tag } from '../../../binary/elf/dynamic';
import { withElf } from '../../../binary/elf/file';
import { RunOptions } from '../../../engine/engine';
import { isLoadOf } from '../../../engine/patches';
import { isPatched } from '../../../engine/site-locks';
import { mapForAttaching } from '../../../engine/kernel/first-mapping';
import { LinkStore } from '../../../engine/kernel/link-store';
import { Loaded } from '../../../engine/kernel/load';
import { HoldRequest, attachHold, holdOffsetIn } from '../../../engine/kernel/start-hold';
import { Plan, refusing } from '../../../model/plan/plan';
import { exclusions, unsupported } from '../../../engine/process/abilities';
import { notesOf, survey } from '../../../engine/process/survey';
import { Refusal } from '../../../model/program/binding';
import { DiagnosticError } from '../../../model/program/diagnostic';
import { ORDERING_FIELD } from '../../script/transcript';
import { fieldsNeededBy } from '../../../output/sinks/open';
import { loadedFilesOf } from '../../../support/system/process-files';
import { processIds } from '../../../support/system/processes';
import { Recipe } from './registry';

const C_LIBRARY = /^(libc\.so|libc\.musl|ld-linux|ld-musl)/;
/** A library counts as mapped by nearly every process only if at least this many map it. */
const FEWEST_FOR_MAJORITY = 16;

const HELD_THERE: Refusal = {
  status: 'EXCLUDED REGION',
  cause: 'a starting process is held at this instruction; probe a later one, or use the kernel engine',
};

export function runOptionsFor({ destination, format, maxRate }: Recipe, isScript: boolean): RunOptions {
  const fields = [...fieldsNeededBy(destination.target, format.fields), ...(isScript ? [ORDERING_FIELD] : [])];
  return { fields, stopCpus: false, allowCrashDump: false, maxRate };
}

export function checkTraceable(plan: Plan): void {
  const diagnostics = unsupported(plan);
  if (diagnostics.length > 0) throw new DiagnosticError(diagnostics);
}

function holdOffsetOf({ module: { name, file } }: Plan): bigint {
  const offset = holdOffsetIn(file?.path ?? name);
  if (offset !== undefined) return offset;
  throw new UserError(
    `${name} runs no code when it is loaded, so no process can be held for its probes; use the kernel engine, or a scoped run`,
  );
}

/** The plan without the places that the process engine must not probe. */
export function tracedPlan(plan: Plan): Plan {
  const refusals = exclusions(plan);
  const held = holdOffsetOf(plan);
  for (const { place, trigger } of plan.sites) {
    const isOwn = trigger.kind === 'breakpoint' && trigger.companion === undefined;
    if (isOwn && trigger.fileOffset === held) refusals.set(place, HELD_THERE);
  }
  return refusing(plan, refusals);
}

/** Refuses a module that nearly every process maps, unless there is a filter: all of them would be held and traced. */
export function checkFilterIsEnough({ module: { name, file } }: Plan, { filter }: Recipe): void {
  if (filter !== undefined || file === undefined) return;
  const isCLibrary = withElf(file.path, (elf) =>
    new DynamicSection(elf).texts(Tag.Soname).some((each) => C_LIBRARY.test(each)),
  );
  const isInMost = (): boolean => {
    const loads = processIds()
      .map(loadedFilesOf)
      .filter((files) => files.length > 0);
    const isLibrary = withElf(file.path, (elf) => new DynamicSection(elf).isLibrary);
    const having = loads.filter((files) => files.some((each) => isLoadOf(each, name, file.identity)));
    return isLibrary && having.length >= FEWEST_FOR_MAJORITY && having.length > (loads.length * 3) / 4;
  };
  if (!isCLibrary && !isInMost()) return;
  throw new UserError(`nearly every process maps ${name}, and each would be traced; add --unit, --cgroup or --comm`);
}

export function notesFor(plan: Plan, options: RunOptions): Map<number, string> {
  return notesOf(survey([plan], options), 0);
}

interface TracedRequest extends HoldRequest {
  readonly plan: Plan;
  readonly options: RunOptions;
  readonly links: LinkStore;
  readonly fileFd?: number;
}

export async function loadTraced(request: TracedRequest): Promise<Loaded> {
  const { plan, options, links, fileFd } = request;
  if (plan.sites.length === 0 || fileFd === undefined) return { plan, notes: new Map(), programIds: [] };
  const notes = notesFor(plan, options);
  const offset = holdOffsetOf(plan);
  if (isPatched(fileFd, offset, 1)) {
    throw new UserError(
      `another run has patched the first instruction of ${plan.module.name}; try again when it has ended`,
    );
  }
  const unmap = await mapForAttaching(fileFd, plan.module.wordBits);
  try {
    return { plan, notes, programIds: [attachHold(request, fileFd, offset, links)] };
  } finally {
    await unmap();
  }
}
