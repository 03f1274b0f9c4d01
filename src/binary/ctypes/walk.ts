// From a variable and a path such as `->f_inode->i_ino` to the code that leaves its value on the stack.
import { didYouMean } from '../../support/base/nearest';
import { WordBits } from '../../support/base/words';
import { Fetch } from '../../model/program/binding';
import { HintedError } from '../../model/program/diagnostic';
import { accessorText, Accessor, VariableExpression } from '../../model/program/program';
import { Storage, addConstant, readBits } from './storage';
import { CType, RecordType, bare, namedMembers, sizeOf, typeName } from './types';

export interface Variable {
  readonly type: CType;
  readonly storage: Storage;
}

/** An expression that cannot be read. */
export class ExpressionError extends HintedError {}

export class OptimisedOutError extends ExpressionError {}

/** A part of the object in `storage`, with the text that names it. */
export interface Part extends Variable {
  readonly text: string;
  readonly bitOffset: number;
  readonly bitSize?: number;
}

const LISTED_NAMES = 8;

/** A hint for a name that is not among these: the nearest, or else the first few. */
export function suggestName(typed: string, names: readonly string[], what: string): string | undefined {
  const meant = didYouMean(typed, names);
  if (meant !== undefined || names.length === 0) return meant;
  return `its ${what} are ${names.slice(0, LISTED_NAMES).join(', ')}${names.length > LISTED_NAMES ? ', ...' : ''}`;
}

function wrongType(part: Part, complaint: string, hint?: string): ExpressionError {
  return new ExpressionError(`${part.text} has the type "${typeName(part.type)}", ${complaint}`, hint);
}

function read(part: Part, size: number, signed: boolean, wordBits: WordBits): Fetch {
  const fetch = readBits(part.storage, { offset: part.bitOffset, size, signed }, wordBits);
  if (!fetch) throw new OptimisedOutError(`${part.text} is optimised out here`);
  return fetch;
}

export function addressOf(part: Part): Fetch {
  if (part.storage.kind !== 'memory') throw wrongType(part, 'and is not in memory here', 'name one of its elements');
  if (part.bitOffset % 8 !== 0) throw wrongType(part, 'and does not start at a whole byte');
  return [...part.storage.address, ...addConstant(part.bitOffset / 8)];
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
    return { text, type: inner, storage: part.storage, bitOffset: part.bitOffset + Number(index * size) * 8 };
  }
  const start = type.kind === 'array' ? addressOf(part) : read(part, wordBits, false, wordBits);
  const address = [...start, ...addConstant(BigInt.asIntN(wordBits, index * size))];
  return { text, type: inner, storage: { kind: 'memory', address }, bitOffset: 0 };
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
  if (accessor.kind === 'index') return element(part, accessor.index, wordBits);
  const [whole, record] = recordOf(part, accessor.name, accessor.arrow, wordBits);
  if (!record.members()) throw wrongType(part, `but "${record.name}" is not defined in the type information`);
  const members = namedMembers(record);
  const member = members.find(({ name }) => name === accessor.name);
  if (!member) {
    const names = members.map(({ name }) => name);
    const message = `${part.text}: "${record.name}" has no member "${accessor.name}"`;
    throw new ExpressionError(message, suggestName(accessor.name, names, 'members'));
  }
  return {
    text: part.text + accessorText(accessor),
    type: member.type(),
    storage: whole.storage,
    bitOffset: whole.bitOffset + member.bitOffset,
    bitSize: member.bitSize,
  };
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

/**
 * Code that leaves the expression's value, extended by its signedness: for an array its address, for a float its bits,
 * and for 64 bits in 32-bit words the high half, then the low. Throws an ExpressionError.
 */
export function fetchExpression(variable: Variable, expression: VariableExpression, wordBits: WordBits): Fetch {
  let part: Part = { ...variable, text: `$${expression.variable}`, bitOffset: 0 };
  for (const accessor of expression.path) part = step(part, accessor, wordBits);
  if (!expression.takesAddress) return valueOf(part, wordBits);
  if (part.bitSize !== undefined) throw new ExpressionError(`${part.text} is a bit-field, which has no address`);
  if (part.storage.kind === 'memory') return addressOf(part);
  throw new ExpressionError(`${part.text} is not in memory here, so it has no address`);
}
