// From a probe file to a bound program.
import { assemble } from '../assembler/assemble';
import { Defines } from '../assembler/defines';
import { MAX_ERRORS } from '../assembler/limits';
import { UserError } from '../base/errors';
import { WordBits } from '../base/words';
import { BoundProgram } from '../program/binding';
import { Diagnostic, DiagnosticError, tooManyErrors } from '../program/diagnostic';
import { Module } from '../program/program';
import { bind } from './bind';
import { BindOptions, LocatedModule } from './interface';
import { locateModule } from './locate';

export interface BuildOptions extends BindOptions {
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

  const { binding, diagnostics: ofSymbols } = bind(program, located, options);
  const all = [...diagnostics, ...ofSymbols];
  const errors = all.filter(({ severity }) => severity === 'error');
  if (errors.length > MAX_ERRORS) {
    const last = { ...errors[MAX_ERRORS], message: tooManyErrors(MAX_ERRORS), hint: undefined };
    throw new DiagnosticError([...errors.slice(0, MAX_ERRORS), last]);
  }
  if (errors.length > 0) throw new DiagnosticError(all);
  return { bound: { program, binding }, warnings: all };
}
