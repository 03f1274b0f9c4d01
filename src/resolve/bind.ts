import { Binding } from '../program/binding';
import { Diagnostic } from '../program/diagnostic';
import { Program } from '../program/program';
import { bindKernel } from './kernel/bind-kernel';
import { bindModule } from './kernel/bind-module';
import { LocatedModule } from './locate';
import { bindUserModule } from './user/bind';

export interface BindOptions {
  readonly symbolFile?: string;
  readonly root?: string;
  readonly verifyOpcodes: boolean;
  /** The most places that one location may name. */
  readonly maxProbes: number;
  readonly sourceDir?: string;
}

export interface BindResult {
  /** Incomplete if any diagnostic is an error. */
  readonly binding: Binding;
  readonly diagnostics: Diagnostic[];
}

/** Looks up all that a program names in its module. */
export function bind(program: Program, module: LocatedModule, options: BindOptions): BindResult {
  if (module.type === 'kernel') return bindKernel(program, options);
  if (module.type === 'kmod') return bindModule(program, module, options);
  return bindUserModule(program, module, options);
}
