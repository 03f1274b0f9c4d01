// Starts the program that native/tracer builds.
import { ChildProcess, StdioOptions, spawn } from 'node:child_process';
import fs from 'node:fs';
import { builtFile } from '../system/native';

const HELPER = builtFile('dprobes-tracer');

export function missingHelper(): string | undefined {
  return fs.existsSync(HELPER) ? undefined : `${HELPER} is missing; build it with "npm run build"`;
}

export function startHelper(args: readonly (string | number)[], stdio: StdioOptions): ChildProcess {
  return spawn(HELPER, args.map(String), { stdio });
}
