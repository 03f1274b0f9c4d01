import {
  BadOperand,
  Exception,
  HISTOGRAM_BUCKETS,
  MAX_HISTOGRAMS,
  MAX_VARIABLES,
  SAVED_WORDS,
} from '../../../../model/program/machine';
import { Assembly, Memory, R0, R1, R2, R3, Reg, at } from '../asm/assembly';
import { Machine, Meanings, Target } from '../machine';
import { Area, SCRATCH } from '../scratch';
import { signExtend } from './arithmetic';

export type Bank = 'locals' | 'globals';

export const BAD_INDEX = { locals: BadOperand.Local, globals: BadOperand.Global } as const;

export function variableCount({ plan }: Target, bank: Bank): number {
  return bank === 'locals' ? plan.settings.vars : plan.settings.gvars;
}

/** The variable with this index. Clobbers R2. */
export function variable(asm: Assembly, target: Target, bank: Bank, index: Reg): Memory {
  asm.compute(index, '&=', MAX_VARIABLES - 1, '<<=', 3);
  asm.mapValue(R2, target.maps[bank]);
  asm.compute(R2, '+=', index);
  return at(R2);
}

type Locate = (m: Machine) => Memory;

const byOperand =
  (bank: Bank): Locate =>
  (m) => {
    m.operand(R1);
    return variable(m.asm, m.target, bank, R1);
  };

const fromStack =
  (bank: Bank): Locate =>
  (m) => {
    m.pop(R1);
    m.asm.when(R1, '>=', variableCount(m.target, bank), () => m.raise(Exception.INVALID_OPERAND, BAD_INDEX[bank], R1));
    return variable(m.asm, m.target, bank, R1);
  };

const savedWord: Locate = (m) => {
  m.operand(R2);
  m.asm.compute(R2, '&=', SAVED_WORDS - 1, '<<=', 3, '+=', SCRATCH);
  return at(R2, Area.saved);
};

const push = (locate: Locate) => (m: Machine) => {
  m.asm.load(R0, locate(m));
  m.push(R0);
};

const pop = (locate: Locate) => (m: Machine) => {
  m.pop(R0);
  m.asm.store(locate(m), R0);
};

const move = (locate: Locate) => (m: Machine) => {
  const destination = locate(m);
  m.peek(R0);
  m.asm.store(destination, R0);
};

const count = (locate: Locate, step: number) => (m: Machine) => {
  m.asm.move(R0, step);
  m.asm.atomic('add', locate(m), R0);
};

export const VARIABLES: Meanings = {
  PushLvN: push(byOperand('locals')),
  PushLv: push(fromStack('locals')),
  PopLvN: pop(byOperand('locals')),
  PopLv: pop(fromStack('locals')),
  MoveLvN: move(byOperand('locals')),
  MoveLv: move(fromStack('locals')),
  IncLvN: count(byOperand('locals'), 1),
  IncLv: count(fromStack('locals'), 1),
  DecLvN: count(byOperand('locals'), -1),
  DecLv: count(fromStack('locals'), -1),
  PushGvN: push(byOperand('globals')),
  PushGv: push(fromStack('globals')),
  PopGvN: pop(byOperand('globals')),
  PopGv: pop(fromStack('globals')),
  MoveGvN: move(byOperand('globals')),
  MoveGv: move(fromStack('globals')),
  IncGvN: count(byOperand('globals'), 1),
  IncGv: count(fromStack('globals'), 1),
  DecGvN: count(byOperand('globals'), -1),
  DecGv: count(fromStack('globals'), -1),
  PushSaved: push(savedWord),
  PopSaved: pop(savedWord),
};

/**
 * The bit length of a non-negative value, which is clobbered. With branches, the verifier would follow all 64 paths.
 */
export function bitLength(asm: Assembly, length: Reg, value: Reg): void {
  asm.move(length, 0);
  for (let half = 32; half > 0; half >>= 1) {
    // R2 becomes `half` if any bit is set from there up, or else 0.
    asm.set(R2, value, '>>=', half, '*=', -1, 's>>=', 63, '&=', half);
    asm.compute(value, '>>=', R2);
    asm.compute(length, '+=', R2);
  }
  asm.compute(length, '+=', value);
}

export const HISTOGRAM: Meanings = {
  Hist: (m) => {
    const { asm } = m;
    const [value, bucket, histogram] = [R0, R1, R3];
    m.operand(histogram);
    m.pop(value);
    signExtend(m, value);
    asm.move(bucket, 0);
    asm.when(value, 's>=', 0, () => {
      bitLength(asm, bucket, value);
      asm.compute(bucket, '+=', 1);
      asm.atMost(bucket, HISTOGRAM_BUCKETS - 1);
    });
    asm.atMost(histogram, MAX_HISTOGRAMS - 1);
    asm.compute(histogram, '*=', HISTOGRAM_BUCKETS, '+=', bucket, '<<=', 3);
    asm.mapValue(R2, m.target.maps.locals, MAX_VARIABLES * 8);
    asm.compute(R2, '+=', histogram);
    asm.move(R0, 1);
    asm.atomic('add', at(R2), R0);
  },
};
