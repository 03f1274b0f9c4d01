import fs from 'node:fs';
import { UserError, tolerating } from '../../support/base/errors';
import { Btf } from './btf';
import { TypeTable } from './table';

const FOLDER = '/sys/kernel/btf';

let kernel: Btf | undefined;

export function hasKernelBtf(): boolean {
  return fs.existsSync(`${FOLDER}/vmlinux`);
}

/** The types of the running kernel, read once. */
export function kernelBtf(): Btf {
  if (kernel) return kernel;
  const bytes = tolerating(['ENOENT', 'EACCES'], () => fs.readFileSync(`${FOLDER}/vmlinux`));
  if (!bytes) {
    throw new UserError(
      `the kernel's type information (${FOLDER}/vmlinux) cannot be read; mount /sys, or boot a kernel built with CONFIG_DEBUG_INFO_BTF`,
    );
  }
  return (kernel = new Btf(new TypeTable(bytes, 'the kernel')));
}

/**
 * A module's types, from its `.BTF` section, which goes on from the running kernel's. A module built outside the
 * kernel's tree may go on from a `.BTF.base` of its own instead, which only names the kernel's structures.
 */
export function moduleBtf(name: string, section: Buffer, ownBase?: Buffer): Btf {
  if (!ownBase) return new Btf(new TypeTable(section, name, kernelBtf().table));
  return new Btf(new TypeTable(section, name, new TypeTable(ownBase, name)), kernelBtf());
}

/** Undefined if the module is not loaded, or has no type information. */
export function loadedModuleBtf(name: string): Btf | undefined {
  const bytes = tolerating(['ENOENT'], () => fs.readFileSync(`${FOLDER}/${name}`));
  return bytes && moduleBtf(name, bytes);
}
