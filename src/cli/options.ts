// The command line: its modes and options.
import arg from 'arg';
import { environmentAllowsJumps } from '../engine/jump-switch';
import { EngineName } from '../engine/report';
import { LOG_TARGETS } from '../sinks/sink';
import { OptionSpelling } from './spelling';
import {
  assignment,
  duration,
  indexRange,
  keyword,
  logFields,
  names,
  numberUpTo,
  processNameGlob,
  setName,
  size,
  text,
} from './values';

const DEFAULT_MAX_PROBES = 128;
const MOST_PROBES = 100_000;
const HIGHEST_RATE = 1_000_000_000;

export const SERVICE_OPTIONS = ['--unit', '--cgroup', '--comm'] as const;
export const SCRIPT_OPTIONS = ['--arg', '--assign', '--include', '--guru'] as const;
const APPLYING = [
  ...['--group', '--type', '--merge', '--replace', '--dont-verify-opcodes', '--stop-cpus', '--allow-crash-dump'],
  ...['--log', '--unformatted-output', '--log-target', '--log-to', '--json'],
  ...['--dry-run', '--extended', '--pid', '--children', '--engine', '--no-jump', '--max-probes'],
  ...['--for', '--max-size', '--max-rate', '--fast-returns', ...SERVICE_OPTIONS],
];
const BUILDING = ['--define', '--sym', '--source', '--max-probes', '--dont-verify-opcodes', ...SCRIPT_OPTIONS];
export const EVERY_MODE = ['--set'];
const LISTING = ['--name', '--filter', '--sym', '--json'];

interface ModeShape extends OptionSpelling {
  readonly accepts: readonly string[];
}

export const MODES = {
  '--insert': { short: 'i', takes: 'one', accepts: [...APPLYING, ...BUILDING] },
  '--apply-ppdf': { short: 'p', takes: 'one', accepts: APPLYING },
  '--build-ppdf': { short: 'b', takes: 'one', accepts: [...BUILDING, '--outfile', '--root'] },
  '--remove': { short: 'r', accepts: ['--name', '--all', '--all-sets', '--group', '--type', '--pid', '--children'] },
  '--getvars': { short: 'g', accepts: ['--name', '--all', '--index', '--local', '--global', '--reset', '--json'] },
  '--query': { short: 'q', accepts: ['--name', '--all', '--extended', '--json'] },
  '--follow': { accepts: ['--name', '--all', '--json', '--sym'] },
  '--snapshot': { accepts: ['--name', '--all'] },
  '--metrics': { accepts: ['--name', '--all', '--all-sets'] },
  '--bundle': { takes: 'one', accepts: ['--name', '--all'] },
  '--decode': { takes: 'one', accepts: ['--json', '--sym'] },
  '--dump': { takes: 'one', accepts: ['--json'] },
  '--funcs': { accepts: LISTING },
  '--events': { accepts: LISTING },
  '--line': { takes: 'one', accepts: [...LISTING, '--source', '--max-probes'] },
  '--vars': { takes: 'one', accepts: [...LISTING, '--source', '--max-probes', '--externs'] },
  '--doctor': { accepts: ['--json'] },
  '--help': { short: 'h', accepts: [] },
  '--version': { short: 'v', accepts: [] },
} as const satisfies Record<string, ModeShape>;

export type Mode = keyof typeof MODES;

const repeated = <Parse>(parse: Parse): [Parse] => [parse];

export const OPTIONS = {
  '--define': repeated(assignment('-D')),
  '--assign': repeated(assignment('-G')),
  '--include': repeated(text),
  '--arg': repeated((value: string) => value),
  '--group': repeated(names),
  '--type': repeated(names),
  '--log': repeated(logFields),
  '--log-target': (value: string, option: string) => keyword(option, value, LOG_TARGETS),
  '--engine': (value: string, option: string) => keyword<EngineName>(option, value, ['kernel', 'process']),
  '--index': indexRange,
  '--pid': numberUpTo(2 ** 22),
  '--max-probes': numberUpTo(MOST_PROBES),
  '--max-rate': numberUpTo(HIGHEST_RATE),
  '--for': duration,
  '--max-size': size,
  '--set': setName,
  '--comm': processNameGlob,
  '--unit': text,
  '--cgroup': text,
  '--name': text,
  '--sym': text,
  '--source': text,
  '--outfile': text,
  '--root': text,
  '--log-to': text,
  '--filter': text,
  '--all': Boolean,
  '--all-sets': Boolean,
  '--guru': Boolean,
  '--children': Boolean,
  '--no-jump': Boolean,
  '--fast-returns': Boolean,
  '--merge': Boolean,
  '--replace': Boolean,
  '--dont-verify-opcodes': Boolean,
  '--stop-cpus': Boolean,
  '--allow-crash-dump': Boolean,
  '--unformatted-output': Boolean,
  '--json': Boolean,
  '--dry-run': Boolean,
  '--local': Boolean,
  '--global': Boolean,
  '--reset': Boolean,
  '--extended': Boolean,
  '--externs': Boolean,
};

const SHORT_OPTIONS: Record<string, string> = {
  '--define': 'D',
  '--assign': 'G',
  '--include': 'I',
  '--sym': 's',
  '--group': 'u',
  '--type': 't',
  '--merge': 'm',
  '--replace': 'c',
  '--log': 'l',
  '--unformatted-output': 'f',
  '--name': 'n',
  '--all': 'a',
  '--index': 'e',
  '--extended': 'x',
  '--outfile': 'o',
};

const TAKES: Record<string, OptionSpelling['takes']> = {
  '--define': 'pair',
  '--assign': 'pair',
  '--group': 'words',
  '--type': 'words',
  '--log': 'words',
  '--include': 'each',
  '--arg': 'each',
};

export const SPELLINGS: Record<string, OptionSpelling> = { ...(MODES as Record<string, ModeShape>) };
for (const [name, parse] of Object.entries(OPTIONS)) {
  SPELLINGS[name] = { short: SHORT_OPTIONS[name], takes: parse === Boolean ? undefined : (TAKES[name] ?? 'one') };
}

export type Options = arg.Result<typeof OPTIONS>;

export interface CommandLine {
  readonly mode: Mode;
  /** The mode's file or location. */
  readonly operand: string;
  readonly options: Options;
  /** What followed `--`. */
  readonly command?: readonly string[];
}

export function isScoped({ mode, command, options }: CommandLine): boolean {
  return command !== undefined || (options['--pid'] !== undefined && mode !== '--remove');
}

export function isScriptFile(file: string): boolean {
  return /\.stp$/i.test(file);
}

export function maxProbesOf(options: Options): number {
  return options['--max-probes'] ?? DEFAULT_MAX_PROBES;
}

export function usesJumps(options: Options): boolean {
  return !options['--no-jump'] && environmentAllowsJumps();
}
