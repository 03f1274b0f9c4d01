// `--insert` and `--apply-ppdf`, which differ only in where the bound program comes from.
import { UserError } from '../base/errors';
import { sameInode } from '../plan/file-identity';
import { presentVersion } from '../state/staleness';
import { CommandLine, isScoped } from './options';
import { recipeOf } from './recipe';

function checkLogIsNoInput(log: string | undefined, inputs: readonly string[]): void {
  const existing = log === undefined ? undefined : presentVersion(log);
  for (const input of inputs) {
    const present = existing && presentVersion(input);
    if (present && sameInode(present, existing)) {
      throw new UserError(`the records would be appended to ${input}; name another place with --log-to`);
    }
  }
}

export async function apply(line: CommandLine): Promise<number> {
  const bound =
    line.mode === '--insert'
      ? (await import('./build.js')).compile(line)
      : (await import('../ppdf/read.js')).readPpdf(line.operand);
  const recipe = recipeOf(line, bound.program);
  const module = bound.program.module.type === 'user' ? [bound.binding.name] : [];
  checkLogIsNoInput(recipe.destination.path, [line.operand, ...module]);
  if (isScoped(line)) return (await import('./scoped.js')).runScoped(line, bound, recipe);
  return (await import('./insert.js')).insert(line, bound, recipe);
}
