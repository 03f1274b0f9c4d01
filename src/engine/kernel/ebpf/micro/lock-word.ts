// One lock: a word of the data map that names its holder. All of this is emitted inside the routines of lock.ts.
import { LOCK_TICK_BITS, LockField } from '../../../../model/plan/micro';
import { areaSizeOf } from '../../../../model/plan/plan';
import { AreaHeader, MAX_SPAN, WORD } from '../../../../model/program/data-layout';
import { Assembly, Helper, R0, R1, R2, R3, R4, R7, R9, Reg, at } from '../asm/assembly';
import { Target } from '../machine';
import { MAX_ROUNDS, repeat } from '../scratch';
import { MicroState, dataOf, pointAtMicro } from './memory';
import { letHolderRun } from './sleeping';

/** The word that this hit writes into a lock that it takes. */
export const OWN_WORD = R7;

const mask = (bits: number): number => 2 ** bits - 1;
const CPU_MASK = mask(LockField.pid - LockField.cpu);
const PID_MASK = mask(LockField.since - LockField.pid);
const SINCE_MASK = mask(64 - LockField.since);
/** This many rounds take some microseconds, which is longer than most hits hold a lock. */
const TRY_ROUNDS = 4096;
/** How long a hit that cannot sleep waits while some holder is waiting for a page, which may need this very CPU. */
const TICKS_FOR_SLEEPER = 1;
/** A uprobe gives way while it waits, so for a lock that changes hands it waits this many times `lockwait`. */
const WAIT_FACTOR = 10;

/** The word has no timestamp, since reading the clock would cost more than all the rest. The first waiter adds one. */
export function writeOwnWord(asm: Assembly): void {
  asm.call(Helper.processorId);
  asm.set(OWN_WORD, R0, '&=', CPU_MASK, '<<=', LockField.cpu, '|=', 1);
}

export function holderCpu(asm: Assembly, dst: Reg, word: Reg): void {
  asm.set(dst, word, '>>=', LockField.cpu, '&=', CPU_MASK);
}

/** The pid is 0 for a holder in eBPF. */
export function holderPid(asm: Assembly, dst: Reg, word: Reg): void {
  asm.set(dst, word, '>>=', LockField.pid, '&=', PID_MASK);
}

/** Clobbers R0 and R1. */
export function whenOnOwnCpu(asm: Assembly, word: Reg, then: () => void): void {
  holderCpu(asm, R0, word);
  holderCpu(asm, R1, OWN_WORD);
  asm.when(R0, '==', R1, then);
}

/** Points R2 at the lock whose offset is in R9. The checks are for the verifier. */
export function pointAtLock(asm: Assembly, target: Target): void {
  const data = dataOf(target);
  asm.when(R9, '>', areaSizeOf(data) - MAX_SPAN, () => asm.return(1));
  asm.compute(R9, '&=', -WORD);
  asm.mapValue(R2, data.map);
  asm.compute(R2, '+=', R9);
}

/** Takes the lock at R2 if it is free. R0 is what it held before. */
export function exchange(asm: Assembly): void {
  asm.move(R0, 0);
  asm.atomic('compareExchange', at(R2), OWN_WORD);
}

function ticksOf(target: Target): number {
  return Math.ceil((dataOf(target).shape.lockWait * 1e6) / 2 ** LOCK_TICK_BITS);
}

/** Ends a `retryLoop` if this many ticks are too long to wait. Clobbers R1. */
function giveUpAfter(asm: Assembly, target: Target, ticks: Reg, factor = 1): void {
  asm.when(ticks, '>', factor * ticksOf(target), () => asm.return(1));
  if (target.sleepable) return;
  asm.mapValue(R1, dataOf(target).map, AreaHeader.sleepers);
  asm.load(R1, at(R1));
  asm.when(R1, '!=', 0, () => asm.when(ticks, '>', TICKS_FOR_SLEEPER, () => asm.return(1)));
}

/** For a round of `retryLoop`: ends the loop if the hit has waited too long. Leaves the time in R4. */
export function checkLockTimeout(asm: Assembly, target: Target): void {
  asm.call(Helper.monotonicTime);
  asm.set(R4, R0, '>>=', LOCK_TICK_BITS);
  asm.load(R1, MicroState.waitingSince);
  asm.when(R1, '==', 0, () => {
    asm.store(MicroState.waitingSince, R4);
    asm.move(R1, R4);
  });
  asm.set(R0, R4, '-=', R1);
  giveUpAfter(asm, target, R0, target.sleepable ? WAIT_FACTOR : 1);
}

/** Repeats `round`, with R1 counting, until it returns 1. R0 then says whether it has called `succeed`. */
export function retryLoop(
  asm: Assembly,
  target: Target,
  name: string,
  rounds: number,
  round: (asm: Assembly) => void,
): void {
  asm.store(MicroState.waitingSince, 0);
  asm.store(MicroState.hasSucceeded, 0);
  repeat(asm, rounds, name, (asm) => {
    asm.move(R9, R1);
    if (target.sleepable && rounds > TRY_ROUNDS) {
      asm.set(R0, R9, '+=', 1, '&=', TRY_ROUNDS - 1);
      asm.when(R0, '==', 0, () => letHolderRun(asm));
    }
    pointAtMicro(asm, target);
    writeOwnWord(asm);
    asm.move(R1, R9);
    round(asm);
  });
  asm.load(R0, MicroState.hasSucceeded);
}

export function succeed(asm: Assembly): void {
  asm.store(MicroState.hasSucceeded, 1);
  asm.return(1);
}

/** For a round of `retryLoop`: takes the lock at R2 if it is free, or leaves its word in R3. */
function takeIfFree(asm: Assembly): void {
  asm.load(R3, at(R2));
  asm.when(R3, '==', 0, () => {
    exchange(asm);
    asm.when(R0, '!=', 0, () => asm.return(0));
    succeed(asm);
  });
}

function awaitWord(asm: Assembly, target: Target): void {
  const [seen, now] = [R3, R4];
  checkLockTimeout(asm, target);
  asm.load(R9, MicroState.awaited);
  pointAtLock(asm, target);
  takeIfFree(asm);
  // A holder on this CPU cannot run while we spin, so give up. Only a uprobe can let it finish.
  if (!target.sleepable) whenOnOwnCpu(asm, seen, () => asm.return(1));
  asm.set(R1, seen, '>>=', LockField.since);
  asm.when(R1, '==', 0, () => {
    asm.compute(now, '<<=', LockField.since, '|=', seen);
    asm.move(R0, seen);
    asm.atomic('compareExchange', at(R2), now);
    asm.return(0);
  });
  // Give up on a lock held for longer than `lockwait`. Its age can be slightly negative: the holder's clock may be a
  // tick ahead, and this hit may have been preempted since it read its own.
  asm.compute(now, '-=', R1, '&=', SINCE_MASK);
  asm.when(now, '>', SINCE_MASK - ticksOf(target) - 1, () => asm.return(0));
  giveUpAfter(asm, target, now);
}

/** Takes the lock whose offset is in R9, or returns 1 from the routine. */
export function takeWord(asm: Assembly, target: Target): void {
  pointAtLock(asm, target);
  exchange(asm);
  asm.when(R0, '!=', 0, () => {
    asm.store(MicroState.awaited, R9);
    retryLoop(asm, target, 'await lock', MAX_ROUNDS, (asm) => awaitWord(asm, target));
    asm.when(R0, '==', 0, () => asm.return(1));
  });
}

/** Takes the area's lock if a short spin is enough. R0 is 0 if it was not taken. */
export function tryWord(asm: Assembly, target: Target): void {
  retryLoop(asm, target, 'try lock', TRY_ROUNDS, (asm) => {
    asm.mapValue(R2, dataOf(target).map, AreaHeader.lock);
    takeIfFree(asm);
    whenOnOwnCpu(asm, R3, () => asm.return(1));
    holderPid(asm, R0, R3);
    asm.when(R0, '!=', 0, () => asm.return(1));
  });
}
