// The command line of `dprobes`: its table of modes and options, and the rules for which of them go together.
import { UsageError } from '../support/base/errors';
import { MAX_PLACES, defaultMaxProbes } from '../model/program/operands';
import { LOG_TARGETS } from '../output/sinks/sink';
import { OptionTable, Token, Values, givenTwice, scan, splitAtCommand, unquoted, valuesOf } from './option-parser';
import * as read from './values';

const HIGHEST_RATE = 1_000_000_000;

const SERVICE_OPTIONS = ['--unit', '--cgroup', '--comm'] as const;
const SCRIPT_OPTIONS = ['--arg', '--assign', '--include', '--guru'] as const;
const APPLYING = [
  ...['--group', '--type', '--merge', '--replace', '--dont-verify-opcodes', '--stop-cpus', '--allow-crash-dump'],
  ...['--log', '--unformatted-output', '--log-target', '--log-to', '--json'],
  ...['--dry-run', '--extended', '--pid', '--children', '--engine', '--no-jump', '--max-probes'],
  ...['--for', '--max-size', '--max-rate', '--fast-returns', ...SERVICE_OPTIONS],
];
const BUILDING = ['--define', '--sym', '--source', '--max-probes', '--dont-verify-opcodes', ...SCRIPT_OPTIONS];
const NOT_FOR_DEFINITIONS = [
  '--group',
  '--type',
  '--stop-cpus',
  '--dont-verify-opcodes',
  '--allow-crash-dump',
  '--max-probes',
];
const ADDING = [...APPLYING.filter((name) => !NOT_FOR_DEFINITIONS.includes(name)), '--name', '--sym', '--source'];
export const EVERY_MODE = ['--set'];
const LISTING = ['--name', '--filter', '--sym', '--json'];

export const MODES = {
  '--insert': { short: 'i', takes: 'one', accepts: [...APPLYING, ...BUILDING] },
  '--apply-ppdf': { short: 'p', takes: 'one', accepts: [...APPLYING, '--guru'] },
  '--build-ppdf': { short: 'b', takes: 'one', accepts: [...BUILDING, '--outfile', '--root', '--name'] },
  '--add': { takes: 'each', accepts: ADDING },
  '--del': { takes: 'each', accepts: ['--name'] },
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
  '--define': { short: 'D', takes: 'pair', read: read.assignment('-D') },
  '--assign': { short: 'G', takes: 'pair', read: read.assignment('-G') },
  '--include': { short: 'I', takes: 'each', read: read.text },
  '--arg': { takes: 'each' },
  '--group': { short: 'u', takes: 'words', read: read.names },
  '--type': { short: 't', takes: 'words', read: read.names },
  '--log': { short: 'l', takes: 'words', read: read.logFields },
  '--log-target': { takes: 'one', read: read.keyword(LOG_TARGETS) },
  '--engine': { takes: 'one', read: read.keyword(['kernel', 'process']) },
  '--index': { short: 'e', takes: 'one', read: read.indexRange },
  '--pid': { takes: 'one', read: read.numberUpTo(read.HIGHEST_PID) },
  '--max-probes': { takes: 'one', read: read.numberUpTo(MAX_PLACES) },
  '--max-rate': { takes: 'one', read: read.numberUpTo(HIGHEST_RATE) },
  '--for': { takes: 'one', read: read.duration },
  '--max-size': { takes: 'one', read: read.size },
  '--set': { takes: 'one', read: read.setName },
  '--comm': { takes: 'one', read: read.processNameGlob },
  '--unit': { takes: 'one', read: read.text },
  '--cgroup': { takes: 'one', read: read.text },
  '--name': { short: 'n', takes: 'one', read: read.text },
  '--sym': { short: 's', takes: 'one', read: read.text },
  '--source': { takes: 'one', read: read.text },
  '--outfile': { short: 'o', takes: 'one', read: read.text },
  '--root': { takes: 'one', read: read.text },
  '--log-to': { takes: 'one', read: read.text },
  '--filter': { takes: 'one', read: read.text },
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
  /** The definitions of `--add` or `--build-ppdf`, or the patterns of `--del`. */
  readonly operands?: readonly string[];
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

/** A script's arguments may come before `--insert FILE.stp`, and be any words. */
export function startsWithTool(argv: readonly string[]): boolean {
  const own = splitAtCommand(argv).words;
  const namesScript =
    own.some((word) => /^(--insert|--build-ppdf|-[a-z]*[ib])/.test(word)) &&
    own.some((word) => isScriptFile(unquoted(word)));
  return /^[a-z]+$/i.test(argv[0] ?? '') && !namesScript;
}

export function maxProbesOf(options: Options, userFile?: string): number {
  return options['--max-probes'] ?? defaultMaxProbes(userFile);
}

const TABLE: OptionTable = OPTIONS;

/** The options that say what `--remove` takes out of the inserted programs. */
const REMOVAL_SELECTORS = ['--name', '--all', '--all-sets', '--set', '--group', '--type'] as const;

/** An option's name in a message. Users know three of them by their letters. */
const shown = (name: string): string =>
  ['--define', '--assign', '--include'].includes(name) ? `-${TABLE[name].short}` : name;

function checkCombinations(line: CommandLine): void {
  const { mode, options, command } = line;
  const refuseIf = (wrong: unknown, message: string): void => {
    if (wrong) throw new UsageError(message);
  };
  const { '--name': name, '--all': all } = options;
  const scoped = isScoped(line);
  const needsScope = 'needs a scoped run; add "-- COMMAND" or --pid';
  refuseIf(command && !['--insert', '--apply-ppdf', '--add'].includes(mode), `"-- COMMAND" does not go with ${mode}`);
  refuseIf(line.operands && mode !== '--del' && !name && !scoped, 'a definition needs --name, a module or "kernel"');
  refuseIf(mode === '--build-ppdf' && name && !line.operands, '--name does not go with --build-ppdf of a file');
  refuseIf(mode === '--build-ppdf' && line.operands && options['--define'], '-D does not go with a definition');
  refuseIf(
    mode === '--build-ppdf' && line.operand === '-' && !options['--outfile'],
    'a probe file from standard input has no name for its PPDF; add -o FILE',
  );
  refuseIf(command?.length === 0, '"--" needs a command after it');
  refuseIf(command && options['--pid'], 'give either "-- COMMAND" or --pid, not both');
  refuseIf(options['--merge'] && options['--replace'], 'give either --merge or --replace, not both');
  refuseIf(
    scoped && (options['--merge'] || options['--replace']),
    'a scoped run has no program to --merge with or --replace',
  );
  refuseIf(name && all && mode !== '--query', `give ${mode} either --name or --all, not both`);
  if (mode === '--remove') {
    const selector = REMOVAL_SELECTORS.find((option) => options[option]);
    refuseIf(!selector && !options['--pid'], '--remove needs --name or --all, or --set, --group or --type');
    refuseIf(selector && options['--pid'], `give --remove either --pid or ${selector}, not both`);
  }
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
  refuseIf(!scoped && options['--stop-cpus'], `--stop-cpus belongs to the process engine, and ${needsScope}`);
  refuseIf(options['--stop-cpus'] && options['--engine'] === 'kernel', '--stop-cpus needs the process engine');
  refuseIf(
    !scoped && options['--fast-returns'] && options['--engine'] === 'process',
    '--fast-returns belongs to the kernel engine; with --engine process no return is stepped, so leave it out',
  );
  refuseIf(!scoped && options['--no-jump'], `--no-jump ${needsScope}`);
  refuseIf(options['--children'] && !options['--pid'], '--children needs --pid; "-- COMMAND" takes them anyway');
  refuseIf(options['--unit'] && options['--cgroup'], 'give either --unit or --cgroup, not both');
  for (const option of SERVICE_OPTIONS) {
    refuseIf(scoped && options[option], `${option} limits an inserted program; a scoped run has its own processes`);
  }
  for (const option of line.mode === '--apply-ppdf' ? [] : SCRIPT_OPTIONS) {
    refuseIf(options[option] && !isScriptFile(line.operand), `${shown(option)} belongs to a .stp script`);
  }
}

/** The line's mode options. One that is repeated with the same operand counts once. */
function modesAmong(tokens: readonly Token[]): Token[] {
  const modes = tokens.filter(({ name = '' }) => Object.hasOwn(MODES, name));
  return [...new Map(modes.map((token) => [`${token.name}=${token.value}`, token])).values()];
}

function optionsOf(mode: Mode, operand: string, tokens: readonly Token[]): Options {
  const stray = tokens.find(({ name }) => name === undefined);
  if (stray && !isScriptFile(operand))
    throw new UsageError(`unexpected "${stray.value}"; a command to probe goes after "--"`);
  // Bare words are the script's arguments.
  const given = tokens.map(({ name = '--arg', value }) => ({ name, value }));
  const accepted = [...MODES[mode].accepts, ...EVERY_MODE];
  for (const { name, value } of given) {
    if (!accepted.includes(name)) throw new UsageError(`${shown(name)} does not go with ${mode}`);
    const hasOtherValue = given.some((other) => other.name === name && other.value !== value);
    if (TABLE[name].takes === 'one' && hasOtherValue) throw givenTwice(name);
  }
  // Only the first line of a value counts, so `--pid "$(pgrep app)"` names the first process.
  const firstLines = given.map(({ name, value }) => ({ name, value: /.*/.exec(value)?.[0] ?? '' }));
  return valuesOf(OPTIONS, firstLines);
}

/** `--build-ppdf` takes a definition in place of a file, or those of `--add`. Its own value then names the PPDF. */
function withDefinitions(line: CommandLine, added: readonly string[]): CommandLine {
  const { operand, options } = line;
  const isFile = operand === '-' || /\.(rpn|stp)$/i.test(operand);
  if (added.length === 0) return options['--name'] && !isFile ? { ...line, operand: '', operands: [operand] } : line;
  if (operand && (isFile || options['--outfile']))
    throw new UsageError(`with --add, --build-ppdf reads no file, so "${operand}" is one too many`);
  return { ...line, operand: '', operands: added, options: { '--outfile': operand || undefined, ...options } };
}

/** Gives an empty value to a `--build-ppdf` that has none, if there are definitions. */
function withBuildValue(words: readonly string[]): readonly string[] {
  const at = words.findIndex((word, index) => /^(-b|--build-ppdf)$/.test(word) && /^-./.test(words[index + 1] ?? '--'));
  return at >= 0 && words.some((word) => /^--add(=|$)/.test(word)) ? words.toSpliced(at + 1, 0, '') : words;
}

export function parseCommandLine(argv: readonly string[]): CommandLine {
  const { words: typed, command } = splitAtCommand(argv);
  const words = withBuildValue(typed);
  // With --getvars, `-i` means --index and not --insert.
  const getsVariables = words.some((word) => word === '--getvars' || /^-[axi]*g/.test(word));
  const tokens = scan(words, { options: OPTIONS, dialect: 'ibm', aliases: getsVariables ? { '-i': '--index' } : {} });

  const isBuild = tokens.some(({ name }) => name === '--build-ppdf');
  const added = isBuild ? tokens.filter(({ name }) => name === '--add') : [];
  const modes = modesAmong(tokens).filter(({ name }) => !isBuild || name !== '--add');
  const isRepeat = ({ name = '' }: Token, index: number): boolean =>
    TABLE[name].takes === 'each' && modes.slice(0, index).some((earlier) => earlier.name === name);
  const modeNames = modes.filter((token, index) => !isRepeat(token, index)).map(({ name }) => name as Mode);
  if (modeNames.includes('--help')) return { mode: '--help', operand: '', options: {} };
  if (modes.length === 0) throw new UsageError('say what to do, such as "profile --pid N", --insert FILE or --query');
  if (modeNames.length > 1)
    throw new UsageError(`${modeNames.join(' and ')} cannot go together; run them one at a time`);

  const [mode] = modeNames;
  const { takes } = TABLE[mode];
  const textOf = ({ name = '', value }: Token): string => read.text(value, name);
  const operand = takes === 'one' && (modes[0].value || added.length === 0) ? textOf(modes[0]) : '';
  const others = tokens.filter((token) => token.name !== mode && !added.includes(token));
  const given = { mode, operand, options: optionsOf(mode, operand, others), command };
  const plain = takes === 'each' ? { ...given, operands: modes.map(textOf) } : given;
  const line = isBuild ? withDefinitions(plain, added.map(textOf)) : plain;
  checkCombinations(line);
  return line;
}
