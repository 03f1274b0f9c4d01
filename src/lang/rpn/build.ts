// From a probe file to a bound program.
import { assemble } from './assemble';
import { Defines } from './defines';
import { MAX_ERRORS } from './limits';
import { UserError } from '../../support/base/errors';
import { WordBits } from '../../support/base/words';
import { withDownloads } from '../../binary/elf/debuginfod';
import { BoundProgram } from '../../model/program/binding';
import { Diagnostic, DiagnosticError, tooManyErrors } from '../../model/program/diagnostic';
import { defaultMaxProbes } from '../../model/program/operands';
import { Module } from '../../model/program/program';
import { bind } from '../../link/resolve/bind';
import { BindOptions, LocatedModule } from '../../link/resolve/interface';
import { locateModule } from '../../link/resolve/locate';

export interface BuildOptions extends Omit<BindOptions, 'maxProbes'> {
  readonly maxProbes?: number;
  readonly defines: Defines;
  /** Refuse a user module that is not there yet. */
  readonly mustExist: boolean;
}

/** Throws a DiagnosticError with all of the file's errors: those of its text, and those of its symbols. */
export function compileFile(file: string, options: BuildOptions): { bound: BoundProgram; warnings: Diagnostic[] } {
  const { root, running, defines, mustExist } = options;
  let located: LocatedModule | undefined;
  const wordBitsOf = (module: Module): WordBits => {
    const found = locateModule(module, root, running);
    if (mustExist && module.type === 'user' && found.path === undefined) {
      throw new UserError(
        `${found.name} does not exist${root ? ` under ${root}` : ''}; build it first, or correct the name`,
      );
    }
    located = found;
    return found.wordBits;
  };
  const { program, diagnostics } = assemble(file, { defines, wordBitsOf });
  if (program === undefined || located === undefined) throw new DiagnosticError(diagnostics);

  const module = located;
  const maxProbes =
    options.maxProbes ??
    defaultMaxProbes(module.type === 'user' && module.path !== undefined ? module.name : undefined);
  const { binding, diagnostics: ofSymbols } = withDownloads(() => bind(program, module, { ...options, maxProbes }));
  const all = [...diagnostics, ...ofSymbols];
  const errors = all.filter(({ severity }) => severity === 'error');
  if (errors.length > MAX_ERRORS) {
    const last = { ...errors[MAX_ERRORS], message: tooManyErrors(MAX_ERRORS), hint: undefined };
    throw new DiagnosticError([...errors.slice(0, MAX_ERRORS), last]);
  }
  if (errors.length > 0) throw new DiagnosticError(all);
  return { bound: { program, binding }, warnings: all };
}
