// The options of stap(1) that are about its compiler, kernel module, cache and servers, none of which we have.
import fs from 'node:fs';
import os from 'node:os';
import { UsageError, tolerating } from '../../support/base/errors';
import { OptionTable } from '../option-parser';

const FLAGS = [
  ...['-b', '-k', '-P', '-u', '--all-modules', '--bpf', '--check-version', '--disable-cache', '--ldd'],
  ...['--poison-cache', '--remote-prefix', '--save-uprobes', '--sign-module', '--unprivileged'],
];
const WITH_VALUES = [
  ...['-B', '-d', '-R', '-s', '--modinfo', '--sysenv', '--tmpdir'],
  ...['as', 'cpu', 'fsize', 'nproc', 'stack'].map((resource) => `--rlimit-${resource}`),
];
const WITH_OPTIONAL_VALUES = [
  ...['--color', '--colour', '--download-debuginfo', '--privilege', '--prologue-searching'],
  ...['--use-server', '--use-server-on-error'],
];

/** An option that changes nothing if `fits` its value, and that we cannot honour otherwise. */
function onlyIf(fits: (value: string) => boolean, remedy: string): OptionTable[string] {
  const read = (value: string, option: string): void => {
    if (!fits(value)) throw new UsageError(`${option} ${value}: ${remedy}`);
  };
  return { takes: 'each', read };
}

function isRunningKernel(release: string): boolean {
  const real = (folder: string): unknown => tolerating(['ENOENT', 'ENOTDIR'], () => fs.realpathSync(folder)) ?? folder;
  return release === os.release() || real(release) === real(`/lib/modules/${os.release()}/build`);
}

const rows = (names: readonly string[], row: OptionTable[string]): OptionTable =>
  Object.fromEntries(names.map((name) => [name, row]));

/** They are accepted, but not offered by the shell completions. */
export const FOREIGN_OPTIONS: OptionTable = {
  ...rows(FLAGS, {}),
  ...rows(WITH_VALUES, { takes: 'each' }),
  ...rows(WITH_OPTIONAL_VALUES, { takes: 'attached' }),
  '-a': onlyIf((name) => /^(x86_64|amd64)$/.test(name), 'dprobes runs only on x86_64'),
  '-r': onlyIf(isRunningKernel, 'that is not the running kernel; for another, use "dprobes --build-ppdf --sym"'),
  '--remote': onlyIf((url) => url === 'direct://', 'no other host can be reached; use "ssh HOST dprobes-stap - <FILE"'),
};
