// The body of a PPDF, as ppdf/FORMAT.md specifies it. Any change here is a new version of the format.
import path from 'node:path';
import { remembered } from '../../support/base/collections';
import { Binding, BoundPlace, BoundProgram, BoundSite, BoundValue, Companion, Refusal } from '../program/binding';
import { Build, Declaration, Histogram, ProgramData } from '../program/data';
import { Position } from '../program/diagnostic';
import { StoredFloat } from '../program/floats';
import { InstructionName, INSTRUCTIONS, instructionWithOpcode } from '../program/instructions';
import { Address, HostEvent, Location, FieldType, FieldValues, KIND_ROWS, PROCESS_EVENTS } from '../program/location';
import { demand } from '../program/malformed';
import {
  Accessor,
  CodeRange,
  Instruction,
  Module,
  Operation,
  Probe,
  ProbeConstant,
  ProbeSettings,
  Procedure,
  Program,
  ProgramSettings,
  TEXT_VIEWS,
  VariableExpression,
  Within,
} from '../program/program';
import {
  bytes,
  Codec,
  flag,
  i64,
  implied,
  list,
  mapped,
  NeedsNewerVersion,
  oneOf,
  optional,
  struct,
  text,
  u16,
  u32,
  u8,
  union,
} from './codec';
import { displayCodec } from './display';
import { SCRIPT_VERSIONS } from './header';

/** An address, which is unsigned, or an offset from a symbol, which may be negative. */
const wide = mapped(
  struct<{ negative: boolean; low: bigint }>({ negative: flag, low: i64 }),
  ({ negative, low }) => BigInt.asUintN(64, low) - (negative ? 1n << 64n : 0n),
  (value: bigint) => ({ negative: value < 0n, low: value }),
);

/** Without its folder, so that where a file was built leaves no trace. */
const fileName = mapped(text, String, (file: string) => path.basename(file));

const position = struct<Position>({ file: fileName, line: u32, column: u32 });

const address = struct<Address>({ symbol: optional(text), offset: wide });
const mark = oneOf(undefined, true);
const procfsFile = { path: text, umask: optional(u16) };

const hostEvent = union<HostEvent>({
  begin: { order: i64 },
  end: { order: i64 },
  error: { order: i64 },
  never: {},
  interval: { nanoseconds: i64, spread: i64 },
  read: procfsFile,
  write: procfsFile,
  inputChar: {},
  inputLine: {},
});

const ANY_OPCODE = 0x100;

const expectedOpcode = mapped<number, number | 'any'>(
  u16,
  (stored) => (stored === ANY_OPCODE ? 'any' : stored),
  (value) => (value === 'any' ? ANY_OPCODE : value),
);

const accessor = union<Accessor>({ member: { name: text, arrow: flag }, index: { index: i64 } });

const byteString = mapped(
  bytes,
  (stored) => Buffer.from(stored).toString('latin1'),
  (value: string) => Buffer.from(value, 'latin1'),
);

type Initial = { kind: 'number'; value: bigint } | { kind: 'string'; value: string };

const initial = mapped<Initial, bigint | string>(
  union<Initial>({ number: { value: i64 }, string: { value: byteString } }),
  ({ value }) => value,
  (value) => (typeof value === 'string' ? { kind: 'string', value } : { kind: 'number', value }),
);

type Constant =
  { kind: 'text'; value: string } | { kind: 'procedure'; value: number } | { kind: 'word'; value: bigint };

const constant = mapped<Constant, ProbeConstant>(
  union<Constant>({ text: { value: byteString }, procedure: { value: u32 }, word: { value: i64 } }),
  ({ value }) => value,
  (value) => {
    if (typeof value === 'string') return { kind: 'text', value };
    return typeof value === 'bigint' ? { kind: 'word', value } : { kind: 'procedure', value };
  },
);

const storedFloat = struct<StoredFloat>({ type: oneOf('float', 'double'), isSorted: flag });

function dataIn(version: number): Codec<ProgramData> {
  const declaration = struct<Declaration>({
    name: text,
    keys: list(oneOf('number', 'string')),
    value: oneOf('number', 'string', 'statistic'),
    size: u32,
    wraps: flag,
    histogram: optional(union<Histogram>({ log: {}, linear: { low: i64, high: i64, step: i64 } })),
    initial: optional(initial),
    floats: addedTo(version, 6)(optional(list(optional(storedFloat))), undefined),
  });
  return struct<Omit<ProgramData, 'pins'>>({
    stringMax: u16,
    lockWait: u16,
    stringSlots: u16,
    stepMax: optional(u32),
    declarations: list(declaration),
    texts: list(byteString),
  });
}

const refusal = struct<Refusal>({
  status: oneOf(
    'MISMATCH',
    'EXCLUDED REGION',
    'EXCLUDED OPCODE',
    'INVALID OFFSET',
    'DEBUG REG UNAVAIL',
    'WATCHPOINT RANGE INVALID',
  ),
  cause: text,
});

/** For a field that came with the version `since`. In earlier versions it is not stored, and has the value `before`. */
function addedTo(version: number, since = 3): <T>(codec: Codec<T>, before: T) => Codec<T> {
  return (codec, before) => (version < since ? implied(before) : codec);
}

function opIn(version: number): Codec<InstructionName> {
  const exists = (name: InstructionName): boolean => (INSTRUCTIONS[name].since ?? 1) <= version;
  return mapped(
    u8,
    (opcode) => {
      const name = instructionWithOpcode(opcode);
      demand(name !== undefined && exists(name), `there is no instruction with the opcode 0x${opcode.toString(16)}`);
      return name;
    },
    (name) => {
      if (!exists(name)) throw new NeedsNewerVersion();
      return INSTRUCTIONS[name].opcode;
    },
  );
}

function operationIn(version: number): { [Key in keyof Required<Operation>]: Codec<Operation[Key]> } {
  const plain = { op: opIn(version), operand: i64 };
  if (version < 6) return { ...plain, display: implied(undefined) };
  return { ...plain, display: optional(displayCodec(list(struct(plain)), byteString)) };
}

const FIELD_CODECS: { readonly [T in FieldType]: Codec<FieldValues[T]> } = {
  eventName: text,
  identifier: text,
  returnSuffix: flag,
  period: i64,
  frequency: u32,
  word: mapped(
    i64,
    (stored) => BigInt.asUintN(64, stored),
    (word) => BigInt.asIntN(64, word),
  ),
  hertzSuffix: flag,
  processEvent: oneOf(...PROCESS_EVENTS),
  optionalProgram: optional(text),
  name: text,
  optionalName: optional(text),
  address,
  optionalAddress: optional(address),
  line: u32,
  access: oneOf('x', 'w', 'rw', 'io'),
  watchLength: u8,
  hostEvent,
};

function hostEventIn(version: number): Codec<HostEvent> {
  const exists = ({ kind }: HostEvent): boolean => version >= 6 || !kind.startsWith('input');
  return mapped(
    hostEvent,
    (event) => {
      demand(exists(event), `version ${version} has no event ${event.kind}`);
      return event;
    },
    (event) => {
      if (!exists(event)) throw new NeedsNewerVersion();
      return event;
    },
  );
}

function locationIn(version: number): Codec<Location> {
  const fieldCodecs = { ...FIELD_CODECS, hostEvent: hostEventIn(version) };
  const variants = KIND_ROWS.filter(([, { since = 1 }]) => since <= version).map(([kind, { fields }]) => {
    const codecs = Object.entries(fields).map(([name, type]) => [name, fieldCodecs[type]]);
    return [kind, Object.fromEntries(codecs)];
  });
  return union<Location>(Object.fromEntries(variants));
}

function probeIn(version: number): Codec<Probe> {
  const added = addedTo(version);
  return struct<Probe>({
    at: position,
    location: locationIn(version),
    locationText: text,
    opcode: optional(expectedOpcode),
    group: optional(text),
    type: optional(text),
    label: added(optional(text), undefined),
    offByDefault: added(mark, undefined),
    within: added(optional(struct<Within>({ at: position, func: text, module: optional(text) })), undefined),
    format: added(optional(text), undefined),
    settings: struct<ProbeSettings>({
      major: u16,
      minor: u16,
      ignore: i64,
      maxHits: i64,
      exceptionMask: u16,
      heapSize: u32,
      every: added(i64, 1n),
      inRing: added(flag, false),
      abortsOnFault: added(flag, false),
    }),
    handler: struct<CodeRange>({ start: u32, end: u32 }),
    constants: addedTo(version, 6)(optional(list(constant)), undefined),
  });
}

function programIn(version: number): Codec<Omit<Program, 'script'>> {
  const added = addedTo(version);
  return struct<Omit<Program, 'script'>>({
    module: struct<Module>({ type: oneOf('user', 'kernel', 'kmod', 'host'), name: text, at: position }),
    settings: struct<ProgramSettings>({
      id: u16,
      vars: u16,
      gvars: u16,
      jmpMax: u16,
      logMax: u16,
      exLogMax: u16,
      heapMax: u32,
      autoStackTrace: flag,
      ring: added(u32, 0),
    }),
    groups: list(text),
    types: list(text),
    probes: list(probeIn(version)),
    procedures: list(struct<Procedure>({ name: text, start: u32, end: u32 })),
    code: list(struct<Instruction>({ ...operationIn(version), at: position })),
    symbols: list(struct<Required<Address>>({ symbol: text, offset: i64 })),
    expressions: list(
      struct<VariableExpression>({
        variable: text,
        path: list(accessor),
        takesAddress: added(mark, undefined),
        view: addedTo(version, 6)(oneOf(undefined, 'length', ...TEXT_VIEWS), undefined),
      }),
    ),
    patterns: added(optional(list(byteString)), undefined),
    histograms: added(optional(list(text)), undefined),
    data: optional(dataIn(version)),
  });
}

function bindingIn(version: number): Codec<Binding> {
  const added = addedTo(version);
  const also = <const T>(...choices: T[]): T[] => (version < 3 ? [] : choices);
  const fetch = list(struct<Operation>(operationIn(version)));
  const tailCallRoles = version < 6 ? [] : (['interposable', 'afterCall', 'discard'] as const);
  const site = struct<BoundSite>({
    role: oneOf('hit', 'entry', 'return', 'sharedReturn', 'escape', ...also('enter', 'leave'), ...tailCallRoles),
    address: wide,
    bytes,
    companion: added(optional(u16), undefined),
  });
  const valuesOf6 = version < 6 ? [] : (['PushDouble', 'PushFloat', 'PushGoid', 'PushRetvalN'] as const);
  const value = struct<BoundValue>({
    op: oneOf('PushArg', 'PushRetval', 'PushVariable', ...also('PushElapsed'), ...valuesOf6),
    operand: u32,
    atEntry: optional(fetch),
    fetch,
  });
  const place = struct<BoundPlace>({
    probe: u32,
    name: text,
    symbol: optional(text),
    address: wide,
    opcode: optional(u8),
    length: optional(mapped(wide, Number, BigInt)),
    semaphore: optional(wide),
    refusal: optional(refusal),
    sites: list(site),
    values: list(value),
    goroutine: addedTo(version, 6)(optional(struct<{ idAt: number }>({ idAt: u16 })), undefined),
  });
  return struct<Binding>({
    name: text,
    wordBits: oneOf(32, 64),
    buildId: text,
    verifyOpcodes: flag,
    places: list(place),
    symbols: list(fetch),
    companions: added(optional(list(struct<Companion>({ name: text, buildId: text }))), undefined),
  });
}

function boundProgramIn(version: number): Codec<BoundProgram> {
  return struct<Omit<BoundProgram, 'units'>>({ program: programIn(version), binding: bindingIn(version) });
}

function scriptIn(version: number): Codec<BoundProgram> {
  const scriptUnit = mapped<{ unit: BoundProgram; pins: readonly Build[] }, BoundProgram>(
    struct({ unit: boundProgramIn(version), pins: list(struct<Build>({ module: text, buildId: text })) }),
    ({ unit, pins }) => {
      const { program: own } = unit;
      return own.data ? { ...unit, program: { ...own, data: { ...own.data, pins } } } : unit;
    },
    (unit) => ({ unit, pins: unit.program.data?.pins ?? [] }),
  );
  return mapped<{ name: string; units: readonly BoundProgram[] }, BoundProgram>(
    struct({ name: text, units: list(scriptUnit) }),
    ({ name, units }) => {
      demand(units.length > 0, 'the script has no unit');
      const [first, ...others] = units.map((unit) => ({ ...unit, program: { ...unit.program, script: name } }));
      return first.program.module.type === 'host' || others.length > 0 ? { ...first, units: others } : first;
    },
    (first) => ({ name: first.program.script ?? '', units: [first, ...(first.units ?? [])] }),
  );
}

export const STRING_TABLE = list(bytes);

const bodies = new Map<number, Codec<BoundProgram>>();

export function bodyIn(version: number): Codec<BoundProgram> {
  return remembered(bodies, version, () => (SCRIPT_VERSIONS.includes(version) ? scriptIn : boundProgramIn)(version));
}
