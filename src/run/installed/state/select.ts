import fs from 'node:fs';
import path from 'node:path';
import { UserError } from '../../../support/base/errors';
import { globMatcher, isGlob } from '../../../support/base/glob';
import { sameInode } from '../../../model/plan/file-identity';
import { eventsOf } from '../../../model/program/event-names';
import { Installed, unitsOf } from './registry';
import { presentVersion } from './staleness';

function namesOf(program: Installed): string[] {
  return [program.name, program.path, ...program.spellings];
}

function baseNamesOf(program: Installed): string[] {
  return namesOf(program).map((name) => path.basename(name));
}

function isAt(program: Installed, typed: string): boolean {
  if (program.type === 'host') return [path.basename(typed), `${typed}.stp`].includes(program.name);
  if (program.type === 'kmod') {
    const stem = path.basename(typed).replace(/\.k?o(\.\w+)?$/, '');
    return program.name === stem.replaceAll('-', '_');
  }
  if (program.type === 'kernel') return typed.toLowerCase() === 'kernel';
  const [asked, present] = [presentVersion(typed), presentVersion(program.path)];
  if (asked && present) return sameInode(asked, present);
  return !fs.existsSync(typed) && [program.name, program.path].includes(path.resolve(typed));
}

function selectAmong(programs: readonly Installed[], typed: string): Installed[] {
  const tests: ((program: Installed) => boolean)[] = [
    (program) => isAt(program, typed),
    (program) => namesOf(program).includes(typed),
    (program) => baseNamesOf(program).includes(typed),
  ];
  const names = (some: readonly Installed[]): string => [...new Set(some.map(({ name }) => name))].join(', ');
  for (const test of tests) {
    const found = programs.filter(test);
    if (new Set(found.map(({ name }) => name)).size > 1)
      throw new UserError(`"${typed}" could mean ${names(found)}; give the whole path`);
    if (found.length > 0) return found;
  }
  const matches = globMatcher(typed);
  const found = isGlob(typed) ? programs.filter((each) => [...namesOf(each), ...baseNamesOf(each)].some(matches)) : [];
  if (found.length > 0) return found;
  const others = programs.length > 0 ? `there are probes on ${names(programs)}` : 'none is inserted';
  throw new UserError(`no probe program matches "${typed}"; ${others}`);
}

/**
 * The programs that `--name` means: by any path to the file, as a probe file spelt it, by base name, or by glob. A
 * script's units are selected only by the script's name, but the events of `--add` by their module too.
 */
export function selectPrograms(programs: readonly Installed[], typed: string): Installed[] {
  const named = programs.filter(
    ({ script, type }) => script === undefined || type === 'host' || eventsOf(script).length > 0,
  );
  const hostOf = (unit: Installed): Installed =>
    programs.find(({ type, dataId }) => type === 'host' && unit.script !== undefined && dataId === unit.dataId) ?? unit;
  return [...new Set(selectAmong(named, typed).map(hostOf))].flatMap((program) => unitsOf(program, programs));
}
