// The command line of dprobes-stap, which is SystemTap's.
import { UsageError } from '../../support/base/errors';
import { EngineName } from '../../output/report/report';
import { OptionTable, Values, givenTwice, operandsOf, scan, valuesOf } from '../option-parser';
import { HIGHEST_PID, numberUpTo } from '../values';

const LAST_PASS = 5;
const LONGEST_TIMEOUT = Math.floor(2 ** 31 / 1000);
const PADDED_NUMBER = /^\s*\d+\s*$/;

/** Accepted, but not offered by the shell completions. All but the last tune SystemTap's compiler and kernel module. */
export const UNLISTED_OPTIONS = {
  '-d': { takes: 'each' },
  '-s': { takes: 'each' },
  '-k': {},
  '-u': {},
  '--ldd': {},
  '--all-modules': {},
  '--suppress-time-limits': {},
} as const;

export const OPTIONS = {
  '-e': { takes: 'one' },
  '-c': { takes: 'one' },
  '-x': { takes: 'one', read: numberUpTo(HIGHEST_PID, PADDED_NUMBER) },
  '-l': { takes: 'one' },
  '-L': { takes: 'one' },
  '-o': { takes: 'one' },
  '-G': { takes: 'each', read: setting },
  '-T': { takes: 'one', read: numberUpTo(LONGEST_TIMEOUT, PADDED_NUMBER) },
  '-I': { takes: 'each' },
  '-D': { takes: 'each', read: setting },
  '-p': { takes: 'one', read: numberUpTo(LAST_PASS, PADDED_NUMBER) },
  '--engine': { takes: 'one', read: engineName },
  '-g': {},
  '-v': {},
  '-w': {},
  '-W': {},
  '-h': {},
  '-V': {},
  '--help': {},
  '--version': {},
  '--fast-returns': {},
  ...UNLISTED_OPTIONS,
} as const satisfies OptionTable;

type Name = keyof typeof OPTIONS;

const EXCLUSIVE_PAIRS = [
  ['-c', '-x'],
  ['-l', '-L'],
  ['-e', '-l'],
  ['-e', '-L'],
  ['-w', '-W'],
] as const;

export interface StapOptions {
  readonly mode: 'help' | 'version' | 'run' | 'list' | 'listVariables';
  /** The probe points to list. */
  readonly points: string;
  /** The text of `-e`, or else the script's file, which is `-` for standard input. */
  readonly text?: string;
  readonly file?: string;
  readonly arguments: readonly string[];
  readonly command?: string;
  readonly pid?: number;
  readonly outputFile?: string;
  readonly globals: ReadonlyMap<string, string>;
  readonly defines: ReadonlyMap<string, string>;
  readonly libraryFolders: readonly string[];
  readonly timeoutSeconds?: number;
  readonly lastPass: number;
  readonly engine?: EngineName;
  readonly fastReturns: boolean;
  readonly guruMode: boolean;
  readonly verbose: boolean;
  readonly warnings: 'shown' | 'hidden' | 'fatal';
}

/** `NAME=VALUE`. A bare `-D NAME` means `NAME=1`. */
function setting(text: string, option: string): [string, string] {
  const [, name, value] = /^([A-Za-z_][\w$]*)(?:=(.*))?$/s.exec(text) ?? [];
  if (name === undefined || (value === undefined && option === '-G'))
    throw new UsageError(`${option} takes NAME=VALUE, not "${text}"`);
  return [name, value ?? '1'];
}

function engineName(text: string): EngineName {
  if (text === 'kernel' || text === 'process') return text;
  throw new UsageError(`--engine takes kernel or process, not "${text}"`);
}

function modeOf(has: (name: Name) => boolean): StapOptions['mode'] {
  if (has('-h') || has('--help')) return 'help';
  if (has('-V') || has('--version')) return 'version';
  if (has('-l')) return 'list';
  return has('-L') ? 'listVariables' : 'run';
}

export function parseStapOptions(argv: readonly string[]): StapOptions {
  const tokens = scan(argv, { options: OPTIONS, dialect: 'getopt' });
  const operands = operandsOf(tokens);
  const has = (name: Name): boolean => tokens.some((token) => token.name === name);
  const get = <Wanted extends Name>(name: Wanted): Values<typeof OPTIONS>[Wanted] => {
    const given = tokens.filter((token) => token.name === name);
    if (given.length > 1 && (OPTIONS as OptionTable)[name].takes === 'one') throw givenTwice(name);
    return valuesOf(OPTIONS, given)[name];
  };
  for (const [a, b] of EXCLUSIVE_PAIRS)
    if (has(a) && has(b)) throw new UsageError(`give either ${a} or ${b}, not both`);
  const engine = get('--engine');
  const mode = modeOf(has);
  const needsFile = mode === 'run' && !has('-e');
  if (needsFile && operands.length === 0)
    throw new UsageError('give a script: its file, "-" for standard input, or its text after -e');
  const unlimited: [string, string][] = has('--suppress-time-limits') ? [['MAXACTION', String(2 ** 30)]] : [];
  return {
    mode,
    points: get('-l') ?? get('-L') ?? '',
    text: get('-e'),
    file: needsFile ? operands[0] : undefined,
    arguments: needsFile ? operands.slice(1) : operands,
    command: get('-c'),
    pid: get('-x'),
    outputFile: get('-o'),
    globals: new Map(get('-G')),
    defines: new Map([...unlimited, ...(get('-D') ?? [])]),
    libraryFolders: get('-I') ?? [],
    timeoutSeconds: get('-T'),
    lastPass: get('-p') ?? LAST_PASS,
    engine,
    fastReturns: has('--fast-returns'),
    guruMode: has('-g'),
    verbose: has('-v'),
    warnings: has('-w') ? 'hidden' : has('-W') ? 'fatal' : 'shown',
  };
}

/** A word in which a shell would do nothing but remove the quotes. */
const WORD = String.raw`(?:[^\s'"\\|&;<>()$\x60*?[\]{}~#!]|'[^']*'|"[^"\\$\x60]*")+`;
/** A command that starts with an assignment or a shell builtin. */
const SHELL_WORDS = /^(?:\w+=|(?:cd|exec|exit|ulimit|umask|eval|set|export|trap|:|\.)(?:\s|$))/;

/** The words of `-c`. Only a command that needs a shell gets one, so that `target()` is the program itself. */
export function commandWords(command: string): string[] {
  const text = command.trim();
  if (text === '') throw new UsageError('-c needs a command');
  const words = text.match(new RegExp(WORD, 'g')) ?? [];
  const isPlain = /^[ \t]*$/.test(text.replace(new RegExp(WORD, 'g'), '')) && !SHELL_WORDS.test(text);
  return isPlain ? words.map((word) => word.replace(/'([^']*)'|"([^"]*)"/g, '$1$2')) : ['sh', '-c', command];
}
