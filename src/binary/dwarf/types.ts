// DWARF's description of a type, as the C type that expressions are walked through.
import { CType, FunctionType, Member, RecordType, VOID, bare, sizeOf } from '../ctypes/types';
import { WordBits } from '../../support/base/words';
import { Attribute, Encoding, Op, Tag } from './constants';
import { Die } from './die';

const QUALIFIERS: Readonly<Partial<Record<number, string>>> = {
  [Tag.constType]: 'const',
  [Tag.volatileType]: 'volatile',
  [Tag.restrictType]: 'restrict',
  [Tag.atomicType]: '_Atomic',
};

const RECORD_KEYWORDS: Readonly<Partial<Record<number, string>>> = {
  [Tag.structureType]: 'struct',
  [Tag.unionType]: 'union',
  [Tag.classType]: 'class',
};

const FLOATS: readonly number[] = [Encoding.float, Encoding.complexFloat, Encoding.decimalFloat];
const SIGNED: readonly number[] = [Encoding.signed, Encoding.signedChar];

/** In bytes; undefined for a virtual base class, whose place is known only at run time. */
function byteOffset(member: Die): number | undefined {
  const stated = member.own(Attribute.dataMemberLocation) ?? 0n;
  if (typeof stated === 'bigint') return Number(stated);
  const expression = member.locations(Attribute.dataMemberLocation).at(0)?.expression;
  return expression?.length === 1 && expression[0].atom === Op.plusUconst ? Number(expression[0].first) : undefined;
}

function membersOf(record: Die, wordBits: WordBits): Member[] {
  return record.children(Tag.member, Tag.inheritance).flatMap((member): Member[] => {
    const bytes = byteOffset(member);
    if (bytes === undefined || member.flag(Attribute.declaration)) return [];
    const type = (): CType => typeOf(member, wordBits);
    const bitSize = member.number(Attribute.bitSize);
    let bitOffset = bytes * 8 + (member.number(Attribute.dataBitOffset) ?? 0);
    // Before DWARF 5, bits count from the most significant of a storage unit, and in a packed record may be negative.
    const fromTop = member.own(Attribute.bitOffset);
    if (typeof fromTop === 'bigint' && bitSize !== undefined) {
      const unit = member.number(Attribute.byteSize) ?? sizeOf(type(), wordBits);
      bitOffset += unit * 8 - Number(BigInt.asIntN(64, fromTop)) - bitSize;
    }
    return [{ name: member.name ?? '', bitOffset, bitSize, type }];
  });
}

function recordType(die: Die, keyword: string, wordBits: WordBits): RecordType {
  const definition = (): Die | undefined => {
    if (die.own(Attribute.declaration) !== true) return die;
    const handle = die.name === undefined ? undefined : die.entries.reader.definition(die.name);
    return handle === undefined ? undefined : die.entries.at(handle);
  };
  return {
    kind: 'record',
    name: `${keyword} ${die.name ?? '{...}'}`,
    get size(): number {
      return definition()?.number(Attribute.byteSize) ?? 0;
    },
    members(): Member[] | undefined {
      const defined = definition();
      return defined && membersOf(defined, wordBits);
    },
  };
}

function arrayType(die: Die, dimensions: readonly Die[], wordBits: WordBits): CType {
  const [first, ...rest] = dimensions;
  const last = first?.number(Attribute.upperBound);
  const length = first?.number(Attribute.count) ?? (last === undefined ? undefined : last + 1);
  return {
    kind: 'array',
    length: Number.isSafeInteger(length) ? length : undefined,
    element: () => (rest.length > 0 ? arrayType(die, rest, wordBits) : typeOf(die, wordBits)),
  };
}

function enumerationType(die: Die, wordBits: WordBits): CType {
  const base = die.reference(Attribute.type);
  const underlying = base?.tag === Tag.enumerationType ? VOID : bare(typeOf(die, wordBits));
  const signed =
    underlying.kind === 'integer'
      ? underlying.signed
      : die.children(Tag.enumerator).some((each) => (each.number(Attribute.constValue) ?? 0) < 0);
  const size = die.number(Attribute.byteSize) ?? sizeOf(underlying, wordBits);
  return { kind: 'integer', name: `enum ${die.name ?? '{...}'}`, size, signed };
}

function functionType(die: Die, wordBits: WordBits): FunctionType {
  return {
    kind: 'function',
    variadic: die.children(Tag.unspecifiedParameters).length > 0,
    parameters: () =>
      die.children(Tag.formalParameter).map((each) => ({ name: each.name ?? '', type: () => typeOf(each, wordBits) })),
    result: () => typeOf(die, wordBits),
  };
}

/** The type that this entry describes. */
export function describedType(entry: Die, wordBits: WordBits): CType {
  const die = entry.reference(Attribute.signature) ?? entry;
  const target = (): CType => typeOf(die, wordBits);
  const qualifier = QUALIFIERS[die.tag];
  if (qualifier !== undefined) return { kind: 'qualified', qualifier, target };
  const keyword = RECORD_KEYWORDS[die.tag];
  if (keyword !== undefined) return recordType(die, keyword, wordBits);
  switch (die.tag) {
    case Tag.typedef:
      return { kind: 'typedef', name: die.name ?? '?', target };
    case Tag.pointerType:
    case Tag.referenceType:
    case Tag.rvalueReferenceType:
      return { kind: 'pointer', target };
    case Tag.arrayType:
      return arrayType(die, die.children(Tag.subrangeType), wordBits);
    case Tag.enumerationType:
      return enumerationType(die, wordBits);
    case Tag.subroutineType:
      return functionType(die, wordBits);
    case Tag.baseType: {
      const encoding = die.number(Attribute.encoding) ?? 0;
      const named = { name: die.name ?? '?', size: die.number(Attribute.byteSize) ?? 0 };
      return FLOATS.includes(encoding)
        ? { kind: 'float', ...named }
        : { kind: 'integer', ...named, signed: SIGNED.includes(encoding) };
    }
    default:
      return VOID;
  }
}

/** The type of a variable or member, or the one that a pointer or typedef leads to. */
export function typeOf(die: Die, wordBits: WordBits): CType {
  const type = die.reference(Attribute.type);
  return type ? describedType(type, wordBits) : VOID;
}
