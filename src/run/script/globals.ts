// The flags and globals in the data area through which a script and the process that runs it communicate.
import type * as ChildProcess from 'node:child_process';
import { createRequire } from 'node:module';
import { DataArea } from '../../engine/data-area';
import { BoundProgram } from '../../model/program/binding';
import { ByteString, DataShape } from '../../model/program/data';
import { AreaHeader, WORD, layOutData } from '../../model/program/data-layout';
import { tickNanoseconds } from '../../support/system/kernel';
import { jiffiesOffset, ownPidNamespace } from './own-process';

type Milestone = 'begun' | 'erred' | 'failed' | 'ended';

export function hasReached(area: DataArea, milestone: Milestone): boolean {
  return area.bytes[AreaHeader[milestone]] !== 0;
}

export function reach(area: DataArea, milestone: Milestone): void {
  area.bytes[AreaHeader[milestone]] = 1;
}

function rootOf({ shape }: DataArea, name: string): number | undefined {
  return layOutData(shape).variables.find((variable) => variable.name === name)?.root;
}

/** Sets the value of `target()`. Call it before any handler runs. */
export function setTarget(area: DataArea, pid: number): void {
  const root = rootOf(area, '$target');
  if (root !== undefined) area.bytes.writeBigInt64LE(BigInt(pid), root);
}

// Only host handlers use `$value`, one at a time and in this process, so it needs no lock.
export function setProcfsValue(area: DataArea, value: ByteString): void {
  const root = rootOf(area, '$value');
  if (root === undefined) return;
  const length = area.bytes.write(value.split('\0')[0], root + WORD, area.shape.stringMax - 1, 'latin1');
  area.bytes.writeBigInt64LE(BigInt(length), root);
}

export function procfsValue(area: DataArea): ByteString {
  const root = rootOf(area, '$value');
  if (root === undefined) return '';
  const length = Math.min(area.bytes.readUInt32LE(root), area.shape.stringMax - 1);
  return area.bytes.toString('latin1', root + WORD, root + WORD + length);
}

/** Node knows only the abbreviations that are used in its locale. */
function zoneName(): string {
  // Loading node:child_process takes a tenth of a small script's run, so it is loaded only here.
  const { execFileSync } = createRequire(__filename)('node:child_process') as typeof ChildProcess;
  return execFileSync('date', ['+%Z'], { encoding: 'latin1' }).trim();
}

/** What the tapsets need to know of this machine, by the global that holds it. */
const MACHINE_FACTS: ReadonlyMap<string, () => bigint | string> = new Map<string, () => bigint | string>([
  [
    '_wall_clock_offset',
    () => BigInt(Math.round((performance.timeOrigin + performance.now()) * 1000)) * 1000n - process.hrtime.bigint(),
  ],
  ['_zone_offset', () => BigInt(Math.round(-60 * new Date().getTimezoneOffset()))],
  ['_zone_name', zoneName],
  ['_tick_nanoseconds', tickNanoseconds],
  ['_jiffies_offset', jiffiesOffset],
  ['_runner_pid_namespace', ownPidNamespace],
  ['_runner_pid', () => BigInt(process.pid)],
  ['_runner_parent', () => BigInt(process.ppid)],
  ['_runner_uid', () => BigInt(process.getuid?.() ?? 0)],
  ['_runner_euid', () => BigInt(process.geteuid?.() ?? 0)],
  ['_runner_gid', () => BigInt(process.getgid?.() ?? 0)],
  ['_runner_egid', () => BigInt(process.getegid?.() ?? 0)],
]);

export function shapeOf({ program }: BoundProgram): DataShape {
  if (!program.data) throw new Error('a unit of a script has no data area');
  return program.data;
}

/** Whether a unit uses tapset/symbols.stp. Another's output may only happen to look like a placeholder. */
export function printsPlaceholders({ program }: BoundProgram): boolean {
  return program.data?.texts.some((text) => /^<(sym|mod)\w+ %p/.test(text)) ?? false;
}

/** Gives the MACHINE_FACTS to the host unit. They become initial values, so that `--getvars --reset` keeps them. */
export function withMachineFacts(host: BoundProgram): BoundProgram {
  const { data } = host.program;
  if (!data) return host;
  const declarations = data.declarations.map((declaration) => {
    const initial = MACHINE_FACTS.get(declaration.name)?.();
    const fits = declaration.keys.length === 0 && typeof initial === typeof declaration.initial;
    return initial !== undefined && fits ? { ...declaration, initial } : declaration;
  });
  return { ...host, program: { ...host.program, data: { ...data, declarations } } };
}
