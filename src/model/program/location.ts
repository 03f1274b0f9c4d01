// The kinds of location, and the table from which their syntax, their check and their encoding in a PPDF follow.
import { demand, demandName, demandNoFault, demandWithin } from './malformed';
import { INT64, LOCATION_RANGES, WATCH_LENGTHS, isWithin, wordRange } from './operands';

/** `host` is the part of a script that runs in our own process. */
export type ModuleType = 'user' | 'kernel' | 'kmod' | 'host';

/** `symbol+offset`, or with no symbol a link-time address. */
export interface Address {
  readonly symbol?: string;
  readonly offset: bigint;
}

export type WatchAccess = 'x' | 'w' | 'rw' | 'io';

/** What runs a handler of a host unit. */
export type HostEvent =
  /** Those of one kind run by rising `order`. */
  | { readonly kind: 'begin' | 'end' | 'error'; readonly order: bigint }
  | { readonly kind: 'never' }
  /** A character or a line of standard input. */
  | { readonly kind: 'inputChar' | 'inputLine' }
  /** Each period is longer or shorter by up to `spread`, at random. */
  | { readonly kind: 'interval'; readonly nanoseconds: bigint; readonly spread: bigint }
  | { readonly kind: 'read' | 'write'; readonly path: string; readonly umask?: number };

/** A PPDF stores an event as its position here. */
export const PROCESS_EVENTS = ['begin', 'end', 'thread_begin', 'thread_end', 'syscall', 'syscall_return'] as const;
export type ProcessEventName = (typeof PROCESS_EVENTS)[number];

/** A moment in the life of each process, or of those that run `program`, an absolute path without symbolic links. */
export interface ProcessEvent {
  readonly kind: 'processEvent';
  readonly event: ProcessEventName;
  readonly program?: string;
}

/** An event of perf_event_open(2). It fires once in `rate` events, or with `isHertz` about `rate` times a second. */
export interface PerfEvent {
  readonly kind: 'perfEvent';
  readonly type: bigint;
  readonly config: bigint;
  readonly rate: bigint;
  readonly isHertz: boolean;
  readonly program?: string;
}

/** Written as a prefix and then the fields, with colons between them: `tracepoint:sched:sched_switch`. */
export type PrefixedLocation =
  | { readonly kind: 'tracepoint'; readonly group: string; readonly name: string }
  /** A tracepoint with the arguments of its prototype, in place of its record's fields. */
  | { readonly kind: 'rawTracepoint'; readonly name: string }
  | { readonly kind: 'syscall'; readonly name: string; readonly isReturn: boolean }
  | { readonly kind: 'usdt'; readonly provider: string; readonly name: string }
  | { readonly kind: 'timer'; readonly nanoseconds: bigint }
  | { readonly kind: 'profile'; readonly hertz: number }
  | ProcessEvent
  | PerfEvent;

/** A function's name, and the symbol of an `instruction`, may be a glob. */
export type Location =
  | PrefixedLocation
  /** `func`, `func+4`, `0x1139`, `func@file.c` */
  | { readonly kind: 'instruction'; readonly address: Address; readonly file?: string }
  /** `func%return`, `func@file.c%return` */
  | { readonly kind: 'return'; readonly func: string; readonly file?: string }
  /** `func:12` and `func@file.c:12`, counted from the function's first line; `file.c:120` */
  | { readonly kind: 'line'; readonly func?: string; readonly file?: string; readonly line: number }
  /** `func;pattern`, `file.c;pattern` */
  | { readonly kind: 'pattern'; readonly func?: string; readonly file?: string; readonly pattern: string }
  /** With no `last`, the whole of the symbol. */
  | { readonly kind: 'watchpoint'; readonly access: WatchAccess; readonly first: Address; readonly last?: Address }
  /** `dynamic:4`: it watches the address that `arm` gives it. */
  | { readonly kind: 'dynamicWatchpoint'; readonly access: WatchAccess; readonly length: number }
  | { readonly kind: 'host'; readonly event: HostEvent };

export type LocationKind = Location['kind'];
export type LocationOf<Kind extends LocationKind> = Extract<Location, { kind: Kind }>;

/** The types of field that can follow a prefix, and their values. */
export interface WrittenFieldValues {
  /** May be a glob. */
  eventName: string;
  identifier: string;
  returnSuffix: boolean;
  period: bigint;
  frequency: number;
  word: bigint;
  hertzSuffix: boolean;
  processEvent: ProcessEventName;
  optionalProgram: string | undefined;
}

export interface FieldValues extends WrittenFieldValues {
  name: string;
  optionalName: string | undefined;
  address: Address;
  optionalAddress: Address | undefined;
  line: number;
  access: WatchAccess;
  watchLength: number;
  hostEvent: HostEvent;
}

export type FieldType = keyof FieldValues;
export type Field<Type extends FieldType = FieldType> = { [T in Type]: { type: T; value: FieldValues[T] } }[Type];

/** For each field of the location, one of the types in `Values` that can hold it. */
type FieldTypesOf<L, Values> = {
  readonly [Name in Exclude<keyof L, 'kind'>]: {
    [T in keyof Values]: L[Name] extends Values[T] ? T : never;
  }[keyof Values];
};

interface KindRow<L = Location> {
  /** What it names. `code` and `data` have an address in the module. An `event` has a record, for `PushEvent`. */
  readonly category: 'code' | 'data' | 'dynamic' | 'event' | 'clock' | 'host';
  readonly modules: readonly ModuleType[];
  /** For the error in any other type of module. */
  readonly noun?: string;
  /** The first version of the PPDF format that can hold it, if not 1. */
  readonly since?: number;
  readonly prefix?: string;
  /** In the order in which they are written, and stored in a PPDF. */
  readonly fields: Readonly<Record<string, FieldType>>;
  /** Checks what concerns several fields. Throws a MalformedError. */
  check?(location: L, probe: string): void;
}

type KindTable = {
  readonly [L in Location as L['kind']]: KindRow<L> &
    (L extends PrefixedLocation
      ? { prefix: string; fields: FieldTypesOf<L, WrittenFieldValues> }
      : { fields: FieldTypesOf<L, FieldValues> });
};

const ANY_MODULE = ['user', 'kernel', 'kmod'] as const;
const IN_CODE = { category: 'code', modules: ANY_MODULE } as const;
const CLOCK = { category: 'clock', modules: ANY_MODULE } as const;
const KERNEL_EVENT = { category: 'event', modules: ['kernel'], noun: 'a tracepoint' } as const;
const SCOPE = { func: 'optionalName', file: 'optionalName' } as const;

/** A PPDF stores a kind as its position here, so a new kind goes last. */
const LOCATION_KINDS = {
  instruction: { ...IN_CODE, fields: { address: 'address', file: 'optionalName' } },
  return: { ...IN_CODE, fields: { func: 'name', file: 'optionalName' }, check: checkScope },
  line: { ...IN_CODE, fields: { ...SCOPE, line: 'line' }, check: checkScope },
  pattern: { ...IN_CODE, fields: { ...SCOPE, pattern: 'name' }, check: checkScope },
  watchpoint: {
    category: 'data',
    modules: ANY_MODULE,
    fields: { access: 'access', first: 'address', last: 'optionalAddress' },
  },
  tracepoint: { ...KERNEL_EVENT, prefix: 'tracepoint', fields: { group: 'eventName', name: 'eventName' } },
  syscall: {
    ...KERNEL_EVENT,
    noun: 'a system call',
    prefix: 'syscall',
    fields: { name: 'eventName', isReturn: 'returnSuffix' },
  },
  usdt: {
    category: 'code',
    modules: ['user'],
    noun: 'a USDT probe',
    prefix: 'usdt',
    fields: { provider: 'eventName', name: 'eventName' },
  },
  timer: { ...CLOCK, prefix: 'timer', fields: { nanoseconds: 'period' } },
  profile: { ...CLOCK, prefix: 'profile', fields: { hertz: 'frequency' } },
  host: { category: 'host', modules: ['host'], fields: { event: 'hostEvent' } },
  rawTracepoint: { ...KERNEL_EVENT, prefix: 'rawtracepoint', fields: { name: 'identifier' } },
  dynamicWatchpoint: {
    category: 'dynamic',
    modules: ['user', 'kernel'],
    noun: 'a watchpoint',
    since: 3,
    fields: { access: 'access', length: 'watchLength' },
    check: ({ length, access }, probe) => demandNoFault(dynamicWatchFault(length, access), probe),
  },
  processEvent: {
    ...KERNEL_EVENT,
    noun: 'a process event',
    since: 6,
    prefix: 'processevent',
    fields: { event: 'processEvent', program: 'optionalProgram' },
  },
  perfEvent: {
    category: 'clock',
    modules: ['kernel'],
    noun: 'a perf event',
    since: 6,
    prefix: 'perfevent',
    fields: { type: 'word', config: 'word', rate: 'word', isHertz: 'hertzSuffix', program: 'optionalProgram' },
    check: (event, probe) => demandNoFault(perfEventFault(event), probe),
  },
} as const satisfies KindTable;

/** The kinds that a type of module can have. Its resolver has a table with one entry for each. */
export type KindIn<Type extends ModuleType> = {
  [Kind in LocationKind]: Type extends (typeof LOCATION_KINDS)[Kind]['modules'][number] ? Kind : never;
}[LocationKind];

export const KIND_ROWS = Object.entries(LOCATION_KINDS) as [LocationKind, KindRow][];

export function kindRow({ kind }: Location): KindRow {
  return LOCATION_KINDS[kind] as KindRow;
}

export function fieldsOf(location: Location): Field[] {
  const values: Readonly<Record<string, unknown>> = { ...location };
  return Object.entries(kindRow(location).fields).map(([name, type]) => ({ type, value: values[name] }) as Field);
}

export function isEvent(location: Location): boolean {
  return kindRow(location).category === 'event';
}

/** Whether it is in its module's code or data, and so needs the module's symbols. */
export function hasAddress(location: Location): boolean {
  return ['code', 'data'].includes(kindRow(location).category);
}

/** Whether its handler runs when a function or a system call returns. */
export function isReturn(location: Location): boolean {
  return location.kind === 'return' || ('isReturn' in location && location.isReturn);
}

/** Why a probe at this location cannot have `within`, if it cannot. `otherFile` is the file that `within` names. */
export function withinFault(location: Location, type: ModuleType, otherFile?: string): string | undefined {
  if (['clock', 'host'].includes(kindRow(location).category)) return `a ${location.kind} probe cannot have "within"`;
  if (otherFile !== undefined && type !== 'user') return 'only in a user module can "within" name another file';
  return undefined;
}

/** Why a module of this type cannot have the location, if it cannot. */
export function moduleTypeFault(location: Location, type: ModuleType): string | undefined {
  const { modules, noun = `a ${location.kind} probe` } = kindRow(location);
  if (modules.includes(type)) return undefined;
  if (location.kind === 'host' || type === 'host')
    return 'host events belong to the host unit of a script, and only they';
  return `${noun} needs modtype = ${modules.join(' or ')}`;
}

export function hostEventFault(event: HostEvent): string | undefined {
  if (event.kind === 'interval') {
    const [shortest] = LOCATION_RANGES.nanoseconds;
    if (event.spread < 0n || event.spread > event.nanoseconds) return 'randomize must be from 0 to the period';
    if (!isWithin(event.nanoseconds, LOCATION_RANGES.nanoseconds))
      return `the period must be from ${shortest / 1000n} microseconds to 292 years`;
  } else if (event.kind === 'read' || event.kind === 'write') {
    if (!event.path.split('/').every((name) => /^[^.\0][^\0]{0,199}$/.test(name)))
      return 'the path must be relative, and its names must have 1 to 200 characters and not start with a dot';
    if (!isWithin(BigInt(event.umask ?? 0), [0n, 0o777n])) return 'the umask must be from 0 to 0777';
  }
  return undefined;
}

export function dynamicWatchFault(length: number, access: WatchAccess): string | undefined {
  if (access === 'io') return 'a dynamic watchpoint is w, rw or x';
  if (access === 'x' && length !== 1) return 'an "x" watchpoint takes the first byte of one instruction: dynamic:1';
  return WATCH_LENGTHS.includes(length) ? undefined : `a debug register watches 1, 2, 4 or 8 bytes, not ${length}`;
}

/** Whether it is the software event `cpu_clock` or `task_clock`, which count nanoseconds. */
export function isPerfClock({ type, config }: Pick<PerfEvent, 'type' | 'config'>): boolean {
  return type === 1n && config <= 1n;
}

export function perfEventFault(event: PerfEvent): string | undefined {
  if (event.type >> 32n !== 0n) return 'the type of a perf event has 32 bits';
  const counts = isPerfClock(event) ? LOCATION_RANGES.nanoseconds : ([1n, INT64[1]] as const);
  const [least, most] = event.isHertz ? LOCATION_RANGES.hertz : counts;
  if (isWithin(event.rate, [least, most])) return undefined;
  return `the ${event.isHertz ? 'frequency' : 'sample period'} must be from ${least} to ${most}`;
}

/** A part of an event's name, as a regular expression. It becomes a path in tracefs, so it has no slash or dot. */
export const EVENT_NAME = String.raw`[\w*?[\]!^-]+`;

const WHOLE_EVENT_NAME = new RegExp(`^${EVENT_NAME}$`);

function checkScope({ func, file }: { func?: string; file?: string }, probe: string): void {
  demand(func !== undefined || file !== undefined, `${probe} names neither a function nor a file`);
}

function checkName(name: string | undefined, probe: string): void {
  if (name !== undefined) demandName(name, `a name in the location of ${probe}`);
}

function checkEventName(name: string, probe: string): void {
  demand(WHOLE_EVENT_NAME.test(name), `the event of ${probe} has an impossible name`);
}

function checkAddress(address: Address | undefined, probe: string): void {
  if (!address) return;
  checkName(address.symbol, probe);
  const range = address.symbol === undefined ? ([0n, wordRange(64)[1]] as const) : INT64;
  demandWithin(address.offset, range, `the address of ${probe}`);
}

function checkProgram(path: string | undefined, probe: string): void {
  checkName(path, probe);
  demand(path === undefined || /^(\/[^/]+)+$/.test(path), `the program of ${probe} is not an absolute path`);
}

/** Null where every value is possible, or where the kind's own `check` decides. */
const FIELD_CHECKS: { readonly [T in FieldType]: ((value: FieldValues[T], probe: string) => void) | null } = {
  eventName: checkEventName,
  identifier: checkEventName,
  returnSuffix: null,
  period: (value, probe) => demandWithin(value, LOCATION_RANGES.nanoseconds, `the period of ${probe}`),
  frequency: (value, probe) => demandWithin(value, LOCATION_RANGES.hertz, `the frequency of ${probe}`),
  word: (value, probe) => demandWithin(value, [0n, wordRange(64)[1]], `a number in the location of ${probe}`),
  hertzSuffix: null,
  processEvent: null,
  optionalProgram: checkProgram,
  name: checkName,
  optionalName: checkName,
  address: checkAddress,
  optionalAddress: checkAddress,
  line: (value, probe) => demandWithin(value, LOCATION_RANGES.line, `the line of ${probe}`),
  access: null,
  watchLength: null,
  hostEvent: (value, probe) => demandNoFault(hostEventFault(value), probe),
};

function checkField<T extends FieldType>({ type, value }: Field<T>, probe: string): void {
  FIELD_CHECKS[type]?.(value, probe);
}

/** Throws a MalformedError that names the first fault. `probe` is what the message calls the location's probe. */
export function checkLocation(location: Location, type: ModuleType, probe: string): void {
  demandNoFault(moduleTypeFault(location, type), probe);
  kindRow(location).check?.(location, probe);
  for (const field of fieldsOf(location)) checkField(field, probe);
}
