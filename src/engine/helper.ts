// Starts the programs that native/tracer and native/launcher build.
import { ChildProcess, IOType, spawn } from 'node:child_process';
import fs from 'node:fs';
import { builtFile, helperEnvironment, keepDescriptorsFromChildren, syscall } from '../support/system/native';

const HELPER = builtFile('dprobes-tracer');
const [F_GETFL, F_SETFL] = [3, 4];

type Stdio = readonly (IOType | number)[];

export function missingHelper(): string | undefined {
  return fs.existsSync(HELPER) ? undefined : `${HELPER} is missing; build it with "npm run build"`;
}

function start(file: string, [argv0, ...args]: readonly (string | number)[], stdio: Stdio, cwd?: string): ChildProcess {
  keepDescriptorsFromChildren();
  // Node makes a child's standard descriptors blocking, and with them those of all who share the open files.
  const shared = stdio.slice(0, 3).filter((fd) => typeof fd === 'number');
  const flags = shared.map((fd) => syscall('fcntl', fd, F_GETFL));
  const child = spawn(file, args.map(String), {
    argv0: String(argv0),
    env: helperEnvironment(),
    stdio: [...stdio],
    cwd,
  });
  for (const [index, fd] of shared.entries()) {
    if (flags[index] & fs.constants.O_NONBLOCK) syscall('fcntl', fd, F_SETFL, flags[index]);
  }
  return child;
}

export function startHelper(args: readonly (string | number)[], stdio: Stdio, cwd?: string): ChildProcess {
  return start(HELPER, [HELPER, ...args], stdio, cwd);
}

/** The first word chooses its job: see native/launcher/main.cc. */
export function startLauncherAs(words: readonly (string | number)[], stdio: Stdio): ChildProcess {
  return start(builtFile('dprobes'), words, stdio);
}
