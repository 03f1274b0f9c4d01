// Recognises the strings, slices and vectors of C++, Rust and Go among a program's structures.
import { WordBits } from '../../support/base/words';
import { CType, RecordType, Sequence, bare, namedMembers, sizeOf } from '../ctypes/types';
import { Attribute, GoKind, Tag } from './constants';
import { Die } from './die';
import { scopesOf } from './qualified-name';

const CHAR: CType = { kind: 'integer', name: 'char', size: 1, signed: true };
const STANDARD_STRING = /^basic_string<char, ?std::(__1::)?char_traits<char>, ?std::(__1::)?allocator<char> ?>$/;
const RUST_FAT_POINTER = /^(?:&(?:mut )?|\*(?:const|mut) |alloc::boxed::Box<)(?:(str)\b(?!::)|\[)/;
/** Rust wraps a vector's pointer in about five structures. */
const MAX_WRAPPERS = 12;

interface Field {
  readonly bitOffset: number;
  readonly type: CType;
}

/** A record, and what a recogniser needs to look into it. */
export interface Candidate {
  readonly die: Die;
  readonly record: RecordType;
  readonly wordBits: WordBits;
  typeOf(die: Die): CType;
}

/** Each step of the path is a pattern, since the libraries rename their members between releases. */
function fieldAt(type: CType, ...path: RegExp[]): Field | undefined {
  let field: Field = { bitOffset: 0, type };
  for (const pattern of path) {
    const record = bare(field.type);
    const member = record.kind === 'record' ? namedMembers(record).find(({ name }) => pattern.test(name)) : undefined;
    if (!member) return undefined;
    field = { bitOffset: field.bitOffset + member.bitOffset, type: member.type() };
  }
  return field;
}

function targetOf(field: Field | undefined): CType | undefined {
  const type = field && bare(field.type);
  return type?.kind === 'pointer' ? type.target() : undefined;
}

function counted(start?: Field, length?: Field, isText = false, element = targetOf(start)): Sequence | undefined {
  if (!start || !length || !element) return undefined;
  const layout = { kind: 'counted', start: start.bitOffset, length: length.bitOffset } as const;
  return { isText, layout, element: () => element };
}

/**
 * The layout of `std::string` is fixed by each library's ABI. It is not read from the members, since clang leaves
 * those to the library's own debug information.
 */
export function standardString(die: Die, wordBits: WordBits): (Sequence & { size: number }) | undefined {
  if (!STANDARD_STRING.test(die.name ?? '')) return undefined;
  const word = wordBits / 8;
  const text = { isText: true, element: () => CHAR };
  switch (scopesOf(die).join('::')) {
    case 'std::__cxx11':
      return { ...text, size: 2 * word + 16, layout: { kind: 'counted', start: 0, length: wordBits } };
    case 'std':
      return { ...text, size: word, layout: { kind: 'prefixed', start: 0 } };
    case 'std::__1':
      return { ...text, size: 3 * word, layout: { kind: 'inline' } };
    default:
      return undefined;
  }
}

function cxxSequence({ die, record, wordBits }: Candidate): Sequence | undefined {
  const template = /^(basic_string|basic_string_view|vector)</.exec(die.name ?? '')?.[1];
  if (template === undefined || scopesOf(die)[0] !== 'std') return undefined;
  if (template === 'vector') {
    const start = fieldAt(record, /^_M_impl$/, /^_M_start$/) ?? fieldAt(record, /^__begin_$/);
    const end = fieldAt(record, /^_M_impl$/, /^_M_finish$/) ?? fieldAt(record, /^__end_$/);
    const element = targetOf(start);
    // vector<bool> packs its bits, and has no pair of pointers.
    if (!start || !end || !element || !targetOf(end)) return undefined;
    const layout = { kind: 'bounded', start: start.bitOffset, end: end.bitOffset } as const;
    return { isText: false, layout, element: () => element };
  }
  const start = fieldAt(record, /^(_M_str|__data_?)$/) ?? fieldAt(record, /^_M_dataplus$/, /^_M_p$/);
  const element = targetOf(start);
  const isText = element !== undefined && sizeOf(element, wordBits) === 1;
  return counted(start, fieldAt(record, /^(_M_len|__size_?|_M_string_length)$/), isText);
}

function firstPointer({ bitOffset, type }: Field, depth = 0): Field | undefined {
  const plain = bare(type);
  if (plain.kind === 'pointer') return { bitOffset, type };
  const members = plain.kind === 'record' && depth < MAX_WRAPPERS ? (plain.members() ?? []) : [];
  const inner = members.find(({ name }) => /^(inner|ptr|pointer|__0)$/.test(name));
  return inner && firstPointer({ bitOffset: bitOffset + inner.bitOffset, type: inner.type() }, depth + 1);
}

function rustSequence({ die, record, typeOf }: Candidate): Sequence | undefined {
  const name = die.name ?? '';
  const fat = RUST_FAT_POINTER.exec(name);
  if (fat) return counted(fieldAt(record, /^data_ptr$/), fieldAt(record, /^length$/), fat[1] === 'str');
  const isString = name === 'String';
  if ((!isString && !name.startsWith('Vec<')) || scopesOf(die)[0] !== 'alloc') return undefined;
  const vector = isString ? [/^vec$/] : [];
  const buffer = fieldAt(record, ...vector, /^buf$/);
  const start = buffer && firstPointer(buffer);
  // Newer releases keep the pointer as one to bytes, so the element's type is that of the parameter.
  const parameter = die.children(Tag.templateTypeParameter).at(0);
  return counted(start, fieldAt(record, ...vector, /^len$/), isString, parameter ? typeOf(parameter) : targetOf(start));
}

function goSequence({ die, record }: Candidate): Sequence | undefined {
  const kind = die.number(Attribute.goKind);
  if (kind !== GoKind.string && kind !== GoKind.slice) return undefined;
  return counted(fieldAt(record, /^(str|array)$/), fieldAt(record, /^len$/), kind === GoKind.string);
}

/** The unit's language cannot choose among them, since the units into which dwz moves shared types state none. */
export function recognisedSequence(candidate: Candidate): Sequence | undefined {
  const { die, wordBits } = candidate;
  return goSequence(candidate) ?? rustSequence(candidate) ?? standardString(die, wordBits) ?? cxxSequence(candidate);
}
