// What both commands do to their own process, at its start and at its end.
import fs from 'node:fs';
import { joinTerminated } from '../support/base/byte-strings';
import { tolerating } from '../support/base/errors';
import { NO_WASM_GUARD } from '../support/base/node-flags';
import { OWN_PROCESS_NAME } from '../engine/kernel/ebpf/layout';
import { inheritedStdio } from '../engine/descriptors';
import { ignoresHangUp, ownArguments, ownEnvironment } from '../support/system/inheritance';
import { addressOf, cString, syscall } from '../support/system/native';
import { limitOf, nameThreads } from '../support/system/processes';

const F_SETFD = 2;

/** Replaces this process with a Node that has `flag`, and the same descriptors, arguments and environment. */
function restartWith(flag: string): void {
  for (const fd of inheritedStdio()) if (fd !== 'ignore') syscall('fcntl', fd, F_SETFD, 0);
  const words = [process.argv0, flag, ...process.execArgv, process.argv[1], ...ownArguments()];
  const lists = [words, ownEnvironment()].map((list) => list.map((text) => joinTerminated([text])));
  const [argv, envp] = lists.map((list) => BigUint64Array.from([...list.map(addressOf), 0n]));
  syscall('execve', cString(process.execPath), argv, envp);
}

/** V8 reserves 10 GiB around WebAssembly's memory, too much under `ulimit -v`, unless Node starts with a flag. */
function fitAddressSpace(): void {
  if (process.execArgv.includes(NO_WASM_GUARD)) {
    // Pass the flag on to the daemon and every other Node that we start.
    process.env.NODE_OPTIONS = `${process.env.NODE_OPTIONS ?? ''} ${NO_WASM_GUARD}`;
  } else if (limitOf(process.pid, 'address space') < Infinity) {
    if (process.allowedNodeEnvironmentFlags.has(NO_WASM_GUARD)) restartWith(NO_WASM_GUARD);
  }
}

/** Sets up this process, and gives the command's arguments. */
export function enterProcess(): string[] {
  fitAddressSpace();
  nameThreads(OWN_PROCESS_NAME);
  const nothing = (): void => undefined;
  // Node's own signal handlers reset the terminal. Adding and removing a listener restores the default action instead.
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, nothing).off(signal, nothing);
  if (ignoresHangUp()) process.on('SIGHUP', nothing);
  return ownArguments();
}

/**
 * At its exit Node puts the standard descriptors back as it found them, unless they are closed. That would undo the
 * terminal settings of a probed command, and Node aborts if the terminal has gone. So close them first.
 */
export function leaveProcess(status: number): void {
  process.exitCode = status;
  process.once('exit', () => [0, 1, 2].forEach((fd) => tolerating(['EBADF', 'EIO'], () => fs.closeSync(fd))));
}
