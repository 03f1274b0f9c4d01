// Routines that append one item to the log. Each returns an Outcome.
import { PLACEHOLDER, PLACEHOLDER_SIZE } from '../../../../output/backtrace/snapshot';
import { LogToken } from '../../../../model/program/machine';
import { Assembly, Helper, R0, R1, R2, R3, R7, R8, R9, Reg, Routine, Source, at, label } from '../asm/assembly';
import { Target } from '../machine';
import { Job, Region, SCRATCH, State, advance, pointInto, repeat, routine } from '../scratch';
import { callByAddress, read, readValue } from './memory';
import { OperandStack } from './operand-stack';
import { Bank, variable, variableCount } from './variables';

/** With `Bad`, `Job.value` is the address or the index that was bad. */
export const Outcome = { Whole: 0, Overflow: 1, Bad: 2 } as const;

export const PREFIX_SIZE = 3;

/** Bytes that can be copied for the cost of one round of a loop, as a power of two. */
export const BULK_SHIFT = 4;

export function writePrefix(asm: Assembly, pointer: Reg, token: number, count: Source, offset = 0): void {
  asm.store(at(pointer, offset, 1), token);
  asm.store(at(pointer, offset + 1, 2), count);
}

/** Copies `count` words, from index `Job.from` of the source to position `Job.to` of the region. */
export function copyWords(asm: Assembly, target: Target, source: Bank | 'stack', region: Region, count: Reg): void {
  repeat(asm, count, `copy ${source} to ${region.offset}`, (asm) => {
    asm.set(R3, Job.from, '+=', R1);
    asm.load(R0, source === 'stack' ? new OperandStack(asm, target).slot(R3) : variable(asm, target, source, R3));
    asm.load(R2, Job.to);
    asm.compute(R1, '*=', target.wordSize, '+=', R2);
    pointInto(asm, R1, region);
    asm.store(at(R1, 0, target.wordSize), R0);
  });
}

/** Advances the end of the log, and leaves it in R1. Clobbers R2. */
function extendLog(asm: Assembly, target: Target, bytes: Source): void {
  advance(asm, State.lp, bytes);
  if (!target.uses.has('PopLp')) return;
  asm.load(R2, State.furthestLp);
  asm.when(R1, '>', R2, () => asm.store(State.furthestLp, R1));
}

function pointAtLogEnd(asm: Assembly, target: Target, pointer: Reg): void {
  asm.load(pointer, State.lp);
  pointInto(asm, pointer, target.scratch.log);
}

/** Leaves the bytes that fit after a prefix of this size in `room`, and their position in `Job.to`. */
function begin(asm: Assembly, target: Target, prefixSize: number, room: Reg): void {
  asm.load(R0, State.lp);
  asm.store(State.plp, R0);
  asm.compute(R0, '+=', prefixSize);
  asm.when(R0, '>', target.scratch.log.limit, () => asm.return(Outcome.Overflow));
  asm.store(Job.to, R0);
  asm.set(room, target.scratch.log.limit, '-=', R0);
}

function addPrefix(asm: Assembly, target: Target, token: number, count: Source): void {
  pointAtLogEnd(asm, target, R1);
  writePrefix(asm, R1, token, count);
  extendLog(asm, target, PREFIX_SIZE);
}

function finishWhole(asm: Assembly): void {
  asm.copy(State.plp, State.lp);
  asm.return(Outcome.Whole);
}

/** Appends `count` words from `Job.from` on. */
function addWords(asm: Assembly, target: Target, source: Bank | 'stack', count: Reg): void {
  copyWords(asm, target, source, target.scratch.log, count);
  asm.set(R0, count, '*=', target.wordSize);
  extendLog(asm, target, R0);
}

/** Takes the count and the index of the top slot. Leaves the number of words that it logged in `Job.count`. */
export function logStack(target: Target, prefixed: boolean): Routine {
  return routine(`log stack ${prefixed}`, (asm) => {
    const [wanted, count] = [R7, R8];
    asm.move(wanted, R2);
    asm.store(Job.from, R3);
    asm.store(Job.count, 0);
    begin(asm, target, prefixed ? PREFIX_SIZE : 0, count);
    asm.compute(count, '>>=', Math.log2(target.wordSize));
    asm.atMost(count, wanted);
    asm.store(Job.count, count);
    if (prefixed) addPrefix(asm, target, LogToken.Words, count);
    addWords(asm, target, 'stack', count);
    asm.when(count, '==', wanted, () => finishWhole(asm));
    asm.return(Outcome.Overflow);
  });
}

/** Logs a placeholder, which user space replaces with the frames. */
export function logBacktrace(target: Target): Routine {
  return routine('log backtrace', (asm) => {
    begin(asm, target, PLACEHOLDER_SIZE, R7);
    pointAtLogEnd(asm, target, R1);
    asm.store(at(R1, 0, PLACEHOLDER_SIZE), PLACEHOLDER);
    extendLog(asm, target, PLACEHOLDER_SIZE);
    asm.store(State.backtraceEnd, R1);
    finishWhole(asm);
  });
}

/** Leaves in `dst` how many variables there are from index `first` on. */
export function variablesFrom(asm: Assembly, target: Target, bank: Bank, first: Reg, dst: Reg): void {
  asm.move(dst, variableCount(target, bank));
  asm.move(R0, first);
  asm.atMost(R0, dst);
  asm.compute(dst, '-=', R0);
}

/** Takes the count and the first index. */
export function logVariables(target: Target, bank: Bank): Routine {
  return routine(`log ${bank}`, (asm) => {
    const [wanted, count, valid] = [R7, R8, R9];
    asm.move(wanted, R2);
    asm.store(Job.from, R3);
    begin(asm, target, PREFIX_SIZE, count);
    variablesFrom(asm, target, bank, R3, valid);
    asm.compute(R3, '+=', valid);
    asm.store(Job.value, R3);
    asm.compute(count, '>>=', Math.log2(target.wordSize));
    asm.atMost(count, wanted);
    asm.atMost(count, valid);
    addPrefix(asm, target, bank === 'locals' ? LogToken.Locals : LogToken.Globals, count);
    addWords(asm, target, bank, count);
    asm.when(count, '==', wanted, () => finishWhole(asm));
    asm.when(count, '==', valid, () => asm.return(Outcome.Bad));
    asm.return(Outcome.Overflow);
  });
}

/** Turns the index in R1 into the address to which that byte is read. */
function pointAtDestination(asm: Assembly, { scratch }: Target): void {
  if (scratch.staging) return pointInto(asm, R1, scratch.staging);
  asm.load(R0, Job.to);
  asm.compute(R1, '+=', R0);
  pointInto(asm, R1, scratch.log);
}

/**
 * Reads up to `count` bytes singly, to find the first that cannot be read, or to bring in the pages of a string, which
 * the string helpers will not do. Leaves the number read in `Job.count`, and `Job.level` 1 if a read failed.
 */
function readSlowly(asm: Assembly, target: Target, isString: boolean, count: Reg): void {
  asm.store(Job.count, 0);
  asm.store(Job.level, 0);
  repeat(asm, count, `read byte ${isString}`, (asm) => {
    const [index, byte] = [R7, R8];
    asm.move(index, R1);
    asm.set(R3, Job.from, '+=', index);
    asm.store(Job.value, R3);
    const value = readValue(asm, target, R3, 1);
    asm.when(R0, '!=', 0, () => {
      asm.store(Job.level, 1);
      asm.return(1);
    });
    asm.load(byte, value);
    if (isString) asm.when(byte, '==', 0, () => asm.return(1));
    advance(asm, Job.count, 1);
    asm.move(R1, index);
    pointAtDestination(asm, target);
    asm.store(at(R1, 0, 1), byte);
  });
}

function replaceByFault(asm: Assembly, target: Target, room: Reg): void {
  asm.when(room, '<', target.wordSize, () => asm.return(Outcome.Overflow));
  addPrefix(asm, target, LogToken.Fault, target.wordSize);
  pointAtLogEnd(asm, target, R1);
  asm.copy(at(R1, 0, target.wordSize), Job.value);
  extendLog(asm, target, target.wordSize);
  asm.return(Outcome.Bad);
}

/** Takes the length and the address. */
export function logMemory(target: Target, isString: boolean): Routine {
  const { log, staging } = target.scratch;
  return routine(`log memory ${isString}`, (asm) => {
    const [wanted, room, count] = [R7, R8, R9];
    const wasRead = label();
    asm.move(wanted, R2);
    asm.store(Job.from, R3);
    begin(asm, target, PREFIX_SIZE, room);
    // One more byte tells whether a string goes on.
    asm.set(count, room, '+=', isString ? 1 : 0);
    asm.atMost(count, wanted);

    asm.move(R1, 0);
    pointAtDestination(asm, target);
    asm.move(R2, count);
    asm.atMost(R2, log.limit);
    if (isString) {
      asm.compute(R2, '+=', 1);
      callByAddress(asm, target, Helper.readKernelString, Helper.readUserString);
      asm.when(R0, 's>', 0, () => {
        asm.set(wanted, R0, '-=', 1);
        asm.jump(wasRead);
      });
    } else {
      read(asm, target);
      asm.jumpIf(R0, '==', 0, wasRead);
    }
    readSlowly(asm, target, isString, count);
    asm.load(R0, Job.level);
    asm.when(R0, '!=', 0, () => replaceByFault(asm, target, room));
    if (isString) asm.load(wanted, Job.count);

    asm.place(wasRead);
    asm.move(count, wanted);
    asm.atMost(count, room);
    addPrefix(asm, target, isString ? LogToken.String : LogToken.Memory, count);
    if (staging) {
      pointAtLogEnd(asm, target, R1);
      asm.move(R2, count);
      asm.atMost(R2, log.limit);
      asm.set(R3, SCRATCH, '+=', staging.offset);
      asm.call(Helper.readKernel, R1, R2, R3);
    }
    extendLog(asm, target, count);
    asm.set(R0, count, '>>=', BULK_SHIFT);
    advance(asm, State.work, R0);
    asm.when(count, '==', wanted, () => finishWhole(asm));
    asm.return(Outcome.Overflow);
  });
}
