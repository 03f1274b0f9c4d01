import { Diagnostics } from '../../model/program/diagnostic';
import { moduleTypeFault, withinFault, Location, WatchAccess } from '../../model/program/location';
import { FATAL_EXCEPTIONS } from '../../model/program/machine';
import { folded, LOCATION_RANGES, PROBE_RANGES, wordRange } from '../../model/program/operands';
import { Probe, ProbeSettings, Within } from '../../model/program/program';
import { numberIn } from './expression';
import { ADD_RING, FileHeader, NO_RING } from './file-header';
import { formatIn } from './format';
import { Header, ON_OR_OFF, words } from './keys';
import { locationText, parseLocation, parseWatchpoint, parseWithin } from './location';
import { alternatives, spellingHint, Mistake, shown } from './mistake';
import { unquoted } from './quoted';
import { ProbeSection } from './sections';
import { Span } from './span';
import { labelIn } from './statements';

const ACCESSES = words<WatchAccess>('x', 'w', 'rw', 'io');
const DESTINATIONS = words('log', 'ring');
const FAULT_ACTIONS = words('exit', 'abort');
const PROBE_KINDS = words('breakpoint', 'watchpoint');

/** What a watchpoint watches for; undefined for any other probe. A wrong one reads as `w`, so that its range parses. */
function accessOf(header: Header, report: Diagnostics): WatchAccess | undefined {
  const kind = header.choice('probe', PROBE_KINDS);
  const [probe, watchpoint, access] = [header.get('probe'), header.get('watchpoint'), header.get('access')];
  const given = watchpoint ?? access;
  if (watchpoint && access) report.error(access.written.at, '"access" repeats "watchpoint"', 'keep one');
  else if (given && kind === 'breakpoint') report.error(given.written.at, `a breakpoint takes no "${given.key}"`);
  else if (access && !probe) report.error(access.written.at, '"access" is for a watchpoint', 'add probe = watchpoint');
  if (given) return header.choice(given.key, ACCESSES) ?? 'w';
  if (!probe || kind !== 'watchpoint') return undefined;
  report.error(probe.value.at, 'this watchpoint has no "access"', `add access = ${alternatives([...ACCESSES.keys()])}`);
  return 'w';
}

function locationOf(value: Span, access: WatchAccess | undefined, { module }: FileHeader): Location {
  const location = access ? parseWatchpoint(value, access) : parseLocation(value);
  const fault = module && moduleTypeFault(location, module.type);
  if (fault) throw new Mistake(value, fault);
  return location;
}

function opcodeOf(value: Span): number | 'any' {
  return value.text.toLowerCase() === 'any' ? 'any' : Number(numberIn(value, LOCATION_RANGES.opcode, 'opcode'));
}

function definedName(header: Header, key: 'group' | 'type', defined: readonly string[]): string | undefined {
  return header.parsed(key, (value) => {
    const name = unquoted(value);
    if (defined.includes(folded(name))) return folded(name);
    if (/[\s,]/.test(name)) throw new Mistake(value, `a probe has only one ${key}`);
    const hint = spellingHint(name, defined) ?? `add it to "${key}def" in the file header`;
    throw new Mistake(value, `unknown ${key} ${shown(name)}`, hint);
  });
}

function isInRing(header: Header, file: FileHeader, report: Diagnostics): boolean {
  const [record, inRing] = [header.get('record'), header.choice('record', DESTINATIONS) === 'ring'];
  if (record && inRing && file.settings.ring === 0) report.error(record.value.at, NO_RING, ADD_RING);
  return inRing;
}

function isOffByDefault(header: Header, file: FileHeader): boolean {
  const own = header.choice('default', ON_OR_OFF);
  return own === undefined ? file.offByDefault : own === 'off';
}

function withinOf(value: Span, location: Location | undefined, { module }: FileHeader): Within {
  const within = parseWithin(value);
  const fault = location && module && withinFault(location, module.type, within.module);
  if (fault) throw new Mistake(value, fault);
  return within;
}

function settingsOf(header: Header, file: FileHeader, report: Diagnostics): ProbeSettings {
  const { heapMax } = file.settings;
  const heapSize = header.parsed('heapsize', (value) => {
    const size = Number(numberIn(value, PROBE_RANGES.heapSize, 'heapsize'));
    if (size <= heapMax) return size;
    throw new Mistake(value, `heapsize is above heapmax, ${heapMax}`, `set heapmax = ${size} in the file header`);
  });
  const maxHits = header.bigint('maxhits', PROBE_RANGES.maxHits) ?? -1n;
  // Masks such as ~0x20 and 0xffffffff have bits that no exception uses.
  const mask = header.bigint('excpt_mask', wordRange(32));
  return {
    major: header.number('major', PROBE_RANGES.major) ?? file.major,
    minor: header.number('minor', PROBE_RANGES.minor) ?? 0,
    ignore: header.bigint('ignore', PROBE_RANGES.ignore) ?? 0n,
    maxHits: maxHits < 0n ? -1n : maxHits,
    exceptionMask: mask === undefined ? FATAL_EXCEPTIONS : Number(BigInt.asUintN(16, mask)),
    heapSize: heapSize ?? heapMax,
    every: header.bigint('every', PROBE_RANGES.every) ?? 1n,
    inRing: isInRing(header, file, report),
    abortsOnFault: header.choice('onfault', FAULT_ACTIONS) === 'abort',
  };
}

/** All of a probe but its handler; undefined if its location is wrong. */
export function readProbeHeader(
  section: ProbeSection,
  file: FileHeader,
  report: Diagnostics,
): Omit<Probe, 'handler'> | undefined {
  const header = new Header(section.settings, report);
  const access = accessOf(header, report);
  const located = header.parsed('offset', (value) => ({
    at: value.at,
    location: locationOf(value, access, file),
    locationText: locationText(value),
  }));
  // A wrong opcode reads as `any`, so that it is not also reported as missing.
  const opcode = header.get('opcode') && (header.parsed('opcode', opcodeOf) ?? 'any');
  const group = definedName(header, 'group', file.groups);
  const type = definedName(header, 'type', file.types);
  const label = header.parsed('label', labelIn);
  const within = header.parsed('within', (value) => withinOf(value, located?.location, file));
  const format = header.parsed('format', formatIn);
  const offByDefault = isOffByDefault(header, file);
  const settings = settingsOf(header, file, report);
  header.boolean('logonfault');
  if (located && offByDefault && !header.get('group')) {
    report.warning(
      located.at,
      'this probe is off by default and has no group to ask for',
      'add group = …, or default = on',
    );
  }
  if (located?.location.kind === 'dynamicWatchpoint' && !header.get('label')) {
    report.error(located.at, 'this watchpoint has no label for "arm" to name', 'add label = NAME');
  }
  return (
    located && {
      ...located,
      ...(opcode !== undefined && { opcode }),
      ...(group !== undefined && { group }),
      ...(type !== undefined && { type }),
      ...(label !== undefined && { label }),
      ...(offByDefault && { offByDefault }),
      ...(within && { within }),
      ...(format !== undefined && { format }),
      settings,
    }
  );
}
