// Reads from the probed files what the tracer needs to know: where jumps fit, and the names and symbols that it uses.
import fs from 'node:fs';
import path from 'node:path';
import { remembered } from '../../support/base/collections';
import { UserError, tolerating } from '../../support/base/errors';
import { Tag } from '../../binary/elf/dynamic';
import { RunOptions } from '../engine';
import { PatchedRange } from '../site-locks';
import { effectsOf } from '../../model/plan/effects';
import { identityOf, sameVersion } from '../../model/plan/file-identity';
import { ModuleFile, Plan, PlannedModule, startsOf } from '../../model/plan/plan';
import { reachable } from '../../model/plan/reach';
import { UserModule } from '../../link/resolve/user/module';
import { Jumps, chooseJumps } from './jumps';
import { TracedModule, tracedModules } from './sites';

export interface Surveyed extends TracedModule, Jumps {
  readonly file: ModuleFile;
  /** Its soname, or else its base name; empty for a program. */
  readonly libraryName: string;
  /** 0 unless it defines `__errno_location`, and a handler needs that. */
  readonly errnoFunction: bigint;
}

export function patchesOf({ instructions, jumps }: Surveyed): PatchedRange[] {
  return [...instructions.map(({ item }) => item), ...jumps];
}

function fileOf({ name, file }: PlannedModule): ModuleFile {
  if (!file) throw new UserError(`${name} does not exist; a scoped run needs the file before it starts`);
  return file;
}

function changedError({ name }: PlannedModule): UserError {
  return new UserError(`${name} has changed since it was read; run the command again`);
}

export function openModule({ module, file }: Surveyed): number {
  const fd = tolerating(['ENOENT'], () => fs.openSync(file.path, 'r'));
  if (fd !== undefined && sameVersion(identityOf(fs.fstatSync(fd, { bigint: true })), file.identity)) return fd;
  if (fd !== undefined) fs.closeSync(fd);
  throw changedError(module);
}

function surveyModule(traced: TracedModule, plans: readonly Plan[], options: RunOptions): Surveyed {
  const file = fileOf(traced.module);
  const module = UserModule.open(file.path);
  try {
    if (!sameVersion(identityOf(module.file.stats), file.identity)) throw changedError(traced.module);
    const dynamic = module.dynamic();
    const setsErrno = plans.some(({ code }) => code.some(({ op }) => op === 'SetErrno'));
    return {
      ...traced,
      ...chooseJumps(traced, module, plans, options),
      file,
      libraryName: dynamic.isLibrary ? (dynamic.texts(Tag.Soname).at(0) ?? path.basename(traced.module.name)) : '',
      errnoFunction: (setsErrno ? module.symbols.named('__errno_location').at(0)?.address : undefined) ?? 0n,
    };
  } finally {
    module.close();
  }
}

/** A cache: the choice of an engine and the run itself survey the same plans. */
const surveys = new WeakMap<readonly Plan[], { options: RunOptions; modules: Surveyed[] }>();

export function survey(plans: readonly Plan[], options: RunOptions): Surveyed[] {
  const make = (): Surveyed[] => tracedModules(plans).map((traced) => surveyModule(traced, plans, options));
  const known = remembered(surveys, plans, () => ({ options, modules: make() }));
  return known.options === options ? known.modules : make();
}

/** Whether some hit of a jump can end with a record for the agents' ring, other than by a fault. */
export function mayWriteRing({ instructions, reasons }: Surveyed, plans: readonly Plan[]): boolean {
  const jumped = instructions.flatMap((probed) => (reasons.has(probed) ? [] : probed.sites));
  return plans.some(({ code, places }, unit) => {
    const sites = jumped.filter((site) => site.unit === unit && !places[site.place].settings.inRing);
    return reachable(code, startsOf(sites)).some((index) => effectsOf(code[index]).records);
  });
}

/** For each place of the unit that has a breakpoint, "jump", or "int3: " and why some site of it has none. */
export function notesOf(modules: readonly Surveyed[], unit: number): Map<number, string> {
  const notes = new Map<number, string>();
  for (const { instructions, reasons } of modules) {
    for (const probed of instructions) {
      const reason = reasons.get(probed);
      for (const { place } of probed.sites.filter((site) => site.unit === unit)) {
        if (reason !== undefined) notes.set(place, `int3: ${reason}`);
        else if (!notes.has(place)) notes.set(place, 'jump');
      }
    }
  }
  return notes;
}
