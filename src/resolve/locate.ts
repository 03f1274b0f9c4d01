import { WordBits } from '../base/words';
import { Module, ModuleType } from '../program/program';
import { locateKernelModule } from './kernel/locate';
import { locateUserModule } from './user/locate';
import type { RunningFiles } from './user/running';

export interface LocatedModule {
  readonly type: ModuleType;
  /** Becomes `Binding.name`. */
  readonly name: string;
  /** The file to read; absent if a user module's path does not exist yet. */
  readonly path?: string;
  readonly wordBits: WordBits;
}

/** Finds what a probe file's `name` means. `root` is a staging directory that stands for `/`. */
export function locateModule(module: Module, root?: string, running?: RunningFiles): LocatedModule {
  if (module.type !== 'user') return locateKernelModule(module, root);
  return locateUserModule(module.name, { root, running });
}
