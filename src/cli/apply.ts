// `--insert` and `--apply-ppdf`, which differ only in where the bound program comes from.
import { CommandLine, isScoped } from './options';
import { recipeOf } from './recipe';

export async function apply(line: CommandLine): Promise<number> {
  const bound =
    line.mode === '--insert'
      ? (await import('./build.js')).compile(line)
      : (await import('../ppdf/read.js')).readPpdf(line.operand);
  const recipe = recipeOf(line, bound.program);
  if (isScoped(line)) return (await import('./scoped.js')).runScoped(line, bound, recipe);
  return (await import('./insert.js')).insert(line, bound, recipe);
}
