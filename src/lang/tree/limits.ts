// The run-time limits that `-D` can change.
import { UsageError } from '../../support/base/errors';
import { DATA_DEFAULTS, DATA_RANGES, DEFAULT_ARRAY_SIZE } from '../../model/program/data';

const LIMITS = {
  MAXACTION: { standard: 1000, range: [1n, 1n << 30n] },
  /** For host handlers, which run in our own process. */
  MAXACTION_INTERRUPTIBLE: { standard: undefined, range: [1n, 1n << 30n] },
  /** The calls under way that an `@entry` keeps. With 0 it keeps MAXMAPENTRIES. */
  MAXACTIVE: { standard: 0, range: [0n, DATA_RANGES.size[1]] },
  MAXMAPENTRIES: { standard: DEFAULT_ARRAY_SIZE, range: DATA_RANGES.size },
  MAXSTRINGLEN: { standard: DATA_DEFAULTS.stringMax, range: DATA_RANGES.stringMax },
} as const;

export type Limits = Record<keyof typeof LIMITS, number>;

/** From `-D NAME=VALUE`. Other names tune parts of SystemTap's runtime that we do not have, and are ignored. */
export function limitsOf(defines: ReadonlyMap<string, string>): Limits {
  const limit = (name: keyof Limits, otherwise = 0): number => {
    const { standard, range } = LIMITS[name];
    const text = defines.get(name);
    if (text === undefined) return standard ?? otherwise;
    const value = Number(text);
    if (Number.isInteger(value) && value >= range[0] && value <= range[1]) return value;
    throw new UsageError(`${name} must be a number from ${range[0]} to ${range[1]}, not "${text}"`);
  };
  return {
    MAXACTION: limit('MAXACTION'),
    MAXACTION_INTERRUPTIBLE: limit('MAXACTION_INTERRUPTIBLE', Math.min(10 * limit('MAXACTION'), 2 ** 30)),
    MAXACTIVE: limit('MAXACTIVE'),
    MAXMAPENTRIES: limit('MAXMAPENTRIES'),
    MAXSTRINGLEN: limit('MAXSTRINGLEN'),
  };
}
