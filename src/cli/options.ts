// The command line: its modes, its options, and which go together.
import arg from 'arg';
import { UsageError } from '../base/errors';
import { nearest } from '../base/nearest';
import { EngineName } from '../engine/report';
import { LOG_FIELDS, LogField } from '../record/record';
import { LOG_TARGETS } from '../sinks/sink';
import { OptionSpelling, respell, unquoted } from './spelling';

const DEFAULT_MAX_PROBES = 128;
const MOST_PROBES = 100_000;

const APPLYING = [
  ...['--group', '--type', '--merge', '--replace', '--dont-verify-opcodes', '--stop-cpus', '--allow-crash-dump'],
  ...['--log', '--unformatted-output', '--log-target', '--log-to', '--json'],
  ...['--dry-run', '--pid', '--engine', '--max-probes'],
];
const BUILDING = ['--define', '--sym', '--source', '--max-probes', '--dont-verify-opcodes'];
const LISTING = ['--name', '--filter', '--sym', '--json'];

interface ModeShape extends OptionSpelling {
  readonly accepts: readonly string[];
}

const MODES = {
  '--insert': { short: 'i', takes: 'one', accepts: [...APPLYING, ...BUILDING] },
  '--apply-ppdf': { short: 'p', takes: 'one', accepts: APPLYING },
  '--build-ppdf': { short: 'b', takes: 'one', accepts: [...BUILDING, '--outfile', '--root'] },
  '--remove': { short: 'r', accepts: ['--name', '--all'] },
  '--getvars': { short: 'g', accepts: ['--name', '--all', '--index', '--local', '--global', '--reset', '--json'] },
  '--query': { short: 'q', accepts: ['--name', '--all', '--extended', '--json'] },
  '--follow': { accepts: ['--name', '--all', '--json', '--sym'] },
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

function keyword<Word extends string>(option: string, typed: string, words: readonly Word[]): Word {
  const found = words.find((word) => word.toLowerCase() === typed.toLowerCase());
  if (found !== undefined) return found;
  const meant = nearest(typed, words);
  throw new UsageError(`${option} takes ${words.join(', ')}, not "${typed}"${meant ? `; did you mean ${meant}?` : ''}`);
}

function wordsOf(value: string, option: string): string[] {
  const words = value
    .split(/[\s,]+/)
    .filter(Boolean)
    .map(unquoted);
  if (words.length === 0) throw new UsageError(`${option} needs a value`);
  return words;
}

function text(value: string, option: string): string {
  if (value === '') throw new UsageError(`${option} needs a value`);
  return value;
}

function numberUpTo(most: number): (value: string, option: string) => number {
  return (value, option) => {
    if (/^\d+$/.test(value) && Number(value) >= 1 && Number(value) <= most) return Number(value);
    throw new UsageError(`${option} takes a number from 1 to ${most}, not "${value}"`);
  };
}

function logFields(value: string, option: string): LogField[] {
  return wordsOf(value, option).flatMap((word) => {
    const field = keyword(option, word, [...LOG_FIELDS, 'PSW', 'UPSW', 'ALL']);
    return field === 'ALL' ? LOG_FIELDS : field === 'PSW' || field === 'UPSW' ? 'CSEIP' : field;
  });
}

function indexRange(value: string): { first: number; last: number } {
  const [, first, last = first] = /^(\d+)(?:\s*-\s*(\d+))?$/.exec(value) ?? [];
  if (first !== undefined && Number(first) <= Number(last)) return { first: Number(first), last: Number(last) };
  throw new UsageError(`--index takes a number or a rising range such as 0-3, not "${value}"`);
}

function definition(value: string): [string, string] {
  const [key] = value.split('=', 1);
  if (!/^\$?[A-Za-z_]\w*$/.test(key)) throw new UsageError(`-D needs a name before its "=", not "${key}"`);
  return [key.replace(/^\$/, ''), value.slice(key.length + 1)];
}

const names = (value: string, option: string): string[] => wordsOf(value.toLowerCase(), option);

const OPTIONS = {
  '--define': [definition] as [typeof definition],
  '--group': [names] as [typeof names],
  '--type': [names] as [typeof names],
  '--log': [logFields] as [typeof logFields],
  '--log-target': (value: string, option: string) => keyword(option, value, LOG_TARGETS),
  '--engine': (value: string, option: string) => keyword<EngineName>(option, value, ['kernel', 'process']),
  '--index': indexRange,
  '--pid': numberUpTo(2 ** 22),
  '--max-probes': numberUpTo(MOST_PROBES),
  '--name': text,
  '--sym': text,
  '--source': text,
  '--outfile': text,
  '--root': text,
  '--log-to': text,
  '--filter': text,
  '--all': Boolean,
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

export const SPELLINGS: Record<string, OptionSpelling> = { ...(MODES as Record<string, ModeShape>) };
for (const [name, parse] of Object.entries(OPTIONS)) {
  const takes = name === '--define' ? 'pair' : Array.isArray(parse) ? 'words' : parse === Boolean ? undefined : 'one';
  SPELLINGS[name] = { short: SHORT_OPTIONS[name], takes };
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

export function isScoped({ command, options }: CommandLine): boolean {
  return command !== undefined || options['--pid'] !== undefined;
}

export function isScriptFile(file: string): boolean {
  return /\.stp$/i.test(file);
}

export function maxProbesOf(options: Options): number {
  return options['--max-probes'] ?? DEFAULT_MAX_PROBES;
}

function checkCombinations(line: CommandLine): void {
  const { mode, options, command } = line;
  const refuseIf = (wrong: unknown, message: string): void => {
    if (wrong) throw new UsageError(message);
  };
  const [name, all, scoped] = [options['--name'], options['--all'], isScoped(line)];
  const needsScope = 'needs a scoped run; add "-- COMMAND" or --pid';
  refuseIf(command && mode !== '--insert' && mode !== '--apply-ppdf', `"-- COMMAND" does not go with ${mode}`);
  refuseIf(command?.length === 0, '"--" needs a command after it');
  refuseIf(command && options['--pid'], 'give either "-- COMMAND" or --pid, not both');
  refuseIf(options['--merge'] && options['--replace'], 'give either --merge or --replace, not both');
  refuseIf(
    scoped && (options['--merge'] || options['--replace']),
    'a scoped run has no program to --merge with or --replace',
  );
  refuseIf(name && all && mode !== '--query', `give ${mode} either --name or --all, not both`);
  refuseIf(mode === '--remove' && !name && !all, '--remove needs --name or --all');
  refuseIf(
    ['--funcs', '--line', '--vars', '--events'].includes(mode) && !name,
    `${mode} needs --name, a module or "kernel"`,
  );
  const logTo = options['--log-to'] ?? '';
  refuseIf(
    !scoped && /^(-|\/dev\/std(out|err)|\/(dev|proc\/self)\/fd\/\d+)$/.test(logTo),
    `"--log-to ${logTo}" ${needsScope}, or watch the records with --follow`,
  );
  refuseIf(!scoped && options['--engine'] === 'process', `the process engine ${needsScope}`);
  refuseIf(!scoped && options['--stop-cpus'], `--stop-cpus belongs to the process engine, which ${needsScope}`);
  refuseIf(options['--stop-cpus'] && options['--engine'] === 'kernel', '--stop-cpus needs the process engine');
}

export function parseCommandLine(argv: readonly string[]): CommandLine {
  const split = argv.indexOf('--');
  const words = respell(split < 0 ? argv : argv.slice(0, split), SPELLINGS);
  const nameOf = (word: string): string => word.split('=', 1)[0];
  const modeWords = [...new Set(words.filter((word) => nameOf(word) in MODES))];
  if (modeWords.includes('--help')) return { mode: '--help', operand: '', options: { _: [] } };
  if (modeWords.length === 0) throw new UsageError('say what to do, such as --insert FILE or --query');
  if (modeWords.length > 1)
    throw new UsageError(`${modeWords.map(nameOf).join(' and ')} cannot go together; run them one at a time`);

  const mode = nameOf(modeWords[0]) as Mode;
  const rest = words.filter((word) => word !== modeWords[0]);
  const accepted: readonly string[] = MODES[mode].accepts;
  for (const [index, name] of rest.map(nameOf).entries()) {
    if (!accepted.includes(name)) throw new UsageError(`${name === '--define' ? '-D' : name} does not go with ${mode}`);
    const isRepeated =
      SPELLINGS[name].takes === 'one' && rest.some((other) => nameOf(other) === name && other !== rest[index]);
    if (isRepeated) throw new UsageError(`${name} is given twice; keep one`);
  }
  const operand = 'takes' in MODES[mode] ? text(modeWords[0].slice(mode.length + 1), mode) : '';
  const line = {
    mode,
    operand,
    options: arg(OPTIONS, { argv: rest }),
    command: split < 0 ? undefined : argv.slice(split + 1),
  };
  checkCombinations(line);
  return line;
}
