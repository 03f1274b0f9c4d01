// From a stored program to a plan for its engine.
import fs from 'node:fs';
import { checkCgroupNames } from '../../../engine/kernel/ebpf/gate/cgroup';
import { tryElf } from '../../../binary/elf/file';
import { fingerprintOf } from '../../../binary/elf/fingerprint';
import { exclusions, unsupported } from '../../../engine/kernel/abilities';
import { Plan, refusing } from '../../../model/plan/plan';
import { Binding, BoundProgram, Refusal } from '../../../model/program/binding';
import { DiagnosticError, Position } from '../../../model/program/diagnostic';
import { Probe, Program } from '../../../model/program/program';
import { bind } from '../../../link/resolve/bind';
import { OtherBuildError, link } from '../../../link/resolve/link';
import { locateModule } from '../../../link/resolve/locate';
import { Recipe } from './registry';
import { checkTraceable, tracedPlan } from './traced';

type Source = NonNullable<Recipe['source']>;

export interface Planned {
  readonly bound: BoundProgram;
  readonly plan: Plan;
}

function checkSupport(plan: Plan, { format, allowCrashDump, filter, fastReturns, engine }: Recipe): void {
  checkCgroupNames(filter);
  if (engine === 'process') return checkTraceable(plan);
  const diagnostics = unsupported(plan, { fields: format.fields, stopCpus: false, allowCrashDump, fastReturns });
  if (diagnostics.length > 0) throw new DiagnosticError(diagnostics);
}

export function planFor(bound: BoundProgram, recipe: Recipe): Plan {
  const plan = link(bound, recipe);
  checkSupport(plan, recipe);
  return recipe.engine === 'process' ? tracedPlan(plan) : refusing(plan, exclusions(plan));
}

function unplaced(probes: readonly Probe[], probe: number, refusal?: Refusal): Plan['places'][number] {
  const { at, locationText, opcode, settings } = probes[probe];
  const known = opcode === 'any' ? undefined : opcode;
  return { probe, at, location: locationText, address: 0n, opcode: known, settings, oneOfSeveral: false, refusal };
}

/** For a file that is not there yet: a place for each probe, and no sites. What could never run is refused now. */
export function planWithoutFile({ program, binding }: BoundProgram, recipe: Recipe): Plan {
  const { probes, settings, code } = program;
  const module = { type: program.module.type, name: binding.name, wordBits: binding.wordBits };
  const places = recipe.probes.map((probe) => unplaced(probes, probe));
  const trigger = { kind: 'breakpoint', address: 0n, fileOffset: 0n, bytes: new Uint8Array() } as const;
  const sites = recipe.probes.map((probe, place) => ({
    place,
    role: 'hit' as const,
    start: probes[probe].handler.start,
    trigger,
  }));
  checkSupport({ module, settings, code, places, sites }, recipe);
  return { module, settings, code, places, sites: [] };
}

/** The symbol file, unless the build is new and the symbol file has not changed since the insert. */
function symbolFileFor({ name, buildId, places }: Binding, { symbolFile, readAtMs }: Source): string | undefined {
  if (symbolFile === undefined || places.length === 0) return symbolFile;
  const changedAt = fs.statSync(symbolFile, { throwIfNoEntry: false })?.ctimeMs;
  if (changedAt === undefined) return undefined;
  return changedAt > readAtMs || tryElf(name, fingerprintOf) === buildId ? symbolFile : undefined;
}

/** Resolves the files that `within` names as the inserting command did: its working directory and PATH are not ours. */
function withPaths(program: Program, { otherFiles }: Source): Program {
  const paths = new Map(otherFiles);
  const probes = program.probes.map((probe) => {
    const module = paths.get(probe.within?.module ?? '');
    return probe.within && module ? { ...probe, within: { ...probe.within, module } } : probe;
  });
  return { ...program, probes };
}

function resolveAgain({ program, binding }: BoundProgram, recipe: Recipe, source: Source): Planned {
  const symbolFile = symbolFileFor(binding, source);
  const located = locateModule({ ...program.module, name: binding.name });
  const found = bind(withPaths(program, source), located, { ...recipe, sourceDir: source.sourceDir, symbolFile });

  // A probe whose place or whose `within` is gone is refused alone; any other error leaves nothing that can be trusted.
  const errors = found.diagnostics.filter(({ severity }) => severity === 'error');
  const lineOf = ({ at }: { at: Position }): string => `${at.line} ${at.file}`;
  const causes = new Map(errors.map((error) => [lineOf(error), error.message]));
  const linesOf = (probe: Probe): string[] => [probe, ...(probe.within ? [probe.within] : [])].map(lineOf);
  const probeLines = new Set(program.probes.flatMap(linesOf));
  const others = errors.filter((error) => !probeLines.has(lineOf(error)));
  if (others.length > 0) throw new DiagnosticError(others);

  const causeFor = (probe: number): string | undefined =>
    linesOf(program.probes[probe])
      .map((line) => causes.get(line))
      .find(Boolean);
  const lost = recipe.probes.flatMap((probe) => {
    const cause = causeFor(probe);
    if (cause === undefined) return [];
    const refusal = { status: 'INVALID OFFSET', cause } as const;
    return [{ probe, name: program.probes[probe].locationText, address: 0n, refusal, sites: [], values: [] }];
  });
  const places = [...found.binding.places.filter(({ probe }) => causeFor(probe) === undefined), ...lost];
  const bound = { program, binding: { ...found.binding, places } };
  return { bound, plan: planFor(bound, recipe) };
}

/** Plans for the file that is there now. A program from source is resolved again for a new build; a PPDF never is. */
export function planForPresentFile(bound: BoundProgram, recipe: Recipe): Planned {
  const { source } = recipe;
  const wasNeverBound = bound.program.module.type === 'user' && bound.binding.places.length === 0;
  // A program with `within` is always resolved again: its binding lacks what the other files lacked last time.
  if (source && (wasNeverBound || source.otherFiles?.length)) return resolveAgain(bound, recipe, source);
  try {
    return { bound, plan: planFor(bound, recipe) };
  } catch (error) {
    if (source && error instanceof OtherBuildError) return resolveAgain(bound, recipe, source);
    throw error;
  }
}
