// Rewrites the many ways to type an option as `--name=value`, so that the parser needs to know only one.
// Words that belong to no option stay as they are.
import { UsageError } from '../base/errors';
import { nearest } from '../base/nearest';

export interface OptionSpelling {
  readonly short?: string;
  /** `one` value; one `each` time it is given; `words` up to the next option; `pair`, as in `key = value`; none for a flag. */
  readonly takes?: 'one' | 'each' | 'words' | 'pair';
}

export type Spellings = Readonly<Record<string, OptionSpelling>>;

/** Quotes that reach us were escaped on purpose, as IBM's manual asks for file names. */
export function unquoted(value: string): string {
  return /^\\?"(.*?)\\?"$/s.exec(value)?.[1] ?? value;
}

export const isOption = (word: string): boolean => word.startsWith('-') && word !== '-';

class Speller {
  readonly spelt: string[] = [];
  private readonly shorts: Map<string, string>;

  constructor(
    private readonly options: Spellings,
    private readonly words: string[],
  ) {
    this.shorts = new Map(Object.entries(options).flatMap(([name, { short }]) => (short ? [[short, name]] : [])));
    const asksForVariables = words.some((word) => word === '--getvars' || /^-[axi]*g/.test(word));
    if (asksForVariables) this.shorts.set('i', '--index');
  }

  spellAll(): void {
    for (let word = this.words.shift(); word !== undefined; word = this.words.shift()) {
      if (!isOption(word)) this.spelt.push(word);
      else if (word.startsWith('--')) this.long(word);
      else this.joinedShorts(word.slice(1));
    }
  }

  private long(word: string): void {
    const [name] = word.split('=', 1);
    if (!Object.hasOwn(this.options, name)) {
      const meant = nearest(name, Object.keys(this.options));
      throw new UsageError(`unknown option ${name}${meant ? `; did you mean ${meant}?` : ''}`);
    }
    if (!this.options[name].takes && word !== name) throw new UsageError(`${name} takes no value`);
    this.add(name, word.slice(name.length));
  }

  private joinedShorts(letters: string): void {
    for (const [index, letter] of [...letters].entries()) {
      const name = this.shorts.get(letter);
      if (name === undefined) throw new UsageError(`unknown option -${letter}`);
      if (this.options[name].takes) return this.add(name, letters.slice(index + 1));
      this.add(name, '');
    }
  }

  private add(name: string, attached: string): void {
    const { takes } = this.options[name];
    if (takes === undefined) return void this.spelt.push(name);
    let value = this.value(name, attached);
    if (takes === 'words') while (this.hasValueNext()) value += ` ${this.words.shift()}`;
    if (takes === 'pair') value = this.pair(name, value);
    this.spelt.push(`${name}=${value}`);
  }

  private hasValueNext(): boolean {
    return this.words.length > 0 && !isOption(this.words[0]);
  }

  /** `attached` is what followed the name in its own word. */
  private value(name: string, attached: string, mayBeNegative = false): string {
    const start = attached === '' && this.words.at(0)?.startsWith('=') ? String(this.words.shift()) : attached;
    const given = start.replace(/^= */, '');
    if (given !== '') return unquoted(given);
    const isNegative = mayBeNegative && /^-\d/.test(this.words.at(0) ?? '');
    if (!this.hasValueNext() && !isNegative) throw new UsageError(`${name} needs a value`);
    return unquoted(String(this.words.shift()));
  }

  private pair(name: string, first: string): string {
    const [key] = first.split('=', 1);
    const attached = first.slice(key.length);
    if (attached === '' && !this.words.at(0)?.startsWith('=')) {
      const typed = `-${this.options[name].short} ${key}`;
      throw new UsageError(`${typed} needs a value, as in ${typed}=1`);
    }
    if (attached === '=' && !this.hasValueNext()) return `${key.trim()}=`;
    return `${key.trim()}=${this.value(name, attached, true)}`;
  }
}

export function respell(words: readonly string[], options: Spellings): string[] {
  const speller = new Speller(options, [...words]);
  speller.spellAll();
  return speller.spelt;
}
