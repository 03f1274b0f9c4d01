// Inserted programs. These need root, as the command does.
import fs from 'node:fs/promises';
import os from 'node:os';
import path from 'node:path';
import type { Counters } from '../output/report/report';
import { writePpdf } from '../model/ppdf/write';
import type { BoundProgram, ProbeStatus } from '../model/program/binding';
import type { LogField } from '../output/record/record';
import type { LOG_TARGETS } from '../output/sinks/sink';
import { Outcome, Scope, runCommand } from './command';

/** Each is the option of `dprobes --insert` with the corresponding name. */
export interface InsertOptions extends Scope {
  readonly groups?: readonly string[];
  readonly types?: readonly string[];
  /** What to do if the module has a program already. By default that is an error. */
  readonly onConflict?: 'merge' | 'replace';
  readonly log?: readonly LogField[];
  readonly logTarget?: (typeof LOG_TARGETS)[number];
  readonly logTo?: string;
  readonly json?: boolean;
  readonly forSeconds?: number;
  readonly maxSizeBytes?: number;
  readonly maxRate?: number;
  readonly engine?: 'kernel' | 'process';
  readonly fastReturns?: boolean;
  readonly unit?: string;
  readonly cgroup?: string;
  readonly comm?: string;
}

export interface Selection extends Scope {
  /** A module's path, base name or glob. By default every module. */
  readonly name?: string;
}

export interface ProbeState extends Counters {
  readonly major: number;
  readonly minor: number;
  readonly location: string;
  readonly status: ProbeStatus;
  readonly cause?: string;
}

export interface ModuleState {
  readonly name: string;
  readonly locals: readonly bigint[];
  readonly probes: readonly ProbeState[];
}

export interface State {
  readonly globals: readonly bigint[];
  readonly modules: readonly ModuleState[];
}

interface StateJson {
  readonly global: string[];
  readonly modules: { name: string; local: string[]; probes: ProbeState[] }[];
}

/** Resolves when the probes are live. They stay until they are removed, even if this process ends. */
export async function insert(program: BoundProgram, options: InsertOptions = {}): Promise<Outcome> {
  const folder = await fs.mkdtemp(path.join(os.tmpdir(), 'dprobes-'));
  try {
    const ppdf = path.join(folder, 'program.ppdf');
    await fs.writeFile(ppdf, writePpdf(program));
    const flags = {
      '--apply-ppdf': ppdf,
      '--group': options.groups,
      '--type': options.types,
      '--merge': options.onConflict === 'merge',
      '--replace': options.onConflict === 'replace',
      '--log': options.log,
      '--log-target': options.logTarget,
      '--log-to': options.logTo,
      '--json': options.json,
      '--for': options.forSeconds === undefined ? undefined : `${options.forSeconds}s`,
      '--max-size': options.maxSizeBytes,
      '--max-rate': options.maxRate,
      '--engine': options.engine,
      '--fast-returns': options.fastReturns,
      '--unit': options.unit,
      '--cgroup': options.cgroup,
      '--comm': options.comm,
    };
    const { allApplied, messages } = await runCommand(flags, options);
    return { allApplied, messages };
  } finally {
    await fs.rm(folder, { recursive: true });
  }
}

/** The variables, and the state and counters of every probe. */
export async function query(selection: Selection = {}): Promise<State> {
  const flags = { '--query': true, '--all': true, '--json': true, '--name': selection.name };
  const { global, modules }: StateJson = JSON.parse((await runCommand(flags, selection)).output);
  return {
    globals: global.map(BigInt),
    modules: modules.map(({ name, local, probes }) => ({ name, locals: local.map(BigInt), probes })),
  };
}

/** Resolves when the probes are out and their records are delivered. Gives any warnings, such as of lost records. */
export async function remove(selection: Selection = {}): Promise<readonly string[]> {
  const flags = { '--remove': true, '--all': selection.name === undefined, '--name': selection.name };
  return (await runCommand(flags, selection)).messages;
}
