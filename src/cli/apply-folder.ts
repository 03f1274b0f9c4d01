// `--apply-ppdf DIRECTORY`. One bad file must not keep the others from being applied at boot.
import fs from 'node:fs';
import path from 'node:path';
import { UsageError, UserError } from '../base/errors';
import { readPpdf } from '../ppdf/read';
import { BoundProgram } from '../program/binding';
import { presentVersion } from '../state/staleness';
import { CommandLine, isScoped } from './options';
import { ExitStatus, notify } from './output';
import { checkSelection, selectedProbes } from './recipe';

/** The same for two programs that would be one module's. */
function moduleOf({ program, binding }: BoundProgram): string {
  const file = program.module.type === 'user' ? presentVersion(binding.name) : undefined;
  return file ? `${file.device} ${file.inode}` : `${program.module.type} ${binding.name}`;
}

export async function applyFolder(
  line: CommandLine,
  apply: (line: CommandLine, bound: BoundProgram) => Promise<number>,
): Promise<number> {
  const { operand: folder, options } = line;
  if (isScoped(line)) throw new UsageError(`a scoped run takes one PPDF, and ${folder} is a directory`);
  const statuses: number[] = [];
  const fail = (file: string, error: unknown): void => {
    if (!(error instanceof UserError)) throw error;
    notify(error.message.includes(file) ? error.message : `${file}: ${error.message}`);
    statuses.push(ExitStatus.Failed);
  };

  const programs = new Map<string, BoundProgram>();
  for (const name of fs
    .readdirSync(folder)
    .filter((each) => /^[^.].*\.ppdf$/s.test(each))
    .sort()) {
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
    const merging = applied.has(moduleOf(bound)) && { '--merge': true, '--replace': undefined };
    try {
      statuses.push(await apply({ ...line, operand: file, options: { ...options, ...merging } }, bound));
      applied.add(moduleOf(bound));
    } catch (error) {
      fail(file, error);
    }
  }
  if (statuses.every((status) => status === ExitStatus.Done)) return ExitStatus.Done;
  return applied.size > 0 ? ExitStatus.NotAllApplied : ExitStatus.Failed;
}

/** A script has no groups or types, and its host unit may have no probe. */
function isWantedScript({ program }: BoundProgram, { options }: CommandLine): boolean {
  return program.script !== undefined && !options['--group'] && !options['--type'];
}
