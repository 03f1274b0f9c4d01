// C types as BTF and DWARF both describe them. References are functions, so that only what is walked is ever read.
import { WordBits } from '../../support/base/words';
import { Storage } from './storage';
import { FloatType } from '../../model/program/floats';

export interface Member {
  /** Empty for an anonymous struct or union, and for a C++ base class. */
  readonly name: string;
  /** From the start of the record, counted from the least significant bit. */
  readonly bitOffset: number;
  /** Only a bit field has one. */
  readonly bitSize?: number;
  /**
   * The virtual base classes on the way to it, in which case `bitOffset` counts from the last. Each is found from the
   * object at its own `bitOffset`, whose virtual table has the distance `slot` bytes before its start.
   */
  readonly virtualBases?: readonly { readonly name: string; readonly bitOffset: number; readonly slot: number }[];
  type(): CType;
}

export interface StaticMember {
  readonly name: string;
  /** With its class and namespaces. */
  qualifiedName(): string;
  /** Its value, if it is a constant whose declaration has one. */
  readonly constant?: Storage;
  type(): CType;
}

/** A string, a slice or a vector: elements that lie in a row, and whose number is known only at run time. */
export interface Sequence {
  readonly isText: boolean;
  /** Where its words are, in bits. */
  readonly layout:
    | { readonly kind: 'counted'; readonly start: number; readonly length: number }
    | { readonly kind: 'bounded'; readonly start: number; readonly end: number }
    /** The length is in a header before the elements: `std::string` in libstdc++'s old ABI. */
    | { readonly kind: 'prefixed'; readonly start: number }
    /** libc++'s `std::string` */
    | { readonly kind: 'inline' };
  element(): CType;
}

/** A Rust enum with data. Each case is a member of its own type; the one with no `value` takes all other tags. */
export interface Variants {
  readonly tag?: Member;
  readonly cases: readonly { readonly value?: bigint; readonly member: Member }[];
}

export interface IntegerType {
  readonly kind: 'integer';
  readonly name: string;
  readonly size: number;
  readonly signed: boolean;
  /** Only an enumeration or a boolean has names for its values. Only their low `size` bytes count. */
  readonly enumerators?: () => readonly { readonly name: string; readonly value: bigint }[];
}

export const BOOLEAN_NAMES: IntegerType['enumerators'] = () => [
  { name: 'false', value: 0n },
  { name: 'true', value: 1n },
];

export interface Parameter {
  readonly name: string;
  type(): CType;
}

export interface RecordType {
  readonly kind: 'record';
  /** With its keyword: `struct file`, `union {...}`. */
  readonly name: string;
  readonly size: number;
  /** Undefined if the type is declared but not defined. */
  members(): readonly Member[] | undefined;
  /** A C++ class that cannot be copied bit by bit, and so is never passed in registers. Its members are not considered. */
  isPinned?(): boolean;
  statics?(): readonly StaticMember[];
  sequence?(): Sequence | undefined;
  variants?(): Variants | undefined;
}

export interface ArrayType {
  readonly kind: 'array';
  readonly length?: number;
  /** A SIMD vector. */
  readonly isVector?: boolean;
  /** With this, it stands for a pointer that was optimised out, while what that pointed to was not. */
  readonly pointer?: { readonly isReference?: boolean };
  element(): CType;
}

export interface FunctionType {
  readonly kind: 'function';
  readonly variadic: boolean;
  parameters(): readonly Parameter[];
  result(): CType;
}

/** A type with no typedef or qualifier on top. Enumerations and booleans are integers. Sizes are in bytes. */
export type BareType =
  | { readonly kind: 'void' }
  | IntegerType
  | { readonly kind: 'float'; readonly name: string; readonly size: number }
  | { readonly kind: 'pointer'; readonly isReference?: boolean; target(): CType }
  | ArrayType
  | RecordType
  | FunctionType;

export type CType =
  | BareType
  | { readonly kind: 'typedef'; readonly name: string; target(): CType }
  | { readonly kind: 'qualified'; readonly qualifier: string; target(): CType };

export const VOID: BareType = { kind: 'void' };

/** No real type nests this deep; a damaged file's may do so without end. */
const MAX_NESTING = 64;
/** No real type has this many parts; a damaged one that branches at each level soon would. */
const MAX_PARTS = 4096;

export function bare(type: CType): BareType {
  for (let depth = 0; depth < MAX_NESTING; depth++) {
    if (type.kind !== 'typedef' && type.kind !== 'qualified') return type;
    type = type.target();
  }
  return VOID;
}

/** Undefined for any other type, also a complex, decimal or longer floating one. */
export function floatTypeOf(type: CType): FloatType | undefined {
  const plain = bare(type);
  if (plain.kind !== 'float' || /complex|decimal/i.test(plain.name)) return undefined;
  return plain.size === 4 ? 'float' : plain.size === 8 ? 'double' : undefined;
}

/** In bytes; 0 for what has no size. */
export function sizeOf(type: CType, wordBits: WordBits): number {
  let count = 1;
  let inner = bare(type);
  for (let depth = 0; inner.kind === 'array' && depth < MAX_NESTING; depth++) {
    count *= inner.length ?? 0;
    inner = bare(inner.element());
  }
  if (inner.kind === 'pointer') return (count * wordBits) / 8;
  return 'size' in inner ? count * inner.size : 0;
}

/**
 * The members that C lets one name, with those of anonymous records and bases lifted; a record's own come first.
 * One that `staysWhole` is listed itself, with no name.
 */
export function namedMembers(
  record: RecordType,
  staysWhole?: (inner: RecordType) => boolean,
  depth = 0,
  seen = { parts: 0 },
): Member[] {
  const members = depth < MAX_NESTING && seen.parts++ < MAX_PARTS ? (record.members() ?? []) : [];
  const lifted = members.flatMap((member) => {
    const inner = member.name === '' ? bare(member.type()) : VOID;
    if (inner.kind !== 'record') return [];
    if (staysWhole?.(inner)) return [member];
    return namedMembers(inner, staysWhole, depth + 1, seen).map((each) => liftedFrom(member, each));
  });
  // Several bases may share a virtual one. Its members come once, and after those that hide them.
  const own = [...members.filter(({ name }) => name !== ''), ...lifted.filter(({ virtualBases }) => !virtualBases)];
  const shared = lifted.filter(({ virtualBases }) => virtualBases);
  const keyOf = ({ name, bitOffset, virtualBases }: Member): string =>
    `${virtualBases?.at(-1)?.name} ${bitOffset} ${name}`;
  return [...own, ...new Map(shared.map((each) => [keyOf(each), each])).values()];
}

function liftedFrom(holder: Member, member: Member): Member {
  const [first, ...rest] = member.virtualBases ?? [];
  if (!first) return { ...member, virtualBases: holder.virtualBases, bitOffset: holder.bitOffset + member.bitOffset };
  const moved = { ...first, bitOffset: holder.bitOffset + first.bitOffset };
  return { ...member, virtualBases: [...(holder.virtualBases ?? []), moved, ...rest] };
}

/** The static members of a class, and then those of its bases. */
export function staticMembers(record: RecordType, depth = 0, seen = { parts: 0 }): StaticMember[] {
  const members = depth < MAX_NESTING && seen.parts++ < MAX_PARTS ? (record.members() ?? []) : [];
  const bases = members.map((member) => (member.name === '' ? bare(member.type()) : VOID));
  const inherited = bases.flatMap((base) => (base.kind === 'record' ? staticMembers(base, depth + 1, seen) : []));
  return [...(record.statics?.() ?? []), ...inherited];
}

function declare(type: CType, declarator: string, depth: number, seen: { parts: number }): string {
  const after = (name: string): string => `${name} ${declarator}`.trimEnd();
  if (depth > MAX_NESTING || seen.parts++ > MAX_PARTS) return after('...');
  const tight = declarator.startsWith('*') ? `(${declarator})` : declarator;
  switch (type.kind) {
    case 'void':
      return after('void');
    case 'pointer':
      return declare(type.target(), `*${declarator}`, depth + 1, seen);
    case 'array':
      return declare(type.element(), `${tight}[${type.length ?? ''}]`, depth + 1, seen);
    case 'function': {
      const list = type.parameters().map((parameter) => declare(parameter.type(), parameter.name, depth + 8, seen));
      if (type.variadic) list.push('...');
      return declare(type.result(), `${tight}(${list.join(', ') || 'void'})`, depth + 1, seen);
    }
    case 'qualified': {
      const target = type.target();
      if (target.kind === 'pointer') return declare(target, after(type.qualifier), depth + 1, seen);
      const inner = declare(target, declarator, depth + 1, seen);
      // Compilers qualify both an array and its elements.
      return inner.startsWith(`${type.qualifier} `) ? inner : `${type.qualifier} ${inner}`;
    }
    default:
      return after(type.name);
  }
}

/** As C writes it: `const char *`, or with a name `int (*compare)(void *, void *)`. */
export function typeName(type: CType, name = ''): string {
  return declare(type, name, 0, { parts: 0 });
}
