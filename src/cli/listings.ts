// `--funcs`, `--line`, `--vars` and `--events`.
import { locationIn } from '../lang/rpn/location';
import { UsageError, UserError } from '../support/base/errors';
import { parseFilter } from '../support/base/filter';
import { printable } from '../support/base/text';
import { hex } from '../support/base/words';
import { withDownloads } from '../binary/elf/debuginfod';
import { HintedError } from '../model/program/diagnostic';
import { Location } from '../model/program/location';
import { BindError } from '../link/resolve/problem';
import { Catalogue, openCatalogue } from '../link/resolve/source/catalogue';
import { LineRange, listLines } from '../link/resolve/source/listings';
import { CommandLine, Mode, maxProbesOf } from './options';
import { ExitStatus, notify, print } from './output';

interface Listing {
  readonly json: object;
  readonly lines: readonly string[];
}

/** The same defaults as in `perf probe`. */
const DEFAULT_FILTERS: Partial<Record<Mode, string>> = { '--funcs': '!_*', '--vars': '!__k???tab_* & !__crc_*' };

type Lister = (catalogue: Catalogue, line: CommandLine, filter: (name: string) => boolean) => Listing;

function locationOf(option: string, text: string): Location {
  try {
    return locationIn(text);
  } catch (error) {
    if (!(error instanceof HintedError)) throw error;
    const { message, hint } = error;
    throw new UsageError(`${option} ${text}: ${message}${hint ? `; ${hint}` : ''}`);
  }
}

/** `FUNC[@SRC][:FIRST[+COUNT|-LAST]]` or `SRC[:FIRST[+COUNT|-LAST]]` */
function lineRangeOf(spec: string): LineRange {
  const wrong = (why: string): UsageError => new UsageError(`--line ${spec}: ${why}`);
  const [, name = spec, first, sign, number] = /^(.*[^:]):(\d+)(?:([+-])(\d+))?$/s.exec(spec.trim()) ?? [];
  const isName = /^(?:[^:;]|::)+$/.test(name.trim());
  const location = isName ? locationOf('--line', `${name}:1`) : undefined;
  if (location?.kind !== 'line')
    throw wrong('write a function or a file, then perhaps :FIRST, :FIRST-LAST or :FIRST+COUNT');
  const { func, file } = location;
  if (first === undefined) return { func, file };
  const last = sign === undefined ? undefined : Number(number) + (sign === '+' ? Number(first) - 1 : 0);
  if (last !== undefined && last < Number(first)) throw wrong('the range is empty');
  return { func, file, first: Number(first), last };
}

const funcs: Lister = (catalogue, _, filter) => {
  const functions = [...new Set(catalogue.functions((message) => notify(`warning: ${message}`)))].filter(filter).sort();
  return { json: { functions }, lines: functions.map(printable) };
};

const events: Lister = (catalogue, _, filter) => {
  const byLocation = new Map(catalogue.events(filter).map((event) => [event.location, event]));
  const sorted = [...byLocation.values()].sort((a, b) => (a.location < b.location ? -1 : 1));
  return {
    json: { events: sorted },
    lines: sorted.map(({ location, values }) =>
      printable(values.length > 0 ? `${location} (${values.join(', ')})` : location),
    ),
  };
};

const line: Lister = (catalogue, { operand, options }) => {
  const range = lineRangeOf(operand);
  const sources = listLines(catalogue.debugInfo(), range, options['--source']);
  return {
    json: {
      sources: sources.map(({ func, file, lines }) => ({
        function: func,
        file,
        lines: lines.map((each) => ({ ...each, addresses: each.addresses.map((address) => hex(address)) })),
      })),
    },
    lines: sources.flatMap(({ func, file, lines }) => [
      printable(`<${func === undefined ? '' : `${func}@`}${file}:${lines[0].number}>`),
      ...lines.map(({ number, text, addresses }) => {
        const margin = addresses.length > 0 ? String(number) : '';
        return `${margin.padStart(7)}  ${text.split('\t').map(printable).join('\t')}`.trimEnd();
      }),
    ]),
  };
};

const vars: Lister = (catalogue, { operand: spec, options }, filter) => {
  const externs = options['--externs'] ?? false;
  const places = catalogue.places(locationOf('--vars', spec), externs).map(({ location, address, variables }) => ({
    location,
    address: hex(address),
    variables: variables.filter(({ name }) => filter(name)).sort((a, b) => (a.name < b.name ? -1 : 1)),
  }));
  const lines = places.flatMap((place) => [
    `\t@<${printable(place.location)}>`,
    ...place.variables.map(({ type, name }) => `\t\t${printable(type)}\t${printable(name)}`),
    ...(place.variables.length === 0 ? ['\t\t(No matched variables)'] : []),
  ]);
  return { json: { places }, lines: [`Available variables at ${printable(spec)}`, ...lines] };
};

const LISTERS = { '--funcs': funcs, '--events': events, '--line': line, '--vars': vars } as const;

/** What a listing mode prints. */
export function list(commandLine: CommandLine): string {
  const { options } = commandLine;
  const mode = commandLine.mode as keyof typeof LISTERS;
  const filter = parseFilter(options['--filter'] ?? DEFAULT_FILTERS[mode] ?? '*');
  const catalogue = openCatalogue(String(options['--name']), {
    sourceDir: options['--source'],
    symbolFile: options['--sym'],
    maxProbes: maxProbesOf(options),
    verifyOpcodes: false,
  });
  try {
    const { json, lines } = LISTERS[mode](catalogue, commandLine, filter);
    return options['--json'] ? `${JSON.stringify(json)}\n` : lines.map((each) => `${each}\n`).join('');
  } catch (error) {
    throw error instanceof BindError && error.hint ? new UserError(`${error.message}; ${error.hint}`) : error;
  } finally {
    catalogue.close();
  }
}

export function listing(commandLine: CommandLine): number {
  print(withDownloads(() => list(commandLine)));
  return ExitStatus.Done;
}
