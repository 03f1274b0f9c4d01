// The keys of the two headers, and their values.
import { Diagnostics } from '../../model/program/diagnostic';
import { Range } from '../../model/program/operands';
import { numberIn } from './expression';
import { alternatives, lineOf, Mistake, shown } from './mistake';
import { unquoted } from './quoted';
import { Span } from './span';

export const DATA_KEYS = ['declare', 'stringmax', 'stringslots', 'stepmax', 'lockwait'] as const;

export const FILE_KEYS = [
  'name',
  'modtype',
  'major',
  'id',
  'vars',
  'gvars',
  'jmpmax',
  'logmax',
  'ex_logmax',
  'heapmax',
  'groupdef',
  'typedef',
  'autostacktrace',
  'default',
  'ring',
  ...DATA_KEYS,
] as const;

export const PROBE_KEYS = [
  'offset',
  'opcode',
  'minor',
  'major',
  'group',
  'type',
  'ignore',
  'maxhits',
  'excpt_mask',
  'heapsize',
  'logonfault',
  'watchpoint',
  'probe',
  'access',
  'default',
  'format',
  'record',
  'label',
  'every',
  'within',
  'onfault',
] as const;

export type Key = (typeof FILE_KEYS)[number] | (typeof PROBE_KEYS)[number];

/** Every spelling of every key. */
export const KEYS: ReadonlyMap<string, Key> = new Map([
  ...[...FILE_KEYS, ...PROBE_KEYS].map((key): [string, Key] => [key, key]),
  ['address', 'offset'],
  ['passcount', 'ignore'],
  ['ex_mask', 'excpt_mask'],
]);

/** The start of a line up to its `=`, if it sets a key; otherwise empty. */
export function leadingKey(text: string): string {
  const found = /^\s*(\w+)\s*=/.exec(text);
  return found && KEYS.has(found[1].toLowerCase()) ? found[0] : '';
}

export interface Setting {
  readonly key: Key;
  readonly written: Span;
  readonly value: Span;
}

const BOOLEANS = new Map(Object.entries({ yes: true, no: false }));

export const ON_OR_OFF = words('on', 'off');

/** The settings of one header. A getter reports a bad value, and gives undefined for it as for a missing one. */
export class Header {
  private readonly settings = new Map<Key, Setting>();

  constructor(
    settings: readonly Setting[],
    private readonly report: Diagnostics,
  ) {
    for (const setting of settings) {
      const { key, written } = setting;
      const earlier = this.settings.get(key);
      if (!earlier) this.settings.set(key, setting);
      else report.error(written.at, `"${key}" is already set, on ${lineOf(earlier.written, written)}`, 'keep one');
    }
  }

  get(key: Key): Setting | undefined {
    return this.settings.get(key);
  }

  parsed<T>(key: Key, parse: (value: Span) => T): T | undefined {
    const value = this.settings.get(key)?.value;
    if (!value) return undefined;
    return this.report.attempt(() => {
      if (value.text === '') throw new Mistake(value, `"${key}" has no value`);
      return parse(value);
    });
  }

  bigint(key: Key, range: Range): bigint | undefined {
    return this.parsed(key, (value) => numberIn(value, range, key));
  }

  number(key: Key, range: Range): number | undefined {
    return this.parsed(key, (value) => Number(numberIn(value, range, key)));
  }

  choice<T>(key: Key, choices: ReadonlyMap<string, T>): T | undefined {
    return this.parsed(key, (value) => {
      const word = unquoted(value);
      const chosen = choices.get(word.toLowerCase());
      if (chosen !== undefined) return chosen;
      throw new Mistake(value, `${key} cannot be ${shown(word)}`, `write ${alternatives([...choices.keys()])}`);
    });
  }

  boolean(key: Key): boolean | undefined {
    return this.choice(key, BOOLEANS);
  }
}

/** Choices that stand for themselves. */
export function words<T extends string>(...choices: T[]): ReadonlyMap<string, T> {
  return new Map(choices.map((word) => [word, word]));
}
