// The code that assigns to a variable of a program, or to a part of one.
import { operation } from '../../ctypes/storage';
import { bare, sizeOf, typeName } from '../../ctypes/types';
import { InstructionName } from '../../program/instructions';
import { BindError } from '../../resolve/problem';
import { TargetCode, TargetStep } from '../matches';
import { Root, read, typeAt } from './access';

const STORES: Readonly<Partial<Record<number, InstructionName>>> = {
  1: 'PopMem8',
  2: 'PopMem16',
  4: 'PopMem32',
  8: 'PopMem64',
};

/** Writes the computed part with this number. Throws a UserError. */
export function store(root: Root, steps: readonly TargetStep[], number: number): TargetCode {
  const type = typeAt(root, steps);
  const plain = bare(type);
  const { wordBits } = root.types;
  const bytes = sizeOf(type, wordBits);
  const op = STORES[bytes];
  if ((plain.kind !== 'integer' && plain.kind !== 'pointer') || !op) {
    throw new BindError(`only an integer or a pointer can be changed, and this has the type "${typeName(type)}"`);
  }
  const value = { op: 'computed', number } as const;
  if (steps.length > 0 || root.address) return [...read(root, steps, true).code, value, operation(op)];
  const { register, text } = root;
  if (register === undefined || bytes * 8 > wordBits) {
    throw new BindError(`${text} cannot be changed here, where it is neither in memory nor in one register`);
  }
  // Compilers count on a short value being extended to 32 bits, and on nothing being above those.
  const extend = plain.kind === 'integer' && plain.signed ? 'PblN' : 'PzlN';
  const fitting = bytes < 8 ? [operation(extend, bytes * 8), operation('PzlN', 32)] : [];
  return [value, ...fitting, operation('PopR', register)];
}
