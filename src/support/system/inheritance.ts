// What this process was started with, before Node changed it. native/launcher/start_node.cc notes what would be lost.
import fs from 'node:fs';
import os from 'node:os';
import { splitTerminated } from '../base/byte-strings';
import { tolerating } from '../base/errors';

const NOTE = 'DPROBES_INHERITED';
const HIDDEN = /^DPROBES_HIDDEN_(?=NODE_)/;

interface Inheritance {
  readonly ignoredSignals: bigint;
  readonly blockedSignals: bigint;
  readonly descriptorLimit: bigint;
  readonly descriptors: readonly number[];
}

/** Undefined if Node was started without the launcher. */
export function inheritance(): Inheritance | undefined {
  const [pid, ...values] = process.env[NOTE]?.split(' ') ?? [];
  if (Number(pid) !== process.pid) return undefined;
  const [ignoredSignals, blockedSignals, descriptorLimit, ...descriptors] = values.map(BigInt);
  return { ignoredSignals, blockedSignals, descriptorLimit, descriptors: descriptors.map(Number) };
}

/** As under `nohup`. */
export function ignoresHangUp(): boolean {
  return (((inheritance()?.ignoredSignals ?? 0n) >> BigInt(os.constants.signals.SIGHUP - 1)) & 1n) === 1n;
}

/** The command line's arguments, with every byte kept: see src/support/base/byte-strings.ts. */
export function ownArguments(): string[] {
  const given = process.argv.slice(2);
  if (!given.some((word) => word.includes('\ufffd'))) return given;
  const whole = splitTerminated(fs.readFileSync('/proc/self/cmdline'));
  // Node's --title overwrites /proc/self/cmdline.
  return whole.length > given.length && whole.at(1) !== '' ? whole.slice(-given.length) : given;
}

/** The environment that Node got, in their order and with every byte kept. */
export function ownEnvironment(): string[] {
  // A process that has capabilities from its file may not read its own /proc/self/environ.
  const bytes = tolerating(['EACCES'], () => fs.readFileSync('/proc/self/environ'));
  return bytes ? splitTerminated(bytes) : Object.entries(process.env).map((entry) => entry.join('='));
}

/** The environment that the launcher got. */
export function inheritedEnvironment(): string[] {
  return ownEnvironment()
    .filter((entry) => !entry.startsWith(`${NOTE}=`))
    .map((entry) => entry.replace(HIDDEN, ''));
}
