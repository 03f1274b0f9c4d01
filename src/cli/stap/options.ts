// The command line of dprobes-stap, which is SystemTap's.
import { UsageError } from '../../support/base/errors';
import { EngineName } from '../../output/report/report';
import { OptionTable, Values, givenTwice, operandsOf, scan, valuesOf } from '../option-parser';
import { HIGHEST_PID, numberUpTo } from '../values';
import { FOREIGN_OPTIONS } from './foreign-options';
import type { FileLimits } from './output-file';

const LAST_PASS = 5;
const LONGEST_TIMEOUT = Math.floor(2 ** 31 / 1000);
const OWN_DESCRIPTOR = /^\/(dev\/(std(out|err)$|tty$|fd\/)|proc\/self\/fd\/)/;
const PADDED_NUMBER = /^\s*\d+\s*$/;

/** Accepted, but not offered by the shell completions. */
export const UNLISTED_OPTIONS = {
  ...FOREIGN_OPTIONS,
  '--vp': { takes: 'each' },
  '--runtime': { takes: 'one', read: engineOfRuntime },
  '--dyninst': {},
  '--target-namespaces': { takes: 'one', read: numberUpTo(HIGHEST_PID, PADDED_NUMBER) },
  '--monitor': { takes: 'attached' },
  '--clean-cache': {},
  '--list-servers': { takes: 'attached' },
  '--trust-servers': { takes: 'attached' },
  '--interactive': { short: 'i' },
} as const;

export const OPTIONS = {
  '-e': { takes: 'one' },
  '-E': { takes: 'each' },
  '-c': { takes: 'one' },
  '-x': { takes: 'one', read: numberUpTo(HIGHEST_PID, PADDED_NUMBER) },
  '-l': { takes: 'one' },
  '-L': { takes: 'one' },
  '-o': { takes: 'one' },
  '-S': { takes: 'one', read: fileLimits },
  '-m': { takes: 'one', read: scriptName },
  '-G': { takes: 'each', read: setting },
  '-T': { takes: 'one', read: numberUpTo(LONGEST_TIMEOUT, PADDED_NUMBER) },
  '-I': { takes: 'each' },
  '-D': { takes: 'each', read: setting },
  '-p': { takes: 'one', read: numberUpTo(LAST_PASS, PADDED_NUMBER) },
  '--engine': { takes: 'one', read: engineName },
  '--compatible': { takes: 'one', read: olderVersion },
  '--sysroot': { takes: 'one' },
  '-F': {},
  '-g': {},
  '-t': {},
  '-v': {},
  '-w': {},
  '-W': {},
  '-h': {},
  '-V': {},
  '--help': {},
  '--version': {},
  '--fast-returns': {},
  '--example': {},
  '--skip-badvars': {},
  '--suppress-handler-errors': {},
  '--suppress-time-limits': {},
  '--no-global-var-display': {},
  '--dump-functions': {},
  '--dump-probe-aliases': {},
  '--dump-probe-types': {},
  ...UNLISTED_OPTIONS,
} as const satisfies OptionTable;

type Name = keyof typeof OPTIONS;

const EXCLUSIVE_PAIRS = [
  ['-c', '-x'],
  ['-l', '-L'],
  ['-e', '-l'],
  ['-e', '-L'],
  ['-w', '-W'],
  ['-c', '-F'],
] as const;

/** The first that is given decides. There is no cache to clean, and no server to list or trust. */
const MODES = [
  ['help', '-h', '--help'],
  ['version', '-V', '--version'],
  ['nothing', '--clean-cache', '--list-servers', '--trust-servers'],
  ['functions', '--dump-functions'],
  ['aliases', '--dump-probe-aliases'],
  ['pointForms', '--dump-probe-types'],
  ['list', '-l'],
  ['listVariables', '-L'],
] as const;

export interface StapOptions {
  readonly mode: (typeof MODES)[number][0] | 'run';
  /** The probe points to list. */
  readonly points: string;
  /** The text of `-e`, or else the script's file, which is `-` for standard input. */
  readonly text?: string;
  readonly file?: string;
  /** `file` is one of SystemTap's examples. */
  readonly isExample: boolean;
  /** The texts of `-E`. */
  readonly moreScripts: readonly string[];
  /** The value of `-m`. */
  readonly name?: string;
  readonly arguments: readonly string[];
  readonly command?: string;
  readonly pid?: number;
  readonly outputFile?: string;
  readonly fileLimits?: FileLimits;
  readonly inBackground: boolean;
  readonly root?: string;
  readonly globals: ReadonlyMap<string, string>;
  readonly defines: ReadonlyMap<string, string>;
  readonly libraryFolders: readonly string[];
  readonly timeoutSeconds?: number;
  readonly lastPass: number;
  readonly engine?: EngineName;
  readonly fastReturns: boolean;
  readonly guruMode: boolean;
  readonly compatible?: string;
  readonly skipsBadVariables: boolean;
  readonly suppressesHandlerErrors: boolean;
  readonly hidesUnreadGlobals: boolean;
  readonly reportsHits: boolean;
  readonly wantsMonitor: boolean;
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

/** SystemTap's dyninst runs in the target, as the process engine does. */
function engineOfRuntime(text: string): EngineName | undefined {
  if (/^(kernel|bpf|dyninst)$/.test(text)) return text === 'dyninst' ? 'process' : undefined;
  throw new UsageError(`--runtime takes kernel, dyninst or bpf, not "${text}"`);
}

function fileLimits(text: string): FileLimits {
  const [, mebibytes, files = Infinity] = /^\s*([1-9]\d{0,8})\s*(?:,\s*([1-9]\d{0,8})\s*)?$/.exec(text) ?? [];
  if (mebibytes === undefined) throw new UsageError(`-S takes MEGABYTES or MEGABYTES,FILES, not "${text}"`);
  return { bytes: Number(mebibytes) * 2 ** 20, files: Number(files) };
}

function scriptName(text: string): string {
  if (/^\w[\w.-]{0,199}$/.test(text)) return text.replace(/\.ko$/, '');
  throw new UsageError(`-m takes a name of letters, digits and "_", not "${text}"`);
}

function olderVersion(text: string): string {
  if (/^\d+(\.\d+){0,2}$/.test(text)) return text;
  throw new UsageError(`--compatible takes a version of SystemTap, such as 1.8, not "${text}"`);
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
  if (has('--interactive')) throw new UsageError('there is no interactive mode; give the script with -e, or in a file');
  if (has('-S') && !has('-o')) throw new UsageError('-S limits the files of -o, so give -o too');
  if (has('-F') && has('-x') && !has('-o')) throw new UsageError('-F with -x needs -o');
  if (has('-F') && OWN_DESCRIPTOR.test(get('-o') ?? ''))
    throw new UsageError(`a run in the background has no ${get('-o')}; give -o a file`);
  for (const name of Object.keys(FOREIGN_OPTIONS)) get(name as Name);
  const engine = get('--engine') ?? (has('--dyninst') ? 'process' : get('--runtime'));
  const mode = MODES.find(([, ...names]) => names.some(has))?.[0] ?? 'run';
  const needsFile = mode === 'run' && !has('-e');
  if (needsFile && operands.length === 0)
    throw new UsageError('give a script: its file, "-" for standard input, or its text after -e');
  const unlimited: [string, string][] = has('--suppress-time-limits') ? [['MAXACTION', String(2 ** 30)]] : [];
  const namespaces = get('--target-namespaces');
  const ofNamespaces: [string, string][] = namespaces ? [['_target_namespaces', String(namespaces)]] : [];
  return {
    mode,
    points: get('-l') ?? get('-L') ?? '',
    text: get('-e'),
    file: needsFile ? operands[0] : undefined,
    isExample: has('--example'),
    moreScripts: get('-E') ?? [],
    name: get('-m'),
    arguments: needsFile ? operands.slice(1) : operands,
    command: get('-c'),
    pid: get('-x'),
    outputFile: get('-o'),
    fileLimits: get('-S'),
    inBackground: has('-F'),
    root: get('--sysroot'),
    globals: new Map([...ofNamespaces, ...(get('-G') ?? [])]),
    defines: new Map([...unlimited, ...(get('-D') ?? [])]),
    libraryFolders: get('-I') ?? [],
    timeoutSeconds: get('-T'),
    lastPass: get('-p') ?? LAST_PASS,
    engine,
    fastReturns: has('--fast-returns'),
    guruMode: has('-g'),
    compatible: get('--compatible'),
    skipsBadVariables: has('--skip-badvars'),
    suppressesHandlerErrors: has('--suppress-handler-errors'),
    hidesUnreadGlobals: has('--no-global-var-display'),
    reportsHits: has('-t'),
    wantsMonitor: has('--monitor'),
    verbose: has('-v') || /[1-9]/.test(String(get('--vp') ?? '')),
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
