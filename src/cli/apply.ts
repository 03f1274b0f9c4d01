// `--insert` and `--apply-ppdf`, which differ only in where the bound program comes from.
import fs from 'node:fs';
import { BoundProgram } from '../program/binding';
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
  if (isScriptFile(line.operand)) return (await import('./script.js')).applyScript(line);
  const bound = (await import('./build.js')).compile(line);
  checkSelection([bound.program], line.options);
  return applyProgram(line, bound);
}

export async function applyPpdf(line: CommandLine): Promise<number> {
  const { operand, options } = line;
  if (fs.existsSync(`${operand}/`)) return (await import('./apply-folder.js')).applyFolder(line, applyProgram);
  const bound = (await import('../ppdf/read.js')).readPpdf(operand);
  const { program } = bound;
  if (program.script !== undefined) return applyProgram(line, bound);
  checkSelection([program], options);
  // A package applies its file at every install, whatever that switches on.
  const isAllOff = !options['--group'] && !options['--type'] && selectedProbes(program, options).length === 0;
  if (!isAllOff || isScoped(line)) return applyProgram(line, bound);
  notify(`nothing is applied: ${whyNoneIsSelected(program, options)}`);
  return ExitStatus.Done;
}
