import { BadOperand, Exception } from '../../../../model/program/machine';
import { Header } from '../../../../output/record/record';
import { Memory, R0, R1, R2, R3, Size, at } from '../asm/assembly';
import { Ending, Machine, Meanings } from '../machine';
import { Area, Job, SCRATCH, State } from '../scratch';
import { Outcome, logBacktrace, logMemory, logVariables } from './items';
import { BAD_INDEX, Bank } from './variables';

/** A field of the header of the hit's record. */
export function header(offset: number, size: Size): Memory {
  return at(SCRATCH, Area.record + offset, size);
}

export function raiseOverflow(m: Machine): void {
  m.raise(Exception.LOG_OVERFLOW, m.target.plan.settings.logMax, 0);
}

/** Raises the exception for the Outcome in R0, if any. `raiseBad` finds the bad address or index in R1. */
function settle(m: Machine, raiseBad: () => void): void {
  m.asm.when(R0, '!=', Outcome.Whole, () => {
    m.asm.when(R0, '==', Outcome.Overflow, () => raiseOverflow(m));
    m.asm.load(R1, Job.value);
    raiseBad();
  });
}

const memoryItem = (isString: boolean) => (m: Machine) => {
  m.pop(R3);
  m.pop(R2);
  m.asm.call(logMemory(m.target, isString), SCRATCH, R2, R3);
  settle(m, () => m.raise(Exception.INVALID_ADDR, R1, 0));
};

const variablesItem = (bank: Bank) => (m: Machine) => {
  m.pop(R2);
  m.pop(R3);
  m.asm.call(logVariables(m.target, bank), SCRATCH, R2, R3);
  settle(m, () => m.raise(Exception.INVALID_OPERAND, BAD_INDEX[bank], R1));
};

const setCode = (offset: number, from: 'operand' | 'pop') => (m: Machine) => {
  m[from](R0);
  m.asm.store(header(offset, 2), R0);
};

export const pushState =
  (...fields: Memory[]) =>
  (m: Machine) => {
    for (const field of fields) {
      m.asm.load(R0, field);
      m.push(R0);
    }
  };

export const popPosition = (position: Memory, furthest: Memory) => (m: Machine) => {
  m.pop(R0);
  m.asm.load(R1, furthest);
  m.asm.when(R0, '>', R1, () => m.raise(Exception.INVALID_OPERAND, BadOperand.LogPosition, R0));
  m.asm.store(position, R0);
};

export const LOGGING: Meanings = {
  LogMrf: memoryItem(false),
  LogStr: memoryItem(true),
  LogLv: variablesItem('locals'),
  LogGv: variablesItem('globals'),
  LogBacktrace: (m) => {
    m.asm.call(logBacktrace(m.target), SCRATCH);
    m.asm.when(R0, '!=', Outcome.Whole, () => raiseOverflow(m));
  },
  SetmajN: setCode(Header.major, 'operand'),
  Setmaj: setCode(Header.major, 'pop'),
  SetminN: setCode(Header.minor, 'operand'),
  Setmin: setCode(Header.minor, 'pop'),
  PushLp: pushState(State.lp),
  PushPlp: pushState(State.plp),
  PopLp: popPosition(State.lp, State.furthestLp),
  Abort: (m) => m.end(Ending.Abort),
  Miss: (m) => m.end(Ending.Missed),
  Exit: (m) => m.end(Ending.Exit),
  Remove: (m) => m.end(Ending.Remove),
  ExitTo: (m) => {
    m.operand(R0);
    m.asm.store(header(Header.facility, 1), R0);
    m.end(Ending.Exit);
  },
};
