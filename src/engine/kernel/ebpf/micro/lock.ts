// The eBPF side of the locks of the data area and its shards. native/area has the user-space side.
//
// `forgetLocks`, `takeLocks` and `releaseLocks` need only SCRATCH, and preserve R6 to R9.
import { Claim, Locks } from '../../../../model/plan/micro';
import { AreaHeader, DATA_BASE } from '../../../../model/program/data-layout';
import { KernelShards } from '../../../../model/program/kernel-shards';
import { Assembly, R0, R1, R2, R9, Routine, at } from '../asm/assembly';
import { currentId } from '../hooks/task';
import { Target } from '../machine';
import { SCRATCH, routine } from '../scratch';
import { OWN_WORD, holderPid, pointAtLock, takeWord, tryWord, writeOwnWord } from './lock-word';
import { MicroState, claimed, dataOf, pointAtMicro } from './memory';
import { claimSumShard } from './sum-shard';

function noteHeld(asm: Assembly, lock: number): void {
  asm.set(R0, MicroState.held, '|=', lock);
  asm.store(MicroState.held, R0);
}

/** The shard's offset is in R9. */
function noteShard(asm: Assembly, target: Target, lock: number, claim: number): void {
  asm.compute(R9, '+=', DATA_BASE);
  asm.store(claimed(asm, target, claim, R1), R9);
  noteHeld(asm, lock);
}

function takeShards(asm: Assembly, target: Target, { threads }: KernelShards, wanted: number): void {
  if (wanted & Locks.thread) {
    currentId(asm, 'tid');
    asm.set(R9, R0, '&=', threads.count - 1, '*=', threads.stride, '+=', threads.at);
    takeWord(asm, target);
    noteShard(asm, target, Locks.thread, Claim.threadShard);
  }
  if (wanted & Locks.shard) {
    claimSumShard(asm, target);
    noteShard(asm, target, Locks.shard, Claim.sumShard);
  }
  if (!(wanted & Locks.steady) || wanted & Locks.area) return;
  // If user space holds the area's lock it may be changing the constants, so start again and wait for that lock too. A
  // reader that takes it after this check waits for our shard.
  asm.mapValue(R2, dataOf(target).map, AreaHeader.lock);
  asm.load(R0, at(R2));
  holderPid(asm, R0, R0);
  asm.when(R0, '!=', 0, () => {
    releaseLocks(asm, target);
    takeLocks(asm, target, wanted | Locks.area);
    asm.return(R0);
  });
}

function taking(target: Target, wanted: number): Routine {
  return routine(`lock ${wanted}`, (asm) => {
    const { shards } = dataOf(target);
    pointAtMicro(asm, target);
    asm.load(R0, MicroState.held);
    asm.when(R0, '!=', 0, () => asm.return(0));
    writeOwnWord(asm);
    if (wanted & Locks.area) {
      asm.move(R9, AreaHeader.lock);
      takeWord(asm, target);
      noteHeld(asm, Locks.area);
    }
    if (shards) takeShards(asm, target, shards, wanted);
    asm.return(0);
  });
}

function trying(target: Target): Routine {
  return routine('try area', (asm) => {
    pointAtMicro(asm, target);
    asm.set(R0, MicroState.held, '&=', Locks.area);
    asm.when(R0, '==', 0, () => {
      writeOwnWord(asm);
      tryWord(asm, target);
      asm.when(R0, '!=', 0, () => noteHeld(asm, Locks.area));
    });
    asm.set(R0, MicroState.held, '&=', Locks.area);
    asm.store(claimed(asm, target, Claim.hasArea, R1), R0);
    asm.return(0);
  });
}

function releasing(target: Target): Routine {
  return routine('unlock', (asm) => {
    const { shards, map } = dataOf(target);
    const held = OWN_WORD;
    const ifHeld = (lock: number, pointAt: () => void): void => {
      asm.set(R0, held, '&=', lock);
      asm.when(R0, '!=', 0, () => {
        pointAt();
        asm.store(at(R2), 0);
      });
    };
    const shardIn = (claim: number) => () => {
      asm.set(R9, claimed(asm, target, claim, R1), '-=', DATA_BASE);
      pointAtLock(asm, target);
    };
    pointAtMicro(asm, target);
    asm.load(held, MicroState.held);
    if (shards) ifHeld(Locks.shard, shardIn(Claim.sumShard));
    if (shards?.threads.count) ifHeld(Locks.thread, shardIn(Claim.threadShard));
    ifHeld(Locks.area, () => asm.mapValue(R2, map, AreaHeader.lock));
    asm.store(MicroState.held, 0);
    asm.return(0);
  });
}

/** Marks the hit as holding no lock, at its start. Clobbers R1. */
export function forgetLocks(asm: Assembly, target: Target): void {
  asm.set(R1, SCRATCH, '+=', target.scratch.micro);
  asm.store(at(R1, MicroState.held.offset), 0);
}

/**
 * Takes these `Locks`, unless the hit holds some already, so `wanted` must have all of its site's. R0 is 0 on success.
 * With `Locks.areaIfFree` it only tries the area's lock, and stores the outcome in `Claim.hasArea`.
 */
export function takeLocks(asm: Assembly, target: Target, wanted: number): void {
  asm.call(wanted & Locks.areaIfFree ? trying(target) : taking(target, wanted), SCRATCH);
}

/** Releases every lock that the hit holds. Call it after a failed `takeLocks` too. */
export function releaseLocks(asm: Assembly, target: Target): void {
  asm.call(releasing(target), SCRATCH);
}
