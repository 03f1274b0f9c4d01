// A script's numbers have 64 bits in a 32-bit program too, so its fetches run on wider words than they were made for.
import { Binding, Fetch } from '../../model/program/binding';
import { InstructionName } from '../../model/program/instructions';
import { Operation } from '../../model/program/program';
import { registerNumbered } from '../../arch/x86/registers';
import { op } from './fetch';
import { BindError } from './problem';

const CUT = op('PzlN', 32);
const EXTEND = op('PblN', 32);

/** Instructions whose results fit in 32 bits if their inputs do. */
const EXACT = new Set<string>(
  'Nop And Or Xor Div ShrN Shr PzlN Pzl PzrN Pzr PbrN Pbr Xchg DupN Ros PushMem8 PushMem16 PushMem32'
    .split(' ')
    .concat('PushTspN', 'PopTspN'),
);
/** Instructions whose results are right only in their low 32 bits. */
const OVERFLOWING = new Set<string>('PushAddress PushR Add Sub Mul Neg ShlN Shl PblN Pbl'.split(' '));

const SPLIT = [op('DupN', 2), op('ShrN', 32), op('Xchg'), CUT];
const SPECIAL: Partial<Record<InstructionName, Fetch>> = {
  CheckIndex: [op('CheckIndex')],
  Idiv: [op('Xchg'), EXTEND, op('Xchg'), EXTEND, op('Idiv'), op('Xchg'), CUT, op('Xchg'), CUT],
  PushMem64: [op('PushMem64'), ...SPLIT],
};

function widenedRegister(read: Operation): Fetch {
  const { bytes } = registerNumbered(Number(read.operand)) ?? {};
  if (bytes === 16) return [read, op('Ros', 1), ...SPLIT, read, op('Xchg'), op('Ros', 1), ...SPLIT];
  return bytes === 8 ? [read, ...SPLIT] : [read, CUT];
}

function widen(operation: Operation): Fetch {
  const { op: name, operand } = operation;
  if (name === 'Push') return [op(name, BigInt.asUintN(32, operand))];
  if (EXACT.has(name) || operation.display) return [operation];
  if (OVERFLOWING.has(name)) return [operation, CUT];
  if (name === 'PushU') return widenedRegister(operation);
  const special = SPECIAL[name];
  if (special) return special;
  throw new BindError('a script cannot read this value of a 32-bit program');
}

/** Code for 64-bit words that leaves what the fetch leaves with 32-bit words, each extended with zeros. */
export function widened(fetch: Fetch): Fetch {
  return fetch.flatMap(widen);
}

export function widenedBinding(binding: Binding): Binding {
  const places = binding.places.map((place) => ({
    ...place,
    values: place.values.map(({ atEntry, fetch, ...value }) => ({
      ...value,
      atEntry: atEntry && widened(atEntry),
      fetch: widened(fetch),
    })),
  }));
  return { ...binding, places, symbols: binding.symbols.map(widened) };
}
