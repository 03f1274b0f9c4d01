// `--query`, `--getvars` and a scoped run's summary, as text and as JSON.
import { printable } from '../../support/base/text';
import { hex } from '../../support/base/words';
import { COUNTER_NAMES, Fault, MANY_PLACES, ModuleReport, PlaceHeading, TOO_FAST, isRefused, noteText } from './report';
import { Exception, THREAD_LOCAL_FAULTS } from '../../model/program/machine';
import { declaredJson, declaredLines } from './declared';
import { histogramLines, histogramsJson } from './histograms';
import { sitesJson, sitesText } from './sites';
import { table } from './table';

export interface Report {
  readonly globals: readonly bigint[];
  readonly modules: readonly ModuleReport[];
  /** Leaves out the probes that are not ACTIVE; the others keep their numbers. */
  readonly activeOnly?: boolean;
}

/** A table has these columns only if they have something to show. */
const RECORDER_COUNTERS = ['overwritten', 'held'] as const;

type ReportedPlace = ModuleReport['places'][number];

function listed({ places }: ModuleReport, activeOnly = false): [number, ReportedPlace][] {
  return [...places.entries()].filter(([, { status }]) => !activeOnly || status === 'ACTIVE');
}

function exceptionName(code: bigint): string {
  return Object.entries(Exception).find(([, value]) => BigInt(value) === code)?.[0] ?? hex(code);
}

interface HeadingJson extends Pick<PlaceHeading, 'major' | 'minor' | 'location'> {
  readonly number: number;
  readonly address: string;
  readonly opcode: string | null;
}

export function headingJson({ major, minor, location, address, opcode }: PlaceHeading, index: number): HeadingJson {
  return {
    number: index + 1,
    major,
    minor,
    location,
    address: hex(address),
    opcode: opcode === undefined ? null : hex(opcode, 2),
  };
}

function faultJson({ code, parm1, parm2 }: Fault): object {
  return { name: exceptionName(code), code: hex(code), parm1: hex(parm1), parm2: hex(parm2) };
}

export type Locals = Pick<ModuleReport, 'name' | 'locals' | 'histograms' | 'declared'>;

export function localsJson({ name, locals, histograms, declared }: Locals): object {
  return { local: locals.map(String), histograms: histogramsJson(histograms), declared: declaredJson(name, declared) };
}

export function reportJson({ globals, modules, activeOnly }: Report, extended: boolean): object {
  return {
    global: globals.map(String),
    modules: modules.map((module) => ({
      name: module.name,
      engine: module.engine,
      ...localsJson(module),
      unprobed: module.unprobed,
      probes: listed(module, activeOnly).map(([index, place]) => ({
        ...headingJson(place, index),
        status: place.status,
        ...place.counters,
        cause: place.cause,
        lastFault: place.lastFault && faultJson(place.lastFault),
        note: extended ? place.note : undefined,
        sites: extended ? sitesJson(place.sites) : undefined,
      })),
    })),
  };
}

function variableLines(kind: 'lv' | 'gv', values: readonly bigint[], first = 0): string[] {
  return values.map((value, index) => `  ${kind}[${first + index}] = ${value} (${hex(value)})`);
}

export function localLines({ name, locals, histograms, declared }: Locals, first = 0): string[] {
  return [...variableLines('lv', locals, first), ...histogramLines(histograms), ...declaredLines(name, declared)];
}

function remarksOn({ cause, lastFault, note, sites }: ReportedPlace, withNote: boolean): string[] {
  const fault =
    lastFault && `last fault ${exceptionName(lastFault.code)}(${hex(lastFault.parm1)}, ${hex(lastFault.parm2)})`;
  const why =
    lastFault?.code === BigInt(Exception.INVALID_ADDR) ? THREAD_LOCAL_FAULTS.get(Number(lastFault.parm1)) : undefined;
  return [cause, fault, why, ...(withNote ? [note && noteText(note), sitesText(sites)] : [])].filter(
    (remark) => remark !== undefined,
  );
}

/** A C++ name can have thousands of characters, to which every other row would be padded. */
const WIDEST_AMONG_MANY = 60;

const hasFired = ({ counters }: ReportedPlace): boolean => COUNTER_NAMES.some((name) => counters[name] > 0);

/** Counts the places that did not fire. */
function restLine(places: readonly ReportedPlace[]): string {
  const rest = places.filter((place) => !hasFired(place));
  const refused = rest.filter(isRefused).length;
  const counts = [
    ...(refused < rest.length ? [`${rest.length - refused} did not fire`] : []),
    ...(refused > 0 ? [`${refused} could not be probed`] : []),
  ];
  return `of ${places.length} places, ${counts.join(' and ')}; --extended lists them all`;
}

/** `summary` is `brief` with the variables and what went wrong; of many places it lists only those that fired. */
type Detail = 'brief' | 'summary' | 'extended';

function moduleLines(module: ModuleReport, activeOnly: boolean | undefined, detail: Detail): string[] {
  const extended = detail === 'extended';
  const all = listed(module, activeOnly);
  const places = detail === 'summary' && all.length > MANY_PLACES ? all.filter(([, place]) => hasFired(place)) : all;
  const lines = [`${printable(module.name)} (${module.engine} engine)`];
  const usesRecorder = places.some(([, { counters }]) => RECORDER_COUNTERS.some((name) => counters[name] > 0));
  const counterNames = COUNTER_NAMES.filter((name) => usesRecorder || !RECORDER_COUNTERS.some((each) => each === name));
  const extendedHeader = extended ? ['address', 'opcode'] : [];
  const header = ['#', 'major', 'minor', 'location', ...extendedHeader, 'status', ...counterNames];
  const rows = places.map(([index, place]) => {
    const { number, major, minor, location, address, opcode } = headingJson(place, index);
    const counts = counterNames.map((name) => place.counters[name]);
    const extendedCells = extended ? [address, opcode ?? '-'] : [];
    return [number, major, minor, printable(location), ...extendedCells, place.status, ...counts].map(String);
  });
  const body = rows.length > 0 ? table([header, ...rows], all.length > MANY_PLACES ? WIDEST_AMONG_MANY : Infinity) : [];
  if (all.length === 0) body.push('no active probes; --all lists the others');
  if (places.length < all.length) body.push(restLine(all.map(([, place]) => place)));
  for (const line of body) lines.push(`  ${line}`);
  for (const [index, place] of places.length < all.length ? places : module.places.entries()) {
    const isShown = detail !== 'brief' && (!activeOnly || place.status === 'ACTIVE');
    const remarks = isShown ? remarksOn(place, extended) : place.cause === TOO_FAST ? [TOO_FAST] : [];
    if (remarks.length > 0) lines.push(`  #${index + 1}: ${printable(remarks.join('; '))}`);
  }
  if (detail === 'brief') return lines;
  return [...lines, ...localLines(module)];
}

export function globalLines(globals: readonly bigint[], first = 0): string[] {
  return globals.length > 0 ? ['global', ...variableLines('gv', globals, first)] : [];
}

export function reportText({ globals, modules, activeOnly }: Report, detail: Detail): string {
  const lines = modules.flatMap((module) => moduleLines(module, activeOnly, detail));
  return [...lines, ...globalLines(detail === 'brief' ? [] : globals)].join('\n');
}

/** The last line among records in JSON. */
export function summaryLine(report: Report, extended = false): string {
  return JSON.stringify({ summary: reportJson(report, extended) });
}
