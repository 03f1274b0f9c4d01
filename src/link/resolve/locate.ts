import { UserError } from '../../support/base/errors';
import { isModuleLoaded } from '../../support/system/kernel';
import { FileType, tryElf } from '../../binary/elf/file';
import { Module } from '../../model/program/program';
import { LocatedModule } from './interface';
import { locateKernelModule } from './kernel/locate';
import { installedModule, moduleNameOf } from './kernel/module-path';
import { locateUserModule } from './user/locate';
import type { RunningFiles } from './user/running';

/** Finds what a probe file's `name` means. `root` is a staging directory that stands for `/`. */
export function locateModule(module: Module, root?: string, running?: RunningFiles): LocatedModule {
  if (module.type !== 'user') return locateKernelModule(module, root);
  return locateUserModule(module.name, { root, running });
}

/** A bare name is a file, a command or a library before it is a kernel module. */
export function moduleNamed(name: string, running?: RunningFiles): LocatedModule {
  if (name === 'kernel') return locateKernelModule({ type: 'kernel', name });
  const asKernelModule = (): LocatedModule => locateKernelModule({ type: 'kmod', name });
  if (/\.ko(\.\w+)?$/.test(name)) return asKernelModule();
  try {
    return locateUserModule(name, { running });
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    const isRelocatable = tryElf(name, ({ type }) => type === FileType.Relocatable);
    const plain = moduleNameOf(name);
    if (isRelocatable || (/^[\w-]+$/.test(name) && (isModuleLoaded(plain) || installedModule(plain))))
      return asKernelModule();
    throw error;
  }
}
