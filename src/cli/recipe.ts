// What the options of `--insert` and `--apply-ppdf` ask for.
import path from 'node:path';
import { remembered } from '../support/base/collections';
import { UserError } from '../support/base/errors';
import { sameInode } from '../model/plan/file-identity';
import { BoundProgram } from '../model/program/binding';
import { Program, Selection, isSelected } from '../model/program/program';
import { LOG_FIELDS } from '../output/record/record';
import { locateModule } from '../link/resolve/locate';
import { RunningFiles } from '../link/resolve/user/running';
import { Destination } from '../output/sinks/sink';
import { StateDirectory } from '../run/installed/state/directory';
import { Recipe } from '../run/installed/state/registry';
import { presentVersion } from '../run/installed/state/staleness';
import { CommandLine, Options, isScoped, maxProbesOf } from './options';
import { notify } from './output';

export function directoryOf(options: Options): StateDirectory {
  return new StateDirectory(options['--set']);
}

export function selectionOf(options: Options): Selection {
  return { groups: options['--group']?.flat() ?? [], types: options['--type']?.flat() ?? [] };
}

/** The indexes of the probes that the options switch on. */
export function selectedProbes({ probes }: Program, options: Options): number[] {
  const selection = selectionOf(options);
  return [...probes.keys()].filter((index) => isSelected(probes[index], selection));
}

export function whyNoneIsSelected({ probes }: Program, options: Options): string {
  const { groups, types } = selectionOf(options);
  if (groups.length + types.length > 0) return 'no probe is of the groups and types asked for; widen --group or --type';
  const named = new Set(probes.flatMap(({ group }) => group ?? []));
  if (named.size === 0) return 'every probe is off by default, and none has a group to ask for';
  return `every probe is off by default; switch some on with --group, which takes ${[...named].join(', ')}`;
}

function selectProbes(program: Program, options: Options): number[] {
  const probes = selectedProbes(program, options);
  if (probes.length === 0) throw new UserError(whyNoneIsSelected(program, options));
  return probes;
}

/** Each name that `--group` and `--type` give must be declared in one of the programs. */
export function checkSelection(programs: readonly Program[], options: Options): void {
  for (const key of ['group', 'type'] as const) {
    const declared = [...new Set(programs.flatMap((program) => program[`${key}s`]))];
    const unknown = selectionOf(options)[`${key}s`].find((name) => !declared.includes(name));
    if (unknown === undefined) continue;
    const known = declared.length > 0 ? `its ${key}def has ${declared.join(', ')}` : `it has no ${key}def`;
    throw new UserError(`the program has no ${key} "${unknown}"; ${known}`);
  }
}

function destinationOf(line: CommandLine): Destination {
  const [target, where] = [line.options['--log-target'], line.options['--log-to']];
  if (where !== undefined) return { target: target ?? 'FILE', path: where === '-' ? where : path.resolve(where) };
  if (target === 'LTT') return { target, path: directoryOf(line.options).file('trace') };
  return target === undefined && isScoped(line) ? { target: 'FILE', path: '-' } : { target: target ?? 'KLOG' };
}

function checkLogIsNoInput(log: string | undefined, inputs: readonly string[]): void {
  const existing = log === undefined ? undefined : presentVersion(log);
  for (const input of inputs) {
    const present = existing && presentVersion(input);
    if (present && sameInode(present, existing)) {
      throw new UserError(`the records would be appended to ${input}; name another place with --log-to`);
    }
  }
}

/** The name and the path of each other module that a probe's `within` mentions. */
function otherFilesOf({ module, probes }: Program): [string, string][] {
  const names = new Set(module.type === 'user' ? probes.flatMap(({ within }) => within?.module ?? []) : []);
  return [...names].map((name) => [name, locateModule({ ...module, name }).name]);
}

export function recipeOf(line: CommandLine, bound: BoundProgram): Recipe {
  const { program, units = [bound] } = bound;
  const { options } = line;
  const destination = { ...destinationOf(line), maxSize: options['--max-size'] };
  const files = units.filter((unit) => unit.program.module.type === 'user').map(({ binding }) => binding.name);
  checkLogIsNoInput(destination.path, [line.operand, ...files]);
  const absolute = (file: string | undefined): string | undefined => file && path.resolve(file);
  const fields = options['--log']?.flat() ?? [];
  const filter = { unit: options['--unit'], cgroup: options['--cgroup'], comm: options['--comm'] };
  return {
    probes: selectProbes(program, options),
    verifyOpcodes: !options['--dont-verify-opcodes'],
    maxProbes: maxProbesOf(
      options,
      program.module.type === 'user' && bound.binding.places.length > 0 ? bound.binding.name : undefined,
    ),
    allowCrashDump: options['--allow-crash-dump'] ?? false,
    source:
      line.mode === '--insert' && !isScoped(line)
        ? {
            symbolFile: absolute(options['--sym']),
            sourceDir: absolute(options['--source']),
            readAtMs: Date.now(),
            otherFiles: otherFilesOf(program),
          }
        : undefined,
    destination,
    format: {
      fields: LOG_FIELDS.filter((field) => fields.includes(field)),
      json: options['--json'] ?? false,
      unformatted: options['--unformatted-output'] ?? false,
    },
    engine: options['--engine'] === 'process' && !isScoped(line) ? 'process' : undefined,
    filter: Object.values(filter).some(Boolean) ? filter : undefined,
    maxRate: options['--max-rate'],
    fastReturns: options['--fast-returns'],
    forMs: options['--for'],
  };
}

const runningFiles = new WeakMap<CommandLine, RunningFiles>();

/** The files of the process that `--pid` names. They are read once, so that every step of the command sees the same. */
export function runningFilesOf(line: CommandLine): RunningFiles | undefined {
  const { '--pid': pid, '--children': withChildren } = line.options;
  return pid === undefined
    ? undefined
    : remembered(runningFiles, line, () => new RunningFiles(pid, withChildren, notify));
}
