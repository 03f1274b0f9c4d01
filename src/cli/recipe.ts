// What the options of `--insert` and `--apply-ppdf` ask for.
import path from 'node:path';
import { UserError } from '../base/errors';
import { Program } from '../program/program';
import { LOG_FIELDS } from '../record/record';
import { Destination } from '../sinks/sink';
import { StateDirectory } from '../state/directory';
import { Recipe } from '../state/registry';
import { CommandLine, Options, isScoped, maxProbesOf } from './options';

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
  if (target === 'LTT') return { target, path: new StateDirectory().file('trace') };
  return target === undefined && isScoped(line) ? { target: 'FILE', path: '-' } : { target: target ?? 'KLOG' };
}

export function recipeOf(line: CommandLine, program: Program): Recipe {
  const { options } = line;
  const absolute = (file: string | undefined): string | undefined => file && path.resolve(file);
  const fields = options['--log']?.flat() ?? [];
  return {
    probes: selectProbes(program, options),
    verifyOpcodes: !options['--dont-verify-opcodes'],
    maxProbes: maxProbesOf(options),
    allowCrashDump: options['--allow-crash-dump'] ?? false,
    source:
      line.mode === '--insert'
        ? { symbolFile: absolute(options['--sym']), sourceDir: absolute(options['--source']), readAtMs: Date.now() }
        : undefined,
    destination: destinationOf(line),
    format: {
      fields: LOG_FIELDS.filter((field) => fields.includes(field)),
      json: options['--json'] ?? false,
      unformatted: options['--unformatted-output'] ?? false,
    },
  };
}
