// A part of an object, and the code that reads it.
import { WordBits } from '../../support/base/words';
import { Fetch } from '../../model/program/binding';
import { HintedError } from '../../model/program/diagnostic';
import { Storage, addConstant, loadMemory, operation, readBits } from './storage';
import { CType, Member, StaticMember, typeName } from './types';

export interface Variable {
  readonly type: CType;
  readonly storage: Storage;
  /** Finds the static members of the classes that are reached from it. Throws an ExpressionError. */
  readonly locateStatic?: (member: StaticMember) => Storage;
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

export function wrongType(part: Part, complaint: string, hint?: string): ExpressionError {
  return new ExpressionError(`${part.text} has the type "${typeName(part.type)}", ${complaint}`, hint);
}

export function optimisedOut({ text }: Part): OptimisedOutError {
  return new OptimisedOutError(`${text} is optimised out here`);
}

/** `offset` is in bits from the part's start. */
export function read(part: Part, size: number, signed: boolean, wordBits: WordBits, offset = 0): Fetch {
  const fetch = readBits(part.storage, { offset: part.bitOffset + offset, size, signed }, wordBits);
  if (!fetch) throw optimisedOut(part);
  return fetch;
}

export function addressOf(part: Part): Fetch {
  if (part.storage.kind !== 'memory') throw wrongType(part, 'and is not in memory here', 'name one of its elements');
  if (part.bitOffset % 8 !== 0) throw wrongType(part, 'and does not start at a whole byte');
  return [...part.storage.address, ...addConstant(part.bitOffset / 8)];
}

/** An object in memory that is reached from `from`. */
export function partAt(from: Part, text: string, type: CType, address: Fetch): Part {
  return { text, type, storage: { kind: 'memory', address }, bitOffset: 0, locateStatic: from.locateStatic };
}

/** Leaves one word from each reader, in order. The code of the part's storage still runs only once. */
export function readEach(part: Part, ...readers: ((part: Part) => Fetch)[]): Fetch {
  const { storage } = part;
  if (storage.kind === 'pieces') return readers.flatMap((reader) => reader(part));
  const onTop: Part = {
    ...part,
    storage: storage.kind === 'memory' ? { ...storage, address: [] } : { ...storage, value: [] },
  };
  const reads = readers.flatMap((reader, index) =>
    index < readers.length - 1 ? [operation('DupN', 2), ...reader(onTop), operation('Xchg')] : reader(onTop),
  );
  return [...(storage.kind === 'memory' ? storage.address : storage.value), ...reads];
}

export function memberOf(whole: Part, member: Member, text: string, wordBits: WordBits): Part {
  let holder = whole;
  for (const { bitOffset, slot } of member.virtualBases ?? []) {
    // The object's first word points to its virtual table, which has the distance to the base.
    if (holder.storage.kind !== 'memory') throw optimisedOut({ ...whole, text });
    const word = loadMemory(wordBits / 8);
    const distance = [operation('DupN', 2), word, ...addConstant(-slot), word];
    const derived = addressOf({ ...holder, bitOffset: holder.bitOffset + bitOffset });
    holder = partAt(whole, text, whole.type, [...derived, ...distance, operation('Add')]);
  }
  const { bitOffset, bitSize } = member;
  return { ...holder, text, type: member.type(), bitOffset: holder.bitOffset + bitOffset, bitSize };
}
