// Finds what the `name` of a probe file for the kernel or a kernel module means.
import fs from 'node:fs';
import path from 'node:path';
import { UserError } from '../../../support/base/errors';
import { Module } from '../../../model/program/program';
import { isModuleLoaded } from '../../../support/system/kernel';
import { LocatedModule } from '../interface';
import { loadedBuildId, loadedModule } from './loaded-module';
import { ModuleFile } from './module-file';
import { ModuleImage } from './module-image';
import { installedModule, isModulePath, moduleNameOf } from './module-path';
import { checkName } from './symbols';

export function locateKernelModule({ type, name }: Pick<Module, 'type' | 'name'>, root?: string): LocatedModule {
  if (type === 'kernel') return { type, name: 'kernel', wordBits: 64 };
  if (isModulePath(name)) {
    const file = root === undefined ? path.resolve(name) : path.join(root, name);
    if (!fs.existsSync(file))
      throw new UserError(`there is no file ${file}; name the module's .ko, or give its name alone`);
    return { type, name: checkName(new ModuleFile(file).name), path: file, wordBits: 64 };
  }
  const plain = checkName(moduleNameOf(name));
  if (!isModuleLoaded(plain) && fs.existsSync(`/sys/module/${plain}`)) {
    throw new UserError(`${plain} is built into this kernel; use "modtype = kernel"`);
  }
  return { type, name: plain, wordBits: 64 };
}

/** The loaded module of this name, or else the one that `modprobe` would load. A file tells more than memory. */
export function localModule(name: string): ModuleImage | undefined {
  const installed = installedModule(name);
  const file = installed === undefined ? undefined : new ModuleFile(installed);
  if (!isModuleLoaded(name)) return file;
  return file?.buildId === loadedBuildId(name) ? file : loadedModule(name);
}
