// Finds a kernel module's file, and unpacks it if it is compressed.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { pathOfDescriptor } from '../../../support/base/descriptors';
import { UserError, causeOf, tolerating } from '../../../support/base/errors';
import { createMemoryFile } from '../../../support/system/native';

const SUFFIX = /\.k?o(?:\.(gz|xz|zst))?$/;
const UNPACKERS: Readonly<Record<string, { program: string; debianPackage: string }>> = {
  gz: { program: 'gzip', debianPackage: 'gzip' },
  xz: { program: 'xz', debianPackage: 'xz-utils' },
  zst: { program: 'zstd', debianPackage: 'zstd' },
};

export function isModulePath(name: string): boolean {
  return name.includes('/') || SUFFIX.test(name);
}

/** As the kernel spells it, from a name or a file's name. */
export function moduleNameOf(text: string): string {
  return path.basename(text).replace(SUFFIX, '').replaceAll('-', '_');
}

/** The file that `modprobe` would load into the running kernel. */
export function installedModule(name: string): string | undefined {
  const folder = `/lib/modules/${os.release()}`;
  const list = tolerating(['ENOENT', 'EACCES'], () => fs.readFileSync(`${folder}/modules.dep`, 'utf8')) ?? '';
  const listed = list.match(/^[^:\n]+/gm)?.find((file) => moduleNameOf(file) === name);
  const file = listed && path.resolve(folder, listed);
  return file && fs.existsSync(file) ? file : undefined;
}

/** A path at which the module's ELF file can be read for as long as this process lives. */
export function unpacked(file: string): string {
  const unpacker = UNPACKERS[SUFFIX.exec(file)?.[1] ?? ''];
  if (!unpacker) return file;
  const { program, debianPackage } = unpacker;
  const memory = createMemoryFile(0);
  const { error, status, signal } = spawnSync(program, ['-dc', '--', file], { stdio: ['ignore', memory, 'ignore'] });
  if (status === 0) return pathOfDescriptor(memory);
  fs.closeSync(memory);
  if (signal === 'SIGXFSZ') throw new UserError(`${file} is too large to unpack; raise "ulimit -f"`);
  throw new UserError(
    error
      ? `cannot run ${program} to unpack ${file} (${causeOf(error)}); install ${debianPackage}`
      : `${program} cannot unpack ${file}; it is unreadable, truncated or corrupt`,
  );
}
