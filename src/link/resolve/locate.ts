import { Module } from '../../model/program/program';
import { LocatedModule } from './interface';
import { locateKernelModule } from './kernel/locate';
import { locateUserModule } from './user/locate';
import type { RunningFiles } from './user/running';

/** Finds what a probe file's `name` means. `root` is a staging directory that stands for `/`. */
export function locateModule(module: Module, root?: string, running?: RunningFiles): LocatedModule {
  if (module.type !== 'user') return locateKernelModule(module, root);
  return locateUserModule(module.name, { root, running });
}
