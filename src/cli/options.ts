// The table of modes and options of `dprobes`.
import { LOG_TARGETS } from '../sinks/sink';
import { OptionTable, Values } from './option-parser';
import {
  HIGHEST_PID,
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

export const DEFAULT_MAX_PROBES = 128;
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
} as const satisfies OptionTable;

export type Mode = keyof typeof MODES;

export const OPTIONS = {
  ...MODES,
  '--define': { short: 'D', takes: 'pair', read: assignment('-D') },
  '--assign': { short: 'G', takes: 'pair', read: assignment('-G') },
  '--include': { short: 'I', takes: 'each', read: text },
  '--arg': { takes: 'each' },
  '--group': { short: 'u', takes: 'words', read: names },
  '--type': { short: 't', takes: 'words', read: names },
  '--log': { short: 'l', takes: 'words', read: logFields },
  '--log-target': { takes: 'one', read: keyword(LOG_TARGETS) },
  '--engine': { takes: 'one', read: keyword(['kernel', 'process']) },
  '--index': { short: 'e', takes: 'one', read: indexRange },
  '--pid': { takes: 'one', read: numberUpTo(HIGHEST_PID) },
  '--max-probes': { takes: 'one', read: numberUpTo(MOST_PROBES) },
  '--max-rate': { takes: 'one', read: numberUpTo(HIGHEST_RATE) },
  '--for': { takes: 'one', read: duration },
  '--max-size': { takes: 'one', read: size },
  '--set': { takes: 'one', read: setName },
  '--comm': { takes: 'one', read: processNameGlob },
  '--unit': { takes: 'one', read: text },
  '--cgroup': { takes: 'one', read: text },
  '--name': { short: 'n', takes: 'one', read: text },
  '--sym': { short: 's', takes: 'one', read: text },
  '--source': { takes: 'one', read: text },
  '--outfile': { short: 'o', takes: 'one', read: text },
  '--root': { takes: 'one', read: text },
  '--log-to': { takes: 'one', read: text },
  '--filter': { takes: 'one', read: text },
  '--all': { short: 'a' },
  '--all-sets': {},
  '--guru': {},
  '--children': {},
  '--no-jump': {},
  '--fast-returns': {},
  '--merge': { short: 'm' },
  '--replace': { short: 'c' },
  '--dont-verify-opcodes': {},
  '--stop-cpus': {},
  '--allow-crash-dump': {},
  '--unformatted-output': { short: 'f' },
  '--json': {},
  '--dry-run': {},
  '--local': {},
  '--global': {},
  '--reset': {},
  '--extended': { short: 'x' },
  '--externs': {},
} as const satisfies OptionTable;

export type Options = Omit<Values<typeof OPTIONS>, Mode>;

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
