// Words are zero-extended in registers, and `push` truncates them, so 64-bit operations serve both word sizes.
import { BadOperand, Exception } from '../../../../model/program/machine';
import { Assembly, Operator, R0, R1, R2, R3, R7, Reg } from '../asm/assembly';
import { Machine, Meanings } from '../machine';

/** Leaves in R0 the result for the value in R0 and the count or bit in R1. */
type Transform = (asm: Assembly, bits: number) => void;

const bitsOf = (m: Machine): number => m.target.wordSize * 8;

export function signExtend(m: Machine, value: Reg): void {
  if (bitsOf(m) === 32) m.asm.compute(value, '<<=', 32, 's>>=', 32);
}

const binary = (operator: Operator) => (m: Machine) => {
  m.pop(R0);
  m.pop(R1);
  m.asm.compute(R0, operator, R1);
  m.push(R0);
};

const shift =
  (operator: Operator): Transform =>
  (asm, bits) => {
    asm.compute(R1, '&=', bits - 1);
    asm.compute(R0, operator, R1);
  };

const rotate =
  (forward: Operator, back: Operator): Transform =>
  (asm, bits) => {
    asm.move(R2, R0);
    shift(forward)(asm, bits);
    asm.set(R3, bits, '-=', R1, '&=', bits - 1);
    asm.compute(R2, back, R3);
    asm.compute(R0, '|=', R2);
  };

const fillAbove =
  (shiftBack: Operator): Transform =>
  (asm) => {
    asm.set(R2, 64, '-=', R1);
    asm.compute(R0, '<<=', R2, shiftBack, R2);
  };

const clearBelow: Transform = (asm) => {
  asm.compute(R1, '-=', 1);
  asm.compute(R0, '>>=', R1, '<<=', R1);
};

const copyBelow: Transform = (asm, bits) => {
  clearBelow(asm, bits);
  // The bit alone, less one if it is set, is the mask of the bits below it.
  asm.set(R2, R0, '>>=', R1, '&=', 1);
  asm.set(R3, R2, '<<=', R1, '-=', R2);
  asm.compute(R0, '|=', R3);
};

function apply(m: Machine, transform: Transform): void {
  transform(m.asm, bitsOf(m));
  m.push(R0);
}

const byOperand = (transform: Transform) => (m: Machine) => {
  m.operand(R1);
  m.pop(R0);
  apply(m, transform);
};

const byCount = (transform: Transform) => (m: Machine) => {
  m.pop(R0);
  m.pop(R1);
  apply(m, transform);
};

const byBit = (transform: Transform) => (m: Machine) => {
  m.pop(R1);
  m.asm.set(R0, R1, '-=', 1);
  m.asm.when(R0, '>=', bitsOf(m), () => m.raise(Exception.INVALID_OPERAND, BadOperand.Bit, R1));
  m.pop(R0);
  apply(m, transform);
};

/** Negates the value if `sign` is all ones. */
export function applySign(asm: Assembly, value: Reg, sign: Reg): void {
  asm.compute(value, '^=', sign, '-=', sign);
}

const divide = (signed: boolean) => (m: Machine) => {
  const { asm } = m;
  const [dividend, divisor, quotient, dividendSign, divisorSign] = [R0, R1, R2, R3, R7];
  m.pop(divisor);
  m.pop(dividend);
  asm.when(divisor, '==', 0, () => m.raise(Exception.DIV_BY_ZERO, 0, 0));
  const takeSign = (value: Reg, sign: Reg): void => {
    signExtend(m, value);
    asm.set(sign, value, 's>>=', 63);
    applySign(asm, value, sign);
  };
  // Signed division came to eBPF only in Linux 6.6.
  if (signed) {
    takeSign(dividend, dividendSign);
    takeSign(divisor, divisorSign);
  }
  asm.set(quotient, dividend, '/=', divisor);
  asm.compute(divisor, '*=', quotient);
  asm.compute(dividend, '-=', divisor);
  if (signed) {
    applySign(asm, dividend, dividendSign);
    asm.compute(divisorSign, '^=', dividendSign);
    applySign(asm, quotient, divisorSign);
  }
  m.push(dividend);
  m.push(quotient);
};

export const ARITHMETIC: Meanings = {
  Add: binary('+='),
  Sub: binary('-='),
  Mul: binary('*='),
  And: binary('&='),
  Or: binary('|='),
  Xor: binary('^='),
  Neg: (m) => {
    m.pop(R0);
    m.asm.compute(R0, '^=', -1);
    m.push(R0);
  },
  Div: divide(false),
  Idiv: divide(true),
  RolN: byOperand(rotate('<<=', '>>=')),
  Rol: byCount(rotate('<<=', '>>=')),
  RorN: byOperand(rotate('>>=', '<<=')),
  Ror: byCount(rotate('>>=', '<<=')),
  ShlN: byOperand(shift('<<=')),
  Shl: byCount(shift('<<=')),
  ShrN: byOperand(shift('>>=')),
  Shr: byCount(shift('>>=')),
  PblN: byOperand(fillAbove('s>>=')),
  Pbl: byBit(fillAbove('s>>=')),
  PzlN: byOperand(fillAbove('>>=')),
  Pzl: byBit(fillAbove('>>=')),
  PbrN: byOperand(copyBelow),
  Pbr: byBit(copyBelow),
  PzrN: byOperand(clearBelow),
  Pzr: byBit(clearBelow),
  Xchg: (m) => {
    m.pop(R0);
    m.pop(R1);
    m.push(R0);
    m.push(R1);
  },
  PushWid: (m) => m.push(-bitsOf(m)),
};
