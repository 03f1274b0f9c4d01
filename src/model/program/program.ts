// A Program is what a probe file says, as a plain value, before any symbol is looked up.
import { ByteString, ProgramData } from './data';
import { Position } from './diagnostic';
import { Display } from './display';
import { InstructionName } from './instructions';
import { Address, Location, ModuleType } from './location';
import { FATAL_EXCEPTIONS } from './machine';

export interface Operation {
  readonly op: InstructionName;
  /** Signed 64 bits, and 0 where the instruction has none. */
  readonly operand: bigint;
  /** Only `StrShow` has one. */
  readonly display?: Display;
}

export interface Instruction extends Operation {
  readonly at: Position;
}

export interface Module {
  readonly type: ModuleType;
  /** As the file wrote it; `kernel` for the kernel. */
  readonly name: string;
  readonly at: Position;
}

/** Instructions `start` up to but not including `end`. A handler's last is an `exit`, and a procedure's a `ret`. */
export interface CodeRange {
  readonly start: number;
  readonly end: number;
}

/** The keys of a probe that an engine needs at each hit. */
export interface ProbeSettings {
  readonly major: number;
  readonly minor: number;
  readonly ignore: bigint;
  /** Negative for no limit. */
  readonly maxHits: bigint;
  readonly exceptionMask: number;
  readonly heapSize: number;
  /** Of the hits that `within` and `ignore` let through, the handler runs at the last of each this many. */
  readonly every: bigint;
  /** Its records go to the flight recorder. */
  readonly inRing: boolean;
  /** An exception that ends the hit writes no record. */
  readonly abortsOnFault: boolean;
}

export const PLAIN_PROBE: ProbeSettings = {
  major: 0,
  minor: 0,
  ignore: 0n,
  maxHits: -1n,
  exceptionMask: FATAL_EXCEPTIONS,
  heapSize: 0,
  every: 1n,
  inRing: false,
  abortsOnFault: false,
};

/** The function that must be on the thread's stack, and its file if that is not the module. */
export interface Within {
  readonly at: Position;
  readonly func: string;
  readonly module?: string;
}

/** A text for `str constant`, a word for `push constant`, or the start of a procedure for `call constant`. */
export type ProbeConstant = ByteString | bigint | number;

export interface Probe {
  readonly at: Position;
  readonly location: Location;
  /** The location as the user wrote it, without quotes. */
  readonly locationText: string;
  /** Absent if the file gave none. Whether it may be is for the resolver to say, since it can show the line to add. */
  readonly opcode?: number | 'any';
  /** In lower case. */
  readonly group?: string;
  readonly type?: string;
  /** What `arm` and `disarm` call it, in lower case. */
  readonly label?: string;
  /** It is left out unless its group is asked for. */
  readonly offByDefault?: true;
  readonly within?: Within;
  /** See record-format.ts. */
  readonly format?: string;
  readonly settings: ProbeSettings;
  readonly handler: CodeRange;
  /** Probes with this may share a handler. */
  readonly constants?: readonly ProbeConstant[];
}

export interface Procedure extends CodeRange {
  readonly name: string;
}

/** The keys of the file header that an engine needs. */
export interface ProgramSettings {
  readonly id: number;
  readonly vars: number;
  readonly gvars: number;
  readonly jmpMax: number;
  readonly logMax: number;
  readonly exLogMax: number;
  readonly heapMax: number;
  readonly autoStackTrace: boolean;
  /** How many records the flight recorder holds; 0 if there is none. */
  readonly ring: number;
}

export type Accessor =
  | { readonly kind: 'member'; readonly name: string; readonly arrow: boolean }
  | { readonly kind: 'index'; readonly index: bigint };

/**
 * The ways to make text of a value. A string at the top is quoted in the last two, which are SystemTap's `$x$` and `$x$$`.
 * - `string`: memory that cannot be read raises an exception, unless it is inside a structure or a list
 * - `text`: such memory shows as `?`
 * - `brief`: the same, but without the members of inner structures; `full` has them
 */
export const TEXT_VIEWS = ['string', 'text', 'brief', 'full'] as const;
export type TextView = (typeof TEXT_VIEWS)[number];
export type View = TextView | 'length';

export function isTextView(view: View | undefined): view is TextView {
  return view !== undefined && view !== 'length';
}

/** `$file->f_inode->i_ino`, `$buf[3]`, `$s.len` */
export interface VariableExpression {
  readonly variable: string;
  readonly path: readonly Accessor[];
  /** `&$conn->state` */
  readonly takesAddress?: true;
  /** What is wanted instead of the value. Code for a text ends with `StrShow`, and leaves no word. */
  readonly view?: View;
}

export interface Program {
  readonly module: Module;
  readonly settings: ProgramSettings;
  /** In lower case. */
  readonly groups: readonly string[];
  readonly types: readonly string[];
  readonly probes: readonly Probe[];
  readonly procedures: readonly Procedure[];
  /** Handlers and procedures, each in one piece. */
  readonly code: readonly Instruction[];
  /** The operands of `push symbol±k`. */
  readonly symbols: readonly Required<Address>[];
  /** The operands of `push $expr`. */
  readonly expressions: readonly VariableExpression[];
  /** The operands of `streq` and `strmatch`. */
  readonly patterns?: readonly ByteString[];
  /** The operands of `hist`. */
  readonly histograms?: readonly string[];
  /** Present if it declares anything, or has a microcoded instruction. */
  readonly data?: ProgramData;
  /** The name of the script that it is a unit of. */
  readonly script?: string;
}

export function accessorText(accessor: Accessor): string {
  return accessor.kind === 'index' ? `[${accessor.index}]` : `${accessor.arrow ? '->' : '.'}${accessor.name}`;
}

/** As a probe file spells it. */
export function expressionText({ variable, path, takesAddress, view }: VariableExpression): string {
  const text = `${takesAddress ? '&' : ''}$${variable}${path.map(accessorText).join('')}`;
  return view === 'length' ? `len(${text})` : text + (view === 'brief' ? '$' : view === 'full' ? '$$' : '');
}

export function withinText({ module, func }: Within): string {
  return module === undefined ? func : `${module}:${func}`;
}

/** Names in lower case. An empty list asks for none in particular. */
export interface Selection {
  readonly groups: readonly string[];
  readonly types: readonly string[];
}

/** Whether `--group` and `--type` apply the probe. One with `default = off` needs its group among them. */
export function isSelected({ group, type, offByDefault }: Probe, { groups, types }: Selection): boolean {
  const isAmong = (name: string | undefined, names: readonly string[]): boolean =>
    name !== undefined && names.includes(name);
  const byGroup = isAmong(group, groups) || (groups.length === 0 && !offByDefault);
  return byGroup && (types.length === 0 || isAmong(type, types));
}
