// `--insert` and `--apply-ppdf`, which differ only in where the bound program comes from.
import { CommandLine, isScoped, isScriptFile } from './options';
import { recipeOf } from './recipe';

export async function apply(line: CommandLine): Promise<number> {
  if (line.mode === '--insert' && isScriptFile(line.operand)) return (await import('./script.js')).applyScript(line);
  const bound =
    line.mode === '--insert'
      ? (await import('./build.js')).compile(line)
      : (await import('../ppdf/read.js')).readPpdf(line.operand);
  if (bound.program.script !== undefined) return (await import('./script.js')).applyScript(line, bound);
  const recipe = recipeOf(line, bound.program);
  if (isScoped(line)) return (await import('./scoped.js')).runScoped(line, bound, recipe);
  return (await import('./insert.js')).insert(line, bound, recipe);
}
