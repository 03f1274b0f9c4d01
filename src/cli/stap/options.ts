// The command line of dprobes-stap, which is SystemTap's.
import { parseArgs } from 'node:util';
import { UsageError } from '../../base/errors';
import { EngineName } from '../../engine/report';

const LAST_PASS = 5;
const LONGEST_TIMEOUT = Math.floor(2 ** 31 / 1000);

/** A long option by its name; the others by their letter. */
export const WITH_VALUE = [...'ecxlLoGTIDp', 'engine'];
export const SWITCHES = [...'gvwWhV', 'help', 'version', 'fast-returns'];
/** They tune SystemTap's compiler and kernel module. */
const IGNORED_WITH_VALUE = [...'ds'];
const IGNORED = [...'ku', 'ldd', 'all-modules'];
const NO_TIME_LIMITS = 'suppress-time-limits';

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

const spelt = (name: string): string => (name.length === 1 ? `-${name}` : `--${name}`);

function split(argv: readonly string[]): { given: Map<string, string[]>; operands: string[] } {
  const valued = [...WITH_VALUE, ...IGNORED_WITH_VALUE];
  const options = Object.fromEntries(
    valued.map((name) => [name, { type: 'string' as const, ...(name.length === 1 && { short: name }) }]),
  );
  const { tokens, positionals } = parseArgs({ args: [...argv], options, strict: false, tokens: true });
  const given = new Map<string, string[]>();
  for (const token of tokens) {
    if (token.kind !== 'option') continue;
    const { name, rawName, value } = token;
    if (![...valued, ...SWITCHES, ...IGNORED, NO_TIME_LIMITS].includes(name)) {
      throw new UsageError(`there is no option ${rawName}; if it is an argument of the script, put "--" before it`);
    }
    if (valued.includes(name) && value === undefined) throw new UsageError(`${rawName} needs a value`);
    given.set(name, [...(given.get(name) ?? []), value ?? '']);
  }
  return { given, operands: positionals };
}

function settings(option: string, texts: readonly string[] = []): [string, string][] {
  return texts.map((text) => {
    const [, name, value] = /^([A-Za-z_][\w$]*)(?:=(.*))?$/s.exec(text) ?? [];
    if (name === undefined || (value === undefined && option === '-G'))
      throw new UsageError(`${option} takes NAME=VALUE, not "${text}"`);
    return [name, value ?? '1'];
  });
}

export function parseStapOptions(argv: readonly string[]): StapOptions {
  const { given, operands } = split(argv);
  const one = (name: string): string | undefined => {
    if (Number(given.get(name)?.length) > 1) throw new UsageError(`${spelt(name)} is given twice; keep one`);
    return given.get(name)?.[0];
  };
  const number = (name: string, most: number): number | undefined => {
    const text = one(name);
    if (text === undefined) return undefined;
    if (/^\d+$/.test(text.trim()) && Number(text) >= 1 && Number(text) <= most) return Number(text);
    throw new UsageError(`${spelt(name)} takes a number from 1 to ${most}, not "${text}"`);
  };
  const has = (...names: string[]): boolean => names.some((name) => given.has(name));
  for (const [a, b] of ['cx', 'lL', 'el', 'eL', 'wW']) {
    if (has(a) && has(b)) throw new UsageError(`give either -${a} or -${b}, not both`);
  }
  const engine = one('engine');
  if (engine !== undefined && engine !== 'kernel' && engine !== 'process')
    throw new UsageError(`--engine takes kernel or process, not "${engine}"`);

  const listing = has('l') ? 'list' : has('L') ? 'listVariables' : undefined;
  const mode = has('h', 'help') ? 'help' : has('V', 'version') ? 'version' : (listing ?? 'run');
  const file = mode === 'run' && !has('e') ? operands.shift() : undefined;
  if (mode === 'run' && !has('e') && file === undefined)
    throw new UsageError('give a script: its file, "-" for standard input, or its text after -e');
  const unlimited: [string, string][] = has(NO_TIME_LIMITS) ? [['MAXACTION', String(2 ** 30)]] : [];
  return {
    mode,
    points: one('l') ?? one('L') ?? '',
    text: one('e'),
    file,
    arguments: operands,
    command: one('c'),
    pid: number('x', 2 ** 22),
    outputFile: one('o'),
    globals: new Map(settings('-G', given.get('G'))),
    defines: new Map([...unlimited, ...settings('-D', given.get('D'))]),
    libraryFolders: given.get('I') ?? [],
    timeoutSeconds: number('T', LONGEST_TIMEOUT),
    lastPass: number('p', LAST_PASS) ?? LAST_PASS,
    engine,
    fastReturns: has('fast-returns'),
    guruMode: has('g'),
    verbose: has('v'),
    warnings: has('w') ? 'hidden' : has('W') ? 'fatal' : 'shown',
  };
}

const WORD = String.raw`(?:[^\s'"\\|&;<>()$\x60*?[\]{}~#!]|'[^']*'|"[^"\\$\x60]*")+`;
const SHELL_WORDS = /^(?:\w+=|(?:cd|exec|exit|ulimit|umask|eval|set|export|trap|:|\.)(?:\s|$))/;

/** The words of `-c`. Only a command that needs a shell gets one, so that `target()` is the program itself. */
export function commandWords(command: string): string[] {
  const text = command.trim();
  if (text === '') throw new UsageError('-c needs a command');
  const words = text.match(new RegExp(WORD, 'g')) ?? [];
  const isPlain = /^[ \t]*$/.test(text.replace(new RegExp(WORD, 'g'), '')) && !SHELL_WORDS.test(text);
  return isPlain ? words.map((word) => word.replace(/'([^']*)'|"([^"]*)"/g, '$1$2')) : ['sh', '-c', command];
}
