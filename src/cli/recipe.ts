// What the options of `--insert` and `--apply-ppdf` ask for.
import path from 'node:path';
import { UserError } from '../base/errors';
import { sameInode } from '../plan/file-identity';
import { BoundProgram } from '../program/binding';
import { Program } from '../program/program';
import { LOG_FIELDS } from '../record/record';
import { Destination } from '../sinks/sink';
import { StateDirectory } from '../state/directory';
import { Recipe } from '../state/registry';
import { presentVersion } from '../state/staleness';
import { CommandLine, Options, isScoped, maxProbesOf } from './options';

export function directoryOf(options: Options): StateDirectory {
  return new StateDirectory(options['--set']);
}

function selectProbes(program: Program, options: Options): number[] {
  const filter = (key: 'group' | 'type', declared: readonly string[]): ((probe: number) => boolean) => {
    const asked = options[`--${key}`]?.flat();
    const unknown = asked?.find((name) => !declared.includes(name));
    if (unknown !== undefined) {
      const known = declared.length > 0 ? `its ${key}def has ${declared.join(', ')}` : `it has no ${key}def`;
      throw new UserError(`the program has no ${key} "${unknown}"; ${known}`);
    }
    return (probe) => asked?.includes(program.probes[probe][key] ?? '') ?? true;
  };
  const probes = [...program.probes.keys()]
    .filter(filter('group', program.groups))
    .filter(filter('type', program.types));
  if (probes.length === 0)
    throw new UserError('no probe is of the groups and types asked for; widen --group or --type');
  return probes;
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

export function recipeOf(line: CommandLine, bound: BoundProgram): Recipe {
  const { program, units = [bound] } = bound;
  const destination = destinationOf(line);
  const files = units.filter((unit) => unit.program.module.type === 'user').map(({ binding }) => binding.name);
  checkLogIsNoInput(destination.path, [line.operand, ...files]);
  const { options } = line;
  const absolute = (file: string | undefined): string | undefined => file && path.resolve(file);
  const fields = options['--log']?.flat() ?? [];
  const filter = { unit: options['--unit'], cgroup: options['--cgroup'], comm: options['--comm'] };
  return {
    probes: selectProbes(program, options),
    verifyOpcodes: !options['--dont-verify-opcodes'],
    maxProbes: maxProbesOf(options),
    allowCrashDump: options['--allow-crash-dump'] ?? false,
    source:
      line.mode === '--insert'
        ? { symbolFile: absolute(options['--sym']), sourceDir: absolute(options['--source']), readAtMs: Date.now() }
        : undefined,
    destination,
    format: {
      fields: LOG_FIELDS.filter((field) => fields.includes(field)),
      json: options['--json'] ?? false,
      unformatted: options['--unformatted-output'] ?? false,
    },
    filter: Object.values(filter).some(Boolean) ? filter : undefined,
    maxRate: options['--max-rate'],
    forMs: options['--for'],
  };
}
