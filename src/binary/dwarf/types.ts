// DWARF's description of a type, as the C type that expressions are walked through.
import { lazy } from '../../support/base/collections';
import { WordBits } from '../../support/base/words';
import { referentOf } from '../ctypes/sequence';
import { operation } from '../ctypes/storage';
import {
  BOOLEAN_NAMES,
  CType,
  FunctionType,
  Member,
  RecordType,
  StaticMember,
  VOID,
  Variants,
  bare,
  sizeOf,
} from '../ctypes/types';
import { Attribute, Encoding, Op, Tag } from './constants';
import { Die } from './die';
import { littleEndian } from './location';
import { qualifiedName } from './qualified-name';
import { recordDefinition } from './record-names';
import { recognisedSequence, standardString } from './sequences';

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

/** In the Itanium C++ ABI: the object's address, plus the word that lies a constant before its virtual table. */
const VIRTUAL_BASE = [Op.dup, Op.deref, undefined, Op.minus, Op.deref, Op.plus];

/** Undefined if the member is placed by an expression that we do not know. */
function placeOf(member: Die): Pick<Member, 'bitOffset' | 'virtualBases'> | undefined {
  const stated = member.own(Attribute.dataMemberLocation) ?? 0n;
  if (typeof stated === 'bigint') return { bitOffset: Number(stated) * 8 };
  const expression = member.locations(Attribute.dataMemberLocation).at(0)?.expression ?? [];
  if (expression.length === 1 && expression[0].atom === Op.plusUconst)
    return { bitOffset: Number(expression[0].first) * 8 };
  if (expression.length !== VIRTUAL_BASE.length) return undefined;
  if (!expression.every(({ atom }, index) => atom === (VIRTUAL_BASE[index] ?? atom))) return undefined;
  const { atom, first } = expression[2];
  const slot = atom >= Op.lit0 && atom < Op.reg0 ? atom - Op.lit0 : Number(first);
  const name = member.reference(Attribute.type)?.name ?? '';
  return { bitOffset: 0, virtualBases: [{ name, bitOffset: 0, slot }] };
}

function memberOf(member: Die, wordBits: WordBits): Member | undefined {
  const place = placeOf(member);
  if (!place || member.flag(Attribute.declaration)) return undefined;
  const type = (): CType => typeOf(member, wordBits);
  const bitSize = member.number(Attribute.bitSize);
  let bitOffset = place.bitOffset + (member.number(Attribute.dataBitOffset) ?? 0);
  // Before DWARF 5, bits count from the most significant of a storage unit, and in a packed record may be negative.
  const fromTop = member.own(Attribute.bitOffset);
  if (typeof fromTop === 'bigint' && bitSize !== undefined) {
    const unit = member.number(Attribute.byteSize) ?? sizeOf(type(), wordBits);
    bitOffset += unit * 8 - Number(BigInt.asIntN(64, fromTop)) - bitSize;
  }
  return { ...place, name: member.name ?? '', bitOffset, bitSize, type };
}

/** DWARF 5 declares a static member as a variable, and earlier versions as a member. */
export function staticDeclarations(record: Die): Die[] {
  return record.children(Tag.member, Tag.variable).filter((die) => die.flag(Attribute.declaration));
}

function staticMember(die: Die, wordBits: WordBits): StaticMember {
  const stated = die.own(Attribute.constValue);
  const value = stated instanceof Uint8Array && stated.length <= 8 ? littleEndian(stated) : stated;
  const type = (): CType => typeOf(die, wordBits);
  const fits = typeof value === 'bigint' && sizeOf(type(), wordBits) * 8 <= wordBits;
  return {
    name: die.name ?? '',
    qualifiedName: () => qualifiedName(die),
    constant: fits ? { kind: 'value', value: [operation('Push', BigInt.asIntN(wordBits, value))] } : undefined,
    type,
  };
}

function variantsOf(record: Die, wordBits: WordBits): Variants | undefined {
  const part = record.children(Tag.variantPart).at(0);
  if (!part) return undefined;
  const tag = part.reference(Attribute.discr);
  const cases = part.children(Tag.variant).flatMap((variant) => {
    const [die, value] = [variant.children(Tag.member).at(0), variant.own(Attribute.discrValue)];
    const member = die && memberOf(die, wordBits);
    return member
      ? [
          {
            value: value instanceof Uint8Array ? littleEndian(value) : typeof value === 'bigint' ? value : undefined,
            member,
          },
        ]
      : [];
  });
  return { tag: tag && memberOf(tag, wordBits), cases };
}

const PASS_BY_REFERENCE = 4;
const DEFAULTED_IN_CLASS = 1;

/** clang states it. For gcc it follows from virtual members, a destructor, or constructors that copy or move. */
function isPinned(record: Die): boolean {
  const stated = record.number(Attribute.callingConvention);
  if (stated !== undefined) return stated === PASS_BY_REFERENCE;
  const members = record.children(Tag.subprogram, Tag.inheritance);
  if (members.some((die) => die.number(Attribute.virtuality))) return true;
  const name = record.name?.replace(/<.*/, '');
  const copies = members.filter((die) => {
    const parameters = die.children(Tag.formalParameter).filter((each) => !each.flag(Attribute.artificial));
    const referred = die.name === name && parameters.length === 1 ? referentOf(typeOf(parameters[0], 64)) : undefined;
    const type = referred && bare(referred);
    return type?.kind === 'record' && type.name.endsWith(` ${record.name}`);
  });
  const isWritten = (die: Die): boolean =>
    !die.flag(Attribute.artificial) &&
    !die.flag(Attribute.deleted) &&
    die.number(Attribute.defaulted) !== DEFAULTED_IN_CLASS;
  const special = [...copies, ...members.filter((die) => die.name?.startsWith('~'))];
  return special.some(isWritten) || (copies.length > 0 && copies.every((die) => die.flag(Attribute.deleted)));
}

function recordType(die: Die, keyword: string, wordBits: WordBits): RecordType {
  const definition = lazy(() => recordDefinition(die));
  const record: RecordType = {
    kind: 'record',
    name: `${keyword} ${die.name ?? '{...}'}`,
    get size(): number {
      return standardString(die, wordBits)?.size ?? definition()?.number(Attribute.byteSize) ?? 0;
    },
    members: () =>
      definition()
        ?.children(Tag.member, Tag.inheritance)
        .flatMap((each) => memberOf(each, wordBits) ?? []),
    isPinned: () => standardString(die, wordBits) !== undefined || isPinned(definition() ?? die),
    statics() {
      const defined = definition();
      return (defined ? staticDeclarations(defined) : []).map((each) => staticMember(each, wordBits));
    },
    sequence: () => recognisedSequence({ die, record, wordBits, typeOf: (each) => typeOf(each, wordBits) }),
    variants: () => variantsOf(die, wordBits),
  };
  return record;
}

function arrayType(die: Die, dimensions: readonly Die[], wordBits: WordBits): CType {
  const [first, ...rest] = dimensions;
  const last = first?.number(Attribute.upperBound);
  const length = first?.number(Attribute.count) ?? (last === undefined ? undefined : last + 1);
  return {
    kind: 'array',
    length: Number.isSafeInteger(length) ? length : undefined,
    isVector: die.flag(Attribute.gnuVector),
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
  const enumerators = (): { name: string; value: bigint }[] =>
    die.children(Tag.enumerator).flatMap((each) => {
      const value = each.own(Attribute.constValue);
      return typeof value === 'bigint' && each.name ? [{ name: each.name, value }] : [];
    });
  return { kind: 'integer', name: `enum ${die.name ?? '{...}'}`, size, signed, enumerators };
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
      // Rust describes a reference as a pointer with a name such as `&str`.
      return { kind: 'pointer', isReference: die.name?.startsWith('&'), target };
    case Tag.referenceType:
    case Tag.rvalueReferenceType:
      return { kind: 'pointer', isReference: true, target };
    case Tag.arrayType:
      return arrayType(die, die.children(Tag.subrangeType), wordBits);
    case Tag.enumerationType:
      return enumerationType(die, wordBits);
    case Tag.subroutineType:
      return functionType(die, wordBits);
    case Tag.baseType: {
      const encoding = die.number(Attribute.encoding) ?? 0;
      const named = { name: die.name ?? '?', size: die.number(Attribute.byteSize) ?? 0 };
      if (encoding === Encoding.boolean)
        return { kind: 'integer', ...named, signed: false, enumerators: BOOLEAN_NAMES };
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
