import { Position, Diagnostics } from '../../model/program/diagnostic';
import { ModuleType } from '../../model/program/location';
import { MAX_VARIABLES } from '../../model/program/machine';
import { folded, MAX_DEFINED_NAMES, PROBE_RANGES, PROGRAM_RANGES, ringFault } from '../../model/program/operands';
import { Module, ProgramSettings } from '../../model/program/program';
import { DataHeader, readDataHeader } from './declarations';
import { numberIn } from './expression';
import { Header, Key, ON_OR_OFF, Setting, words } from './keys';
import { Mistake, shown } from './mistake';
import { expectEnd, unquoted } from './quoted';
import { Span } from './span';

export interface FileHeader {
  /** Absent if `name` or `modtype` is wrong. */
  readonly module?: Module;
  readonly major: number;
  readonly offByDefault: boolean;
  readonly settings: ProgramSettings;
  readonly groups: readonly string[];
  readonly types: readonly string[];
  readonly data?: DataHeader;
}

export const NO_RING = 'this program has no flight recorder';
export const ADD_RING = 'add ring = 1000 to the file header';

const MODULE_TYPES = words<ModuleType>('user', 'kernel', 'kmod');

/** A module may be named before it exists, so a forgotten `-D` would otherwise wait for ever for a file `$APP`. */
function moduleName(value: Span): string {
  const reference = /(?<=^|["/])\$\{?([A-Za-z_]\w*)/.exec(value.text);
  if (reference && value.line.written.includes(reference[0])) {
    const hint = `give it one with -D ${reference[1]}=…; for a real $, write \\$ between double quotes`;
    throw new Mistake(value.slice(reference.index), `$${reference[1]} has no value`, hint);
  }
  if (value.text.endsWith(';')) expectEnd(value.slice(value.text.length - 1));
  return unquoted(value);
}

function moduleOf(header: Header, start: Position, report: Diagnostics): Module | undefined {
  const type = header.get('modtype') ? header.choice('modtype', MODULE_TYPES) : 'user';
  const at = (header.get('name') ?? header.get('modtype'))?.value.at ?? start;
  if (type === 'kernel') return { type, name: 'kernel', at };
  if (type && !header.get('name')) {
    const hint = type === 'kmod' ? 'add name = "module"' : 'add name = "path", or modtype = kernel';
    report.error(start, 'the file header does not say what to probe', hint);
  }
  const name = header.parsed('name', moduleName);
  return type && name !== undefined ? { type, name, at } : undefined;
}

function definedNames(settings: readonly Setting[], key: Key, report: Diagnostics): string[] {
  const names = new Set<string>();
  for (const { value } of settings.filter((setting) => setting.key === key)) {
    for (const { 0: name, index } of value.text.matchAll(/[^\s,"']+/g)) {
      if (!/^[\p{L}\p{M}\p{N}_.-]+$/u.test(name)) {
        report.error(value.slice(index).at, `${shown(name)} cannot be a name`, 'use letters, digits, "_", "." and "-"');
      } else if (names.add(folded(name)).size > MAX_DEFINED_NAMES) {
        report.error(value.slice(index).at, `${key} has more than ${MAX_DEFINED_NAMES} names, the limit`);
        return [...names];
      }
    }
  }
  return [...names];
}

/** A bad size reads as 1, so that probes that use the ring give no further errors. */
function ringOf(header: Header, logMax: number): number {
  const size = header.parsed('ring', (value) => {
    const ring = Number(numberIn(value, PROGRAM_RANGES.ring, 'ring'));
    const fault = ringFault({ ring, logMax });
    if (fault) throw new Mistake(value, fault, 'make ring or logmax smaller');
    return ring;
  });
  return size ?? (header.get('ring') ? 1 : 0);
}

export function readFileHeader(settings: readonly Setting[], file: string, report: Diagnostics): FileHeader {
  const header = new Header(
    settings.filter(({ key }) => key !== 'groupdef' && key !== 'typedef' && key !== 'declare'),
    report,
  );
  // After a bad count any index passes, so that one mistake is one error.
  const count = (key: 'vars' | 'gvars'): number =>
    header.get(key) ? (header.number(key, PROGRAM_RANGES[key]) ?? MAX_VARIABLES) : 0;
  const logMax = header.number('logmax', PROGRAM_RANGES.logMax) ?? 1024;
  return {
    module: moduleOf(header, settings.at(0)?.written.at ?? { file, line: 1, column: 1 }, report),
    major: header.number('major', PROBE_RANGES.major) ?? 0,
    offByDefault: header.choice('default', ON_OR_OFF) === 'off',
    settings: {
      id: header.number('id', PROGRAM_RANGES.id) ?? 0,
      vars: count('vars'),
      gvars: count('gvars'),
      jmpMax: header.number('jmpmax', PROGRAM_RANGES.jmpMax) ?? 65535,
      logMax,
      exLogMax: header.number('ex_logmax', PROGRAM_RANGES.exLogMax) ?? 1024,
      heapMax: header.number('heapmax', PROGRAM_RANGES.heapMax) ?? 16384,
      autoStackTrace: header.boolean('autostacktrace') ?? false,
      ring: ringOf(header, logMax),
    },
    groups: definedNames(settings, 'groupdef', report),
    types: definedNames(settings, 'typedef', report),
    data: readDataHeader(settings, header, report),
  };
}
