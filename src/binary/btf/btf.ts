import { remembered } from '../../support/base/collections';
import { UserError } from '../../support/base/errors';
import { BOOLEAN_NAMES, CType, FunctionType, Member, RecordType, VOID, namedMembers } from '../ctypes/types';
import { Kind, RawType, TypeTable } from './table';

export interface BtfFunction {
  /** What fentry attaches to. */
  readonly id: number;
  readonly type: FunctionType;
}

const QUALIFIERS: Readonly<Record<number, string>> = { [Kind.Volatile]: 'volatile', [Kind.Const]: 'const' };
const INT_SIGNED = 1 << 24;
const INT_BOOL = 4 << 24;
const MAX_SKIPPED = 64;
/** A search by name reads the whole table, so after this many it pays to index the functions. */
const SEARCHES_BEFORE_INDEX = 16;

function items<T>({ tail, itemCount }: RawType, make: (words: Uint32Array) => T): T[] {
  const width = tail.length / itemCount;
  return Array.from({ length: itemCount }, (_, index) => make(tail.subarray(index * width, (index + 1) * width)));
}

/** The types of the kernel or of one of its modules. */
export class Btf {
  private searches = 0;
  private functionIds?: Map<string, number>;
  private readonly records = new Map<string, RecordType | undefined>();

  /** `definitions` has the members of records that `table` only names. */
  constructor(
    readonly table: TypeTable,
    private readonly definitions?: Btf,
  ) {}

  /** `skipped` counts the qualifiers that were passed over, which in a damaged table may form a cycle. */
  private type(id: number, skipped = 0): CType {
    if (id === 0 || skipped > MAX_SKIPPED) return VOID;
    const raw = this.table.at(id);
    const { kind, name, sizeOrType: size, tail } = raw;
    const target = (): CType => this.type(raw.sizeOrType);
    switch (kind) {
      case Kind.Int:
        return {
          kind: 'integer',
          name,
          size,
          signed: (tail[0] & INT_SIGNED) !== 0,
          ...(tail[0] & INT_BOOL && { enumerators: BOOLEAN_NAMES }),
        };
      case Kind.Enum:
      case Kind.Enum64:
        return {
          kind: 'integer',
          name: `enum ${name || '{...}'}`,
          size,
          signed: raw.flag,
          enumerators: () => this.enumerators(raw),
        };
      case Kind.Float:
        return { kind: 'float', name, size };
      case Kind.Pointer:
        return { kind: 'pointer', target };
      case Kind.Array:
        return { kind: 'array', length: tail[2] || undefined, element: () => this.type(tail[0]) };
      case Kind.Struct:
      case Kind.Union:
      case Kind.Forward:
        return this.record(raw);
      case Kind.Typedef:
        return { kind: 'typedef', name, target };
      case Kind.Volatile:
      case Kind.Const:
        return { kind: 'qualified', qualifier: QUALIFIERS[kind], target };
      case Kind.Restrict:
      case Kind.TypeTag:
        return this.type(raw.sizeOrType, skipped + 1);
      case Kind.Prototype:
        return this.prototype(raw);
      default:
        return VOID;
    }
  }

  private enumerators(raw: RawType): { name: string; value: bigint }[] {
    return items(raw, ([name, low, high = raw.flag && low >>> 31 ? -1 : 0]) => ({
      name: this.table.string(name),
      value: (BigInt(high) << 32n) | BigInt(low),
    }));
  }

  private record(raw: RawType): RecordType {
    const isUnion = raw.kind === Kind.Union || (raw.kind === Kind.Forward && raw.flag);
    const name = `${isUnion ? 'union' : 'struct'} ${raw.name || '{...}'}`;
    const kind = isUnion ? Kind.Union : Kind.Struct;
    const elsewhere = raw.itemCount === 0 ? this.definitions?.definition(kind, raw.name) : undefined;
    if (elsewhere) return elsewhere;
    if (raw.kind === Kind.Forward) {
      return this.definition(kind, raw.name) ?? { kind: 'record', name, size: 0, members: () => undefined };
    }
    const member = ([nameOffset, type, position]: Uint32Array): Member => ({
      name: this.table.string(nameOffset),
      bitOffset: raw.flag ? position & 0xffffff : position,
      bitSize: (raw.flag && position >>> 24) || undefined,
      type: () => this.type(type),
    });
    let members: Member[] | undefined;
    return { kind: 'record', name, size: raw.sizeOrType, members: () => (members ??= items(raw, member)) };
  }

  private definition(kind: number, name: string): RecordType | undefined {
    return remembered(this.records, `${kind} ${name}`, () => {
      const id = name === '' ? undefined : this.table.find(kind, name);
      return id === undefined ? undefined : this.record(this.table.at(id));
    });
  }

  private prototype(raw: RawType): FunctionType {
    const declared = items(raw, (words) => words).filter(([, type]) => type !== 0);
    return {
      kind: 'function',
      variadic: declared.length < raw.itemCount,
      parameters: () =>
        declared.map(([name, type]) => ({ name: this.table.string(name), type: () => this.type(type) })),
      result: () => this.type(raw.sizeOrType),
    };
  }

  struct(name: string): RecordType | undefined {
    return this.definition(Kind.Struct, name);
  }

  /** A typedef, an enumeration, a union or a base type. */
  named(kind: 'Typedef' | 'Enum' | 'Union' | 'Int', name: string): CType | undefined {
    const id = this.table.find(Kind[kind], name);
    return id === undefined ? undefined : this.type(id);
  }

  function(name: string): BtfFunction | undefined {
    if (++this.searches > SEARCHES_BEFORE_INDEX) this.functionIds ??= this.table.idsByName(Kind.Function);
    const id = this.functionIds?.get(name) ?? this.table.find(Kind.Function, name);
    if (id === undefined) return undefined;
    return { id, type: this.prototype(this.table.at(this.table.at(id).sizeOrType)) };
  }

  /** BTF has only the per-CPU variables. */
  variableId(name: string): number | undefined {
    return this.table.find(Kind.Variable, name);
  }

  /** Undefined if there is no such struct or member. Members of anonymous structs and unions are found too. */
  findOffset(struct: string, member: string): number | undefined {
    const record = this.struct(struct);
    const named = ({ name }: Member): boolean => name === member;
    const found = record && (record.members()?.find(named) ?? namedMembers(record).find(named));
    return found && Math.floor(found.bitOffset / 8);
  }

  /** In bytes. */
  offsetOf(struct: string, member: string): number {
    const offset = this.findOffset(struct, member);
    if (offset === undefined)
      throw new UserError(`this kernel is not supported: it has no ${member} in struct ${struct}`);
    return offset;
  }
}
