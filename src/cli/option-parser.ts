// The option parser of both commands. `scan` splits a command line into options and operands, as the command's table of
// options describes them; `valuesOf` then converts the options' values.
import arg from 'arg';
import { UsageError } from '../support/base/errors';
import { nearest } from '../support/base/nearest';

interface Option {
  readonly short?: string;
  /**
   * Absent for a flag. An option takes `one` value; or it may be repeated, and takes one value `each` time, all `words`
   * up to the next option, a `pair` such as `key = value`, or one that may be `attached` with "=".
   */
  readonly takes?: 'one' | 'each' | 'words' | 'pair' | 'attached';
  /** Converts a value, or throws a UsageError. Without it, the value stays as it was typed. */
  readonly read?: (value: string, option: string) => unknown;
  /** For a mode of `dprobes`, the other options that go with it. */
  readonly accepts?: readonly string[];
}

export type OptionTable = Readonly<Record<string, Option>>;

type Converted<Row> = Row extends { read: (...given: never) => infer Value } ? Value : string;
type ValueOf<Row> = Row extends { takes: infer Takes }
  ? Takes extends 'one'
    ? Converted<Row>
    : Converted<Row>[]
  : boolean;
export type Values<Table> = { readonly [Name in keyof Table]?: ValueOf<Table[Name]> };

interface Syntax {
  readonly options: OptionTable;
  /**
   * `getopt` is SystemTap's: a value is taken as it is, even if it starts with "-", and `--` ends the options.
   * `ibm` allows spaces around "=" and quotes around a value, and never takes an option for a value.
   * `tool` takes a value as it is, like `getopt`, but has no arguments of a script that look like options.
   */
  readonly dialect: 'getopt' | 'ibm' | 'tool';
  /** Short options whose meaning on this command line differs from the table's. */
  readonly aliases?: Readonly<Record<string, string>>;
}

/** An option under its name in the table, or with no name an operand. A flag's value is empty. */
export interface Token {
  readonly name?: string;
  readonly value: string;
}

/** Quotes that get past the shell were escaped on purpose, as IBM's manual asks for file names. */
export function unquoted(value: string): string {
  return /^\\?"(.*?)\\?"$/s.exec(value)?.[1] ?? value;
}

const isOption = (word: string): boolean => word.startsWith('-') && word !== '-';

class Scanner {
  private readonly options: OptionTable;
  private readonly dialect: Syntax['dialect'];
  /** The table's name for each way to type an option. */
  private readonly names = new Map<string, string>();

  constructor(
    { options, dialect, aliases = {} }: Syntax,
    private readonly words: string[],
  ) {
    this.options = options;
    this.dialect = dialect;
    for (const [name, { short }] of Object.entries(options)) {
      this.names.set(name, name);
      if (short) this.names.set(`-${short}`, name);
      // An option that has only a letter may be typed with two dashes too.
      if (name.length === 2) this.names.set(`-${name}`, name);
    }
    for (const [typed, name] of Object.entries(aliases)) this.names.set(typed, name);
  }

  *tokens(): Generator<Token> {
    for (let word = this.words.shift(); word !== undefined; word = this.words.shift()) {
      if (!isOption(word)) yield { value: word };
      else if (word === '--' && this.dialect === 'getopt') yield* this.words.splice(0).map((value) => ({ value }));
      else if (word.startsWith('--')) yield this.long(word);
      else yield this.short(word);
    }
  }

  private long(word: string): Token {
    // For `getopt`, a lone "=" right after the dashes is part of the name.
    const [typed] = this.dialect === 'getopt' && !word.includes('=', 3) ? [word] : word.split('=', 1);
    return this.option(typed, word.slice(typed.length));
  }

  /** Reads the first option of a cluster such as `-abnNAME`, and puts the others back as `-b` and `-nNAME`. */
  private short(word: string): Token {
    const options: [typed: string, attached: string][] = [];
    const letters = [...word.slice(1)];
    while (letters.length > 0) {
      const typed = `-${letters.shift()}`;
      const name = this.names.get(typed);
      options.push([typed, name && this.options[name].takes ? letters.splice(0).join('') : '']);
    }
    const [first, ...others] = options;
    this.words.unshift(...others.map((option) => option.join('')));
    return this.option(...first);
  }

  /** `attached` is what follows the option in its own word, with any "=". */
  private option(typed: string, attached: string): Token {
    const name = this.names.get(typed);
    if (name === undefined) throw new UsageError(this.unknown(typed));
    const { takes } = this.options[name];
    if (takes === undefined) {
      if (attached !== '' && this.dialect !== 'getopt') throw new UsageError(`${name} takes no value`);
      return { name, value: '' };
    }
    if (takes === 'attached') return { name, value: attached.slice('='.length) };
    let value = this.dialect === 'ibm' ? this.ibmValue(name, attached) : this.getoptValue(typed, attached);
    if (takes === 'words') while (this.hasValueNext()) value += ` ${this.words.shift()}`;
    if (takes === 'pair') value = this.pair(name, value);
    return { name, value };
  }

  private unknown(typed: string): string {
    if (this.dialect === 'getopt')
      return `there is no option ${typed}; if it is an argument of the script, put "--" before it`;
    const meant = typed.startsWith('--') && nearest(typed, Object.keys(this.options));
    return `unknown option ${typed}${meant ? `; did you mean ${meant}?` : ''}`;
  }

  private hasValueNext(): boolean {
    return this.words.length > 0 && !isOption(this.words[0]);
  }

  private getoptValue(typed: string, attached: string): string {
    if (attached !== '') return typed.startsWith('--') ? attached.slice('='.length) : attached;
    const next = this.words.shift();
    if (next === undefined) throw new UsageError(`${typed} needs a value`);
    return next;
  }

  private ibmValue(name: string, attached: string, mayBeNegative = false): string {
    const start = attached === '' && this.words.at(0)?.startsWith('=') ? String(this.words.shift()) : attached;
    const given = start.replace(/^= */, '');
    if (given !== '') return unquoted(given);
    const isNegative = mayBeNegative && /^-\d/.test(this.words.at(0) ?? '');
    if (!this.hasValueNext() && !isNegative) throw new UsageError(`${name} needs a value`);
    return unquoted(String(this.words.shift()));
  }

  /** Completes `key=value`, of which `first` has at least the key. */
  private pair(name: string, first: string): string {
    const [key] = first.split('=', 1);
    const attached = first.slice(key.length);
    if (attached === '' && !this.words.at(0)?.startsWith('=')) {
      const typed = `-${this.options[name].short} ${key}`;
      throw new UsageError(`${typed} needs a value, as in ${typed}=1`);
    }
    if (attached === '=' && !this.hasValueNext()) return `${key.trim()}=`;
    return `${key.trim()}=${this.ibmValue(name, attached, true)}`;
  }
}

export function scan(words: readonly string[], syntax: Syntax): Token[] {
  return [...new Scanner(syntax, [...words]).tokens()];
}

/** The words before the first `--`, and the command after it if there is one. */
export function splitAtCommand(argv: readonly string[]): { words: readonly string[]; command?: readonly string[] } {
  const dashes = argv.indexOf('--');
  return dashes < 0 ? { words: argv } : { words: argv.slice(0, dashes), command: argv.slice(dashes + 1) };
}

export function operandsOf(tokens: readonly Token[]): string[] {
  return tokens.filter(({ name }) => name === undefined).map(({ value }) => value);
}

/** An option may be repeated only with the same value. */
export function checkRepeats({ name, value }: Token, tokens: readonly Token[]): void {
  if (name && tokens.some((other) => other.name === name && other.value !== value)) throw givenTwice(name);
}

export function givenTwice(name: string): UsageError {
  return new UsageError(`${name} is given twice; keep one`);
}

/** Converts the values of the options among `tokens`, in their order. */
export function valuesOf<Table extends OptionTable>(table: Table, tokens: readonly Token[]): Values<Table> {
  const spec: arg.Spec = {};
  const argv: string[] = [];
  for (const { name, value } of tokens) {
    if (name === undefined) continue;
    const { takes, read = String } = table[name];
    // `arg` would mistake a value that starts with "-" for an option, so each value is passed behind a "=".
    const convert = (marked: string): unknown => read(marked.slice('='.length), name);
    spec[name] = takes === undefined ? Boolean : takes === 'one' ? convert : [convert];
    argv.push(...(takes === undefined ? [name] : [name, `=${value}`]));
  }
  return arg(spec, { argv }) as Values<Table>;
}
