import { Program } from '../../model/program/program';
import { LocatedModule, BindOptions, BindResult } from './interface';
import { bindInKernel } from './kernel/entry';
import { bindUserModule } from './user/bind';

/** Looks up all that a program names in its module. */
export function bind(program: Program, module: LocatedModule, options: BindOptions): BindResult {
  return (module.type === 'user' ? bindUserModule : bindInKernel)(program, module, options);
}
