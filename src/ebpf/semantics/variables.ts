import { BadOperand, Exception, MAX_VARIABLES, SAVED_WORDS } from '../../program/machine';
import { Assembly, Memory, R0, R1, R2, Reg, at } from '../asm/assembly';
import { Machine, Meanings, Target } from '../machine';
import { Area, SCRATCH } from '../scratch';

export type Bank = 'locals' | 'globals';

export const BAD_INDEX = { locals: BadOperand.Local, globals: BadOperand.Global } as const;

export function variableCount({ plan }: Target, bank: Bank): number {
  return bank === 'locals' ? plan.settings.vars : plan.settings.gvars;
}

/** The variable with this index. Goes through R2. */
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
  const place = locate(m);
  m.peek(R0);
  m.asm.store(place, R0);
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
