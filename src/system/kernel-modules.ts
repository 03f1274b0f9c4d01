import fs from 'node:fs';

/** A module that is built into the kernel has a folder in sysfs too, but no state. */
export function isModuleLoaded(name: string): boolean {
  return fs.existsSync(`/sys/module/${name}/initstate`);
}
