// Writes the library functions that give the names of constants. The names stand in strings, which the routines of
// tapset/syscalls/flags.stp search: code for each name would make `syscall.*` slow to load.
import { ConstantList, NamedValue, namedValuesOf } from './constants';

/** A string of names is whole if MAXSTRINGLEN is at least 64. */
const LONGEST_RUN = 63;
/** A longer stretch with no names starts a new run. */
const LONGEST_GAP = 12n;

/** The names of consecutive values or bits, each followed by a space. A gap is an empty name. */
interface Run {
  readonly first: bigint;
  next: bigint;
  names: string;
}

function runsOf(entries: readonly NamedValue[]): Run[] {
  const runs: Run[] = [];
  for (const { name, value } of entries) {
    const last = runs.at(-1);
    const gap = last ? value - last.next : -1n;
    if (last && gap >= 0n && gap <= LONGEST_GAP && last.names.length + Number(gap) + name.length < LONGEST_RUN) {
      last.names += `${' '.repeat(Number(gap))}${name} `;
      last.next = value + 1n;
    } else runs.push({ first: value, next: value + 1n, names: `${name} ` });
  }
  return runs;
}

const hex = (value: bigint): string => `0x${value.toString(16)}`;

function searchAmong(runs: readonly Run[]): string {
  if (runs.length === 1) return `{ names = "${runs[0].names}"; first = ${runs[0].first} }`;
  const half = runs.length >> 1;
  return `{ if (value < ${runs[half].first}) ${searchAmong(runs.slice(0, half))} else ${searchAmong(runs.slice(half))} }`;
}

/** The entries must be in the order of their values. `otherwise` is the format for a value with no name. */
export function valueLookup(func: string, prefix: string, entries: readonly NamedValue[], otherwise: string): string {
  return `function ${func}:string(value:long) {
    ${searchAmong(runsOf(entries))}
    name = _name_in_run(names, value - first)
    return name == "" ? sprintf("${otherwise}", value) : "${prefix}" . name
  }`;
}

const isOneBit = ({ value }: NamedValue): boolean => (value & (value - 1n)) === 0n;

function bitTests(prefix: string, entries: readonly NamedValue[]): string[] {
  const bits = entries.map(({ name, value }) => ({ name, value: BigInt(value.toString(2).length - 1) }));
  return runsOf(bits).map(({ first, names }) => {
    const mask = names.split(' ').reduce((all, name, index) => (name ? all | (1n << BigInt(index)) : all), 0n);
    return `text .= _flags_in_run("${prefix}", "${names}", value & ${hex(mask << first)}, ${first})`;
  });
}

function flagLookup(func: string, prefix: string, entries: readonly NamedValue[]): string {
  const zero = entries.find(({ value }) => value === 0n);
  const steps: string[] = [];
  let single: NamedValue[] = [];
  for (const entry of entries.filter((each) => each !== zero)) {
    if (isOneBit(entry)) {
      single.push(entry);
      continue;
    }
    const mask = hex(entry.value);
    const test = `if ((value & ${mask}) == ${mask}) { text .= "|${prefix}${entry.name}"; value &= ~${mask} }`;
    steps.push(...bitTests(prefix, single), test);
    single = [];
  }
  const known = entries.filter(isOneBit).reduce((all, { value }) => all | value, 0n);
  // A script may hold such flags in an `int`, whose sign has been extended.
  const unsigned = known >> 31n === 1n ? 'value &= 0xffffffff' : '';
  return `function ${func}:string(value:long) {
    if (value == 0) return "${zero ? prefix + zero.name : '0x0'}"
    ${[unsigned, ...steps, ...bitTests(prefix, single)].join('\n')}
    return _flags_ending_in(text, value & ~${hex(known)})
  }`;
}

export function lookupOf(func: string, list: ConstantList): string {
  const { kind, prefix } = list;
  const entries = namedValuesOf(list);
  if (kind === 'flags') return flagLookup(func, prefix, entries);
  return valueLookup(func, prefix, entries, kind === 'decimals' ? '%d' : '%#x');
}
