import { Binding } from '../program/binding';
import { Diagnostic } from '../program/diagnostic';
import { Program } from '../program/program';
import { bindInKernel } from './kernel/entry';
import { LocatedModule } from './locate';
import { bindUserModule } from './user/bind';
import { FileSearch } from './user/locate';

export interface BindOptions extends FileSearch {
  readonly symbolFile?: string;
  readonly verifyOpcodes: boolean;
  /** The most places that one location may name. */
  readonly maxProbes: number;
  readonly sourceDir?: string;
  /** The program of a scoped run, where `within` looks for a function that the module lacks. */
  readonly executable?: string;
}

export interface BindResult {
  /** Incomplete if any diagnostic is an error. */
  readonly binding: Binding;
  readonly diagnostics: Diagnostic[];
}

/** Looks up all that a program names in its module. */
export function bind(program: Program, module: LocatedModule, options: BindOptions): BindResult {
  return (module.type === 'user' ? bindUserModule : bindInKernel)(program, module, options);
}
