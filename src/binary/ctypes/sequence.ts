// Code that finds the elements of a string, a slice or a vector.
import { WordBits } from '../../support/base/words';
import { Fetch } from '../../model/program/binding';
import { Part, addressOf, read, readEach, wrongType } from './part';
import { addConstant, loadMemory, operation } from './storage';
import { CType, Sequence, bare, sizeOf } from './types';

/** The words of a reference-counted string's header, of which the first is its length. */
const HEADER_WORDS = 3;

export function sequenceOf(type: CType): Sequence | undefined {
  const record = bare(type);
  return record.kind === 'record' ? record.sequence?.() : undefined;
}

/** What a C++ or Rust reference refers to. */
export function referentOf(type: CType): CType | undefined {
  const outer = bare(type);
  if (outer.kind === 'array') return outer.pointer?.isReference ? outer.element() : undefined;
  return outer.kind === 'pointer' && outer.isReference ? outer.target() : undefined;
}

/** The sequence that `[n]` reaches into: the object itself, or the one that it is a reference to. */
export function indexedSequence(type: CType): Sequence | undefined {
  return sequenceOf(referentOf(type) ?? type);
}

/** libc++ keeps a short string inside the object, and sets the object's lowest bit for a long one. */
function shortOrLong(part: Part, short: (part: Part) => Fetch, longWord: number, wordBits: WordBits): Fetch {
  const long = (each: Part): Fetch => read(each, wordBits, false, wordBits, longWord * wordBits);
  const isLong = (each: Part): Fetch => read(each, 1, false, wordBits);
  const difference = (each: Part): Fetch => [...readEach(each, short, long), operation('Sub')];
  return [...readEach(part, short, difference, isLong), operation('Mul'), operation('Add')];
}

function startOf(part: Part, { layout }: Sequence, wordBits: WordBits): Fetch {
  if (layout.kind !== 'inline') return read(part, wordBits, false, wordBits, layout.start);
  return shortOrLong(part, (each) => [...addressOf(each), ...addConstant(1)], 2, wordBits);
}

export function lengthOf(part: Part, sequence: Sequence, wordBits: WordBits): Fetch {
  const { layout } = sequence;
  const word = (offset: number) => (each: Part) => read(each, wordBits, false, wordBits, offset);
  switch (layout.kind) {
    case 'counted':
      return word(layout.length)(part);
    case 'bounded': {
      const size = sizeOf(sequence.element(), wordBits);
      if (size === 0) throw wrongType(part, 'whose elements have no known size');
      const quotient = [operation('Push', size), operation('Div'), operation('Xchg'), operation('Ros', 1)];
      return [...readEach(part, word(layout.start), word(layout.end)), operation('Sub'), ...quotient];
    }
    case 'prefixed':
      return [...word(layout.start)(part), ...addConstant((-HEADER_WORDS * wordBits) / 8), loadMemory(wordBits / 8)];
    case 'inline':
      return shortOrLong(part, (each) => read(each, 7, false, wordBits, 1), 1, wordBits);
  }
}

/** Leaves the address of the first element, and then the number of elements. */
export function extentOf(part: Part, sequence: Sequence, wordBits: WordBits): Fetch {
  return readEach(
    part,
    (each) => startOf(each, sequence, wordBits),
    (each) => lengthOf(each, sequence, wordBits),
  );
}

/** `start length index → address`. An index that is out of range raises an exception. */
export function elementAddress(size: number): Fetch {
  return [operation('Xchg'), operation('CheckIndex'), operation('Push', size), operation('Mul'), operation('Add')];
}
