// `--insert` and `--apply-ppdf`, which differ only in where the bound program comes from.
import fs from 'node:fs';
import path from 'node:path';
import { UsageError, UserError } from '../support/base/errors';
import { readPpdf } from '../model/ppdf/read';
import { BoundProgram } from '../model/program/binding';
import { keepModules } from '../link/resolve/user/kept-modules';
import { noteInheritedDescriptors } from '../engine/descriptors';
import { presentVersion } from '../run/installed/state/staleness';
import { CommandLine, isScoped, isScriptFile } from './options';
import { ExitStatus, notify } from './output';
import { checkSelection, recipeOf, selectedProbes, whyNoneIsSelected } from './recipe';

async function applyProgram(line: CommandLine, bound: BoundProgram): Promise<number> {
  if (bound.program.script !== undefined) return (await import('./script.js')).applyScript(line, bound);
  const recipe = recipeOf(line, bound);
  if (isScoped(line)) return (await import('./scoped.js')).runScoped(line, bound, recipe);
  return (await import('./insert.js')).insert(line, bound, recipe);
}

export async function insertFile(line: CommandLine): Promise<number> {
  noteInheritedDescriptors();
  keepModules();
  if (isScriptFile(line.operand)) return (await import('./script.js')).applyScript(line);
  const bound = (await import('./build.js')).compile(line);
  checkSelection([bound.program], line.options);
  return applyProgram(line, bound);
}

export async function applyPpdf(line: CommandLine): Promise<number> {
  const { operand, options } = line;
  if (fs.existsSync(`${operand}/`)) return applyFolder(line);
  const bound = readPpdf(operand);
  const { program } = bound;
  if (program.script !== undefined) return applyProgram(line, bound);
  checkSelection([program], options);
  // A package applies its PPDF at every install, so a PPDF whose probes are all off by default is no error.
  const isAllOff = !options['--group'] && !options['--type'] && selectedProbes(program, options).length === 0;
  if (!isAllOff || isScoped(line)) return applyProgram(line, bound);
  notify(`nothing is applied: ${whyNoneIsSelected(program, options)}`);
  return ExitStatus.Done;
}

/** A key that is equal for two programs on the same module, by whatever path they name it. */
function moduleKey({ program, binding }: BoundProgram): string {
  const file = program.module.type === 'user' ? presentVersion(binding.name) : undefined;
  return file ? `${file.device} ${file.inode}` : `${program.module.type} ${binding.name}`;
}

/** `--apply-ppdf DIRECTORY`. One bad file must not keep the others from being applied at boot. */
async function applyFolder(line: CommandLine): Promise<number> {
  const { operand: folder, options } = line;
  if (isScoped(line)) throw new UsageError(`a scoped run takes one PPDF, and ${folder} is a directory`);
  const statuses: number[] = [];
  const fail = (file: string, error: unknown): void => {
    if (!(error instanceof UserError)) throw error;
    notify(error.message.includes(file) ? error.message : `${file}: ${error.message}`);
    statuses.push(ExitStatus.Failed);
  };

  const programs = new Map<string, BoundProgram>();
  const names = fs.readdirSync(folder).filter((name) => /^[^.].*\.ppdf$/s.test(name));
  for (const name of names.sort()) {
    const file = path.join(folder, name);
    try {
      if (!presentVersion(file)) throw new UserError('it is not a regular file');
      programs.set(file, readPpdf(file));
    } catch (error) {
      fail(file, error);
    }
  }
  checkSelection(
    [...programs.values()].map(({ program }) => program),
    options,
  );

  const applied = new Set<string>();
  for (const [file, bound] of programs) {
    if (selectedProbes(bound.program, options).length === 0 && !isWantedScript(bound, line)) continue;
    // A second file for a module adds to the first.
    const merging = applied.has(moduleKey(bound)) && { '--merge': true, '--replace': undefined };
    try {
      const fileLine = { ...line, operand: file, options: { ...options, ...merging } };
      statuses.push(await applyProgram(fileLine, bound));
      applied.add(moduleKey(bound));
    } catch (error) {
      fail(file, error);
    }
  }
  if (statuses.every((status) => status === ExitStatus.Done)) return ExitStatus.Done;
  return applied.size > 0 ? ExitStatus.NotAllApplied : ExitStatus.Failed;
}

/** A script is applied unless groups or types are asked for: it has none, and its host unit may have no probe. */
function isWantedScript({ program }: BoundProgram, { options }: CommandLine): boolean {
  return program.script !== undefined && !options['--group'] && !options['--type'];
}
