// Floating-point arithmetic in a DWARF expression, by which gcc describes a variable that it has optimised away.
import { FloatOperation, FloatType, fp } from '../../model/program/floats';
import { Op } from './constants';
import { Term, binary, constant, unary } from './term';

export interface FloatTerm {
  readonly term: Term;
  readonly type: FloatType;
}

const BINARY: Readonly<Partial<Record<number, FloatOperation>>> = {
  [Op.plus]: 'add',
  [Op.minus]: 'sub',
  [Op.mul]: 'mul',
  [Op.div]: 'div',
  [Op.eq]: 'eq',
  [Op.ne]: 'ne',
  [Op.lt]: 'lt',
  [Op.le]: 'le',
  [Op.gt]: 'gt',
  [Op.ge]: 'ge',
};

const applied = (name: FloatOperation, ...operands: Term[]): Term => ({ kind: 'computed', operands, code: [fp(name)] });
const asDouble = ({ term, type }: FloatTerm): Term => (type === 'float' ? applied('widen', term) : term);

/** A double has so many more digits that rounding twice gives the float that a single rounding would. */
const fromDouble = (term: Term, type: FloatType): Term => (type === 'float' ? applied('narrow', term) : term);

export const floatOfInteger = (integer: Term, type: FloatType): Term => fromDouble(applied('from', integer), type);
export const integerOfFloat = (value: FloatTerm): Term => applied('int', asDouble(value));
export const convertedFloat = (value: FloatTerm, type: FloatType): Term =>
  value.type === type ? value.term : fromDouble(asDouble(value), type);

/** The result of DW_OP_neg or DW_OP_abs. */
export function withSign(atom: number, { term, type }: FloatTerm): Term {
  const signBit = type === 'float' ? 31 : 63;
  return atom === Op.neg ? binary('Xor', term, constant(1n << BigInt(signBit))) : unary('PzlN', term, signBit);
}

/** Undefined if the operation is not for floating-point numbers. The result of a comparison has no type. */
export function combinedFloats(atom: number, a: FloatTerm, b: FloatTerm): { term: Term; type?: FloatType } | undefined {
  const name = BINARY[atom];
  if (name === undefined) return undefined;
  const operands = [a, b].map(asDouble);
  const term = applied(name, ...(name === 'sub' ? operands.reverse() : operands));
  return atom >= Op.eq && atom <= Op.ne ? { term } : { term: fromDouble(term, a.type), type: a.type };
}
