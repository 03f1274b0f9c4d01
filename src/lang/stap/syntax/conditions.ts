// The conditions of `%( … %? … %: … %)`.
import { globMatcher } from '../../../support/base/glob';
import { errorAt } from '../../../model/program/diagnostic';
import { numberOf } from './lex';
import { TokenReader } from './tokens';

export interface Platform {
  /** As `uname -r` prints it. */
  readonly kernelRelease: string;
  readonly guruMode: boolean;
  /** The script's probes will run on the process engine. */
  readonly isTraced?: boolean;
  readonly hasShortRecords?: boolean;
  /** The SystemTap release that the script was written for. */
  readonly compatible?: string;
  /** The value of a kernel option such as CONFIG_SMP, or the empty string. */
  kernelOption(name: string): string;
}

/** The SystemTap release whose language this is. */
export const LANGUAGE_VERSION = '4.8';

const COMPARISONS: Readonly<Record<string, (order: number) => boolean>> = {
  '==': (order) => order === 0,
  '!=': (order) => order !== 0,
  '<': (order) => order < 0,
  '<=': (order) => order <= 0,
  '>': (order) => order > 0,
  '>=': (order) => order >= 0,
};

interface Operand {
  readonly value: string | bigint;
  readonly isVersion?: boolean;
  /** It is a fact of the platform, such as `arch`, which may be compared with a glob. */
  readonly isFact?: boolean;
}

function factNamed(name: string, platform: Platform): Operand | undefined {
  const versions: Record<string, string> = {
    kernel_v: platform.kernelRelease.split('-')[0],
    kernel_vr: platform.kernelRelease,
    systemtap_v: platform.compatible ?? LANGUAGE_VERSION,
  };
  if (Object.hasOwn(versions, name)) return { value: versions[name], isVersion: true, isFact: true };
  if (name.startsWith('CONFIG_')) return { value: platform.kernelOption(name), isFact: true };
  const others = {
    arch: 'x86_64',
    runtime: 'kernel',
    systemtap_privilege: 'stapdev',
    guru_mode: BigInt(platform.guruMode),
    _short_records: BigInt(platform.hasShortRecords ?? false),
    _traced: BigInt(platform.isTraced ?? false),
  };
  return Object.hasOwn(others, name) ? { value: others[name as keyof typeof others], isFact: true } : undefined;
}

function operand(reader: TokenReader, platform: Platform): Operand {
  const sign = reader.accept('-') ? -1n : 1n;
  const { kind, text } = reader.peek();
  if (kind === 'number') return { value: sign * numberOf(reader.next()) };
  const found = kind === 'string' ? { value: text } : factNamed(text, platform);
  if (found === undefined)
    throw reader.expected('a number, a string, kernel_v, kernel_vr, systemtap_v, arch or CONFIG_…');
  reader.next();
  return found;
}

function versionOrder(a: string, b: string): number {
  const padded = (version: string): string => version.replace(/\d+/g, (digits) => digits.padStart(12, '0'));
  return order(padded(a), padded(b));
}

/** Whether the script was written for a SystemTap from before this release. */
export function isOlderThan(release: string, { compatible }: Pick<Platform, 'compatible'>): boolean {
  return compatible !== undefined && versionOrder(compatible, release) < 0;
}

function order<Value extends string | bigint>(a: Value, b: Value): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

function comparison(reader: TokenReader, platform: Platform): boolean {
  const left = operand(reader, platform);
  const operator = reader.accept(Object.keys(COMPARISONS));
  if (operator === undefined) throw reader.expected('a comparison');
  const right = operand(reader, platform);
  const holds = COMPARISONS[operator.text];
  const [a, b] = [left.value, right.value];
  if (typeof a === 'string' && typeof b === 'string') {
    if (left.isFact && ['==', '!='].includes(operator.text)) return holds(globMatcher(b)(a) ? 0 : 1);
    return holds(left.isVersion ? versionOrder(a, b) : order(a, b));
  }
  if (typeof a === 'bigint' && typeof b === 'bigint') return holds(order(a, b));
  if (left.isFact && typeof b === 'bigint' && /^(\d*|0x[\da-f]+)$/i.test(String(a))) return holds(order(BigInt(a), b));
  throw errorAt(operator.at, 'this compares a number with a string');
}

/** `&&` binds more tightly than `||`. */
export function evaluateCondition(reader: TokenReader, platform: Platform): boolean {
  let any = false;
  do {
    let all = true;
    do all = comparison(reader, platform) && all;
    while (reader.accept('&&'));
    any ||= all;
  } while (reader.accept('||'));
  if (reader.peek().kind !== 'end') throw reader.expected('"%?"');
  return any;
}
