// From a variable and a path such as `->f_inode->i_ino` to the code that leaves its value on the stack.
import { didYouMean } from '../../support/base/nearest';
import { WordBits } from '../../support/base/words';
import { Fetch } from '../../model/program/binding';
import { accessorText, Accessor, isTextView, VariableExpression } from '../../model/program/program';
import { wordsLeftBy } from '../../model/program/stack-effect';
import { ExpressionError, Part, Variable, addressOf, memberOf, partAt, read, wrongType } from './part';
import { elementAddress, extentOf, indexedSequence, lengthOf, referentOf, sequenceOf } from './sequence';
import { textOf } from './show';
import { Storage, addConstant, operation } from './storage';
import { RecordType, Sequence, StaticMember, bare, namedMembers, sizeOf, staticMembers } from './types';

export type { Variable };

const LISTED_NAMES = 8;

/** A hint for a name that is not among these: the nearest, or else the first few. */
export function suggestName(typed: string, names: readonly string[], what: string): string | undefined {
  const meant = didYouMean(typed, names);
  if (meant !== undefined || names.length === 0) return meant;
  return `its ${what} are ${names.slice(0, LISTED_NAMES).join(', ')}${names.length > LISTED_NAMES ? ', ...' : ''}`;
}

/** What `part[index]` names, where the part is a pointer or an array. */
function element(part: Part, index: bigint, wordBits: WordBits): Part {
  const type = bare(part.type);
  if (type.kind !== 'pointer' && type.kind !== 'array') throw wrongType(part, 'which is not an array or a pointer');
  const inner = type.kind === 'pointer' ? type.target() : type.element();
  const size = BigInt(sizeOf(inner, wordBits));
  if (size === 0n && (index !== 0n || bare(inner).kind === 'void')) {
    throw wrongType(part, 'whose elements have no known size', 'push the address, and read it with "push mem"');
  }
  // Older C ends a structure with an array of 0 or 1 elements to mean any number.
  const length = type.kind === 'array' ? (type.length ?? 0) : 0;
  if (length > 1 && (index < 0n || index >= length)) throw wrongType(part, `so it has no element ${index}`);
  const text = `${part.text}[${index}]`;
  if (type.kind === 'array' && part.storage.kind !== 'memory') {
    return { ...part, text, type: inner, bitOffset: part.bitOffset + Number(index * size) * 8 };
  }
  const start = type.kind === 'array' ? addressOf(part) : read(part, wordBits, false, wordBits);
  const address = [...start, ...addConstant(BigInt.asIntN(wordBits, index * size))];
  return partAt(part, text, inner, address);
}

/** What a reference refers to; anything else is itself. */
export function referent(part: Part, wordBits: WordBits): Part {
  return referentOf(part.type) ? { ...element(part, 0n, wordBits), text: part.text } : part;
}

/** The element of the sequence that `part` is or refers to. `extent` leaves the sequence's start and length. */
export function elementOfSequence(
  part: Part,
  sequence: Sequence,
  index: bigint,
  extent: Fetch,
  wordBits: WordBits,
): Part {
  const size = sizeOf(sequence.element(), wordBits);
  if (size === 0) throw wrongType(part, 'whose elements have no known size');
  if (index < 0n || index >> BigInt(wordBits - 1) > 0n) throw wrongType(part, `so it has no element ${index}`);
  const address = [...extent, operation('Push', index), ...elementAddress(size)];
  return partAt(part, `${part.text}[${index}]`, sequence.element(), address);
}

/** Runs the code that finds the part, and drops its result. That code may be what takes a word from the stack. */
function dropping({ storage }: Part): Fetch {
  if (storage.kind === 'pieces') return [];
  return [...(storage.kind === 'memory' ? storage.address : storage.value), operation('Ros', 1)];
}

function staticOf(whole: Part, member: StaticMember, text: string, wordBits: WordBits): Part {
  const found = member.constant ?? whole.locateStatic?.(member);
  if (!found) {
    const name = member.qualifiedName();
    throw new ExpressionError(`${text} is a static member, which cannot be found from here`, `write @var("${name}")`);
  }
  if (found.kind === 'pieces' && wordsLeftBy(dropping(whole), wordBits) !== 0) {
    throw new ExpressionError(`${text} is a constant of several words, which cannot be read through this pointer`);
  }
  return { ...whole, text, type: member.type(), bitOffset: 0, storage: after(dropping(whole), found) };
}

function after(code: Fetch, storage: Storage): Storage {
  if (storage.kind === 'memory') return { ...storage, address: [...code, ...storage.address] };
  if (storage.kind === 'value') return { ...storage, value: [...code, ...storage.value] };
  return storage;
}

function recordOf(part: Part, name: string, arrow: boolean, wordBits: WordBits): [Part, RecordType] {
  const type = bare(part.type);
  const target = type.kind === 'pointer' ? bare(type.target()) : type.kind === 'array' ? bare(type.element()) : type;
  if (target.kind !== 'record') throw wrongType(part, 'which has no members');
  if (type.kind === 'record' && arrow) throw wrongType(part, 'which is not a pointer', `write ${part.text}.${name}`);
  if (type.kind !== 'record' && !arrow) {
    const meant = type.kind === 'array' ? `[0].${name}` : `->${name}`;
    throw wrongType(part, 'which is not a structure', `write ${part.text}${meant}`);
  }
  return [arrow ? element(part, 0n, wordBits) : part, target];
}

export function step(part: Part, accessor: Accessor, wordBits: WordBits): Part {
  if (accessor.kind === 'index') {
    const sequence = indexedSequence(part.type);
    if (!sequence) return element(part, accessor.index, wordBits);
    const extent = extentOf(referent(part, wordBits), sequence, wordBits);
    return elementOfSequence(part, sequence, accessor.index, extent, wordBits);
  }
  const [whole, record] = recordOf(part, accessor.name, accessor.arrow, wordBits);
  if (!record.members()) throw wrongType(part, `but "${record.name}" is not defined in the type information`);
  const members = namedMembers(record);
  const member = members.find(({ name }) => name === accessor.name);
  const text = part.text + accessorText(accessor);
  // A class's own static member hides what it inherits.
  const named = ({ name }: { name: string }): boolean => name === accessor.name;
  const shared = (member ? record.statics?.() : staticMembers(record))?.find(named);
  if (shared) return staticOf(whole, shared, text, wordBits);
  if (member) return memberOf(whole, member, text, wordBits);
  const names = [...members, ...staticMembers(record)].map(({ name }) => name);
  const message = `${part.text}: "${record.name}" has no member "${accessor.name}"`;
  throw new ExpressionError(message, suggestName(accessor.name, names, 'members'));
}

export function valueOf(part: Part, wordBits: WordBits): Fetch {
  const type = bare(part.type);
  switch (type.kind) {
    case 'array':
    case 'function':
      return addressOf(part);
    case 'pointer':
      return read(part, wordBits, false, wordBits);
    case 'void':
      throw wrongType(part, 'which has no value');
    case 'record': {
      if (sequenceOf(type))
        throw wrongType(part, 'which is not a number', 'show it as text, or take its length or an element');
      const first = namedMembers(type).at(0);
      throw wrongType(part, 'which is not a number', first && `name a member, as in ${part.text}.${first.name}`);
    }
    default: {
      const size = part.bitSize ?? type.size * 8;
      if (size > 64 || size <= 0) throw wrongType(part, 'which does not fit in 64 bits');
      return read(part, size, type.kind === 'integer' && type.signed, wordBits);
    }
  }
}

/** The number of elements in an array or a sequence, or in one that the part points to. */
function elementCount(part: Part, wordBits: WordBits): Fetch {
  const outer = bare(part.type);
  const isIndirect = outer.kind === 'pointer' || (outer.kind === 'array' && outer.pointer);
  const target =
    outer.kind === 'pointer' ? outer.target() : outer.kind === 'array' && outer.pointer ? outer.element() : outer;
  const [type, sequence] = [bare(target), sequenceOf(target)];
  if (sequence)
    return lengthOf(isIndirect ? { ...element(part, 0n, wordBits), text: part.text } : part, sequence, wordBits);
  if (type.kind !== 'array' || type.length === undefined) throw wrongType(part, 'which has no known length');
  return [...dropping(part), operation('Push', type.length)];
}

export type Wanted = Pick<VariableExpression, 'takesAddress' | 'view'>;

/**
 * Code that leaves the part's value, extended by its signedness: for an array its address, for a float its bits, and
 * for 64 bits in 32-bit words the high half, then the low. Or else what is `wanted`. Throws an ExpressionError.
 */
export function fetchPart(part: Part, { takesAddress, view }: Wanted, wordBits: WordBits): Fetch {
  if (isTextView(view)) return textOf(part, view, wordBits);
  if (view === 'length') return elementCount(part, wordBits);
  if (!takesAddress) return valueOf(part, wordBits);
  if (part.bitSize !== undefined) throw new ExpressionError(`${part.text} is a bit-field, which has no address`);
  if (part.storage.kind === 'memory') return addressOf(part);
  throw new ExpressionError(`${part.text} is not in memory here, so it has no address`);
}

export function wholeOf(variable: Variable, name: string): Part {
  return { ...variable, text: `$${name}`, bitOffset: 0 };
}

export function walk(part: Part, path: readonly Accessor[], wordBits: WordBits): Part {
  return path.reduce((outer, accessor) => step(outer, accessor, wordBits), part);
}

/** As `fetchPart`. */
export function fetchExpression(variable: Variable, expression: VariableExpression, wordBits: WordBits): Fetch {
  return fetchPart(walk(wholeOf(variable, expression.variable), expression.path, wordBits), expression, wordBits);
}
