// The command line: its modes, its options, and which go together.
import arg from 'arg';
import { UsageError } from '../base/errors';
import { EngineName } from '../engine/report';
import { LOG_TARGETS } from '../sinks/sink';
import { OptionSpelling, isOption, respell } from './spelling';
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

const SERVICE_OPTIONS = ['--unit', '--cgroup', '--comm'] as const;
const SCRIPT_OPTIONS = ['--arg', '--assign', '--include', '--guru'] as const;
const APPLYING = [
  ...['--group', '--type', '--merge', '--replace', '--dont-verify-opcodes', '--stop-cpus', '--allow-crash-dump'],
  ...['--log', '--unformatted-output', '--log-target', '--log-to', '--json'],
  ...['--dry-run', '--extended', '--pid', '--children', '--engine', '--no-jump', '--max-probes'],
  ...['--for', '--max-size', '--max-rate', ...SERVICE_OPTIONS],
];
const BUILDING = ['--define', '--sym', '--source', '--max-probes', '--dont-verify-opcodes', ...SCRIPT_OPTIONS];
const EVERY_MODE = ['--set'];
const LISTING = ['--name', '--filter', '--sym', '--json'];

interface ModeShape extends OptionSpelling {
  readonly accepts: readonly string[];
}

export const MODES = {
  '--insert': { short: 'i', takes: 'one', accepts: [...APPLYING, ...BUILDING] },
  '--apply-ppdf': { short: 'p', takes: 'one', accepts: APPLYING },
  '--build-ppdf': { short: 'b', takes: 'one', accepts: [...BUILDING, '--outfile', '--root'] },
  '--remove': { short: 'r', accepts: ['--name', '--all', '--all-sets', '--group', '--type'] },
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

const OPTIONS = {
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

export function isScoped({ command, options }: CommandLine): boolean {
  return command !== undefined || options['--pid'] !== undefined;
}

export function isScriptFile(file: string): boolean {
  return /\.stp$/i.test(file);
}

export function maxProbesOf(options: Options): number {
  return options['--max-probes'] ?? DEFAULT_MAX_PROBES;
}

export function usesJumps(options: Options): boolean {
  return !options['--no-jump'] && process.env.DPROBES_JUMP !== '0';
}

/** These are known by their short names. */
const shown = (name: string): string =>
  ['--define', '--assign', '--include'].includes(name) ? `-${SHORT_OPTIONS[name]}` : name;

/** Bare words are a script's arguments. */
function withScriptArguments(words: readonly string[], operand: string): string[] {
  return words.map((word) => {
    if (isOption(word)) return word;
    if (isScriptFile(operand)) return `--arg=${word}`;
    throw new UsageError(`unexpected "${word}"; a command to probe goes after "--"`);
  });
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
  refuseIf(
    mode === '--remove' &&
      !name &&
      !(['--all', '--all-sets', '--set', '--group', '--type'] as const).some((option) => options[option]),
    '--remove needs --name or --all, or --set, --group or --type',
  );
  refuseIf(
    ['--funcs', '--line', '--vars', '--events'].includes(mode) && !name,
    `${mode} needs --name, a module or "kernel"`,
  );
  for (const option of ['--set', '--name', '--group', '--type'] as const) {
    refuseIf(options['--all-sets'] && options[option], `give either --all-sets or ${option}, not both`);
  }
  const logTo = options['--log-to'] ?? '';
  refuseIf(
    !scoped && /^(-|\/dev\/std(out|err)|\/(dev|proc\/self)\/fd\/\d+)$/.test(logTo),
    `"--log-to ${logTo}" ${needsScope}, or watch the records with --follow`,
  );
  refuseIf(!scoped && options['--engine'] === 'process', `the process engine ${needsScope}`);
  refuseIf(!scoped && options['--stop-cpus'], `--stop-cpus belongs to the process engine, which ${needsScope}`);
  refuseIf(options['--stop-cpus'] && options['--engine'] === 'kernel', '--stop-cpus needs the process engine');
  refuseIf(!scoped && options['--no-jump'], `--no-jump belongs to the process engine, which ${needsScope}`);
  refuseIf(options['--children'] && !options['--pid'], '--children needs --pid; "-- COMMAND" takes them anyway');
  refuseIf(options['--unit'] && options['--cgroup'], 'give either --unit or --cgroup, not both');
  for (const option of SERVICE_OPTIONS) {
    refuseIf(scoped && options[option], `${option} limits an inserted program; a scoped run has its own processes`);
  }
  for (const option of SCRIPT_OPTIONS) {
    refuseIf(options[option] && !isScriptFile(line.operand), `${shown(option)} belongs to a .stp script`);
  }
}

export function parseCommandLine(argv: readonly string[]): CommandLine {
  const split = argv.indexOf('--');
  const words = respell(split < 0 ? argv : argv.slice(0, split), SPELLINGS);
  const nameOf = (word: string): string => word.split('=', 1)[0];
  const modeWords = [...new Set(words.filter((word) => Object.hasOwn(MODES, nameOf(word))))];
  if (modeWords.includes('--help')) return { mode: '--help', operand: '', options: { _: [] } };
  if (modeWords.length === 0) throw new UsageError('say what to do, such as --insert FILE or --query');
  if (modeWords.length > 1)
    throw new UsageError(`${modeWords.map(nameOf).join(' and ')} cannot go together; run them one at a time`);

  const mode = nameOf(modeWords[0]) as Mode;
  const operand = 'takes' in MODES[mode] ? text(modeWords[0].slice(mode.length + 1), mode) : '';
  const rest = withScriptArguments(
    words.filter((word) => word !== modeWords[0]),
    operand,
  );
  const accepted = [...MODES[mode].accepts, ...EVERY_MODE];
  for (const [index, name] of rest.map(nameOf).entries()) {
    if (!accepted.includes(name)) throw new UsageError(`${shown(name)} does not go with ${mode}`);
    const isRepeated =
      SPELLINGS[name].takes === 'one' && rest.some((other) => nameOf(other) === name && other !== rest[index]);
    if (isRepeated) throw new UsageError(`${name} is given twice; keep one`);
  }
  const line = {
    mode,
    operand,
    options: arg(OPTIONS, { argv: rest }),
    command: split < 0 ? undefined : argv.slice(split + 1),
  };
  checkCombinations(line);
  return line;
}
