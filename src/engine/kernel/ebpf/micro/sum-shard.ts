// Claims a shard for a hit's sums. Any free shard of the live bank will do, so a hit that interrupts another takes the
// next one. No hit waits for a reader, which first switches hits to the other bank and then empties this one.
//
// Each CPU has a home shard, which it tries first. The spare shards after the homes are for nested hits.
import { AreaHeader } from '../../../../model/program/data-layout';
import { KernelShards } from '../../../../model/program/kernel-shards';
import { Assembly, Label, R0, R1, R2, R3, R4, R5, R9, at, label } from '../asm/assembly';
import { Target } from '../machine';
import { MAX_ROUNDS, advance } from '../scratch';
import {
  OWN_WORD,
  checkLockTimeout,
  exchange,
  holderCpu,
  pointAtLock,
  retryLoop,
  succeed,
  whenOnOwnCpu,
} from './lock-word';
import { MicroState, dataOf } from './memory';

function shardsOf(target: Target): KernelShards {
  const { shards } = dataOf(target);
  if (!shards) throw new Error('the data area has no shards');
  return shards;
}

/** Reduces the number in R9 to that of a home shard. */
function wrapToHomes(asm: Assembly, { homes }: KernelShards): void {
  asm.when(R9, '>=', homes, () => asm.compute(R9, '%=', homes));
}

/**
 * Tries the live bank's shard with the number in R9, which becomes its offset. On failure R0 is its lock word, or 0.
 */
function tryShard(asm: Assembly, target: Target, taken: Label): void {
  const [{ sums }, bank, live, failed] = [shardsOf(target), R4, R5, label()];
  asm.mapValue(live, dataOf(target).map, AreaHeader.bank);
  asm.load(bank, at(live));
  asm.set(R0, bank, '&=', 1, '*=', sums.count);
  asm.compute(R9, '+=', R0, '*=', sums.stride, '+=', sums.at);
  pointAtLock(asm, target);
  exchange(asm);
  asm.jumpIf(R0, '!=', 0, failed);
  // A reader that has switched banks meanwhile may have found this shard free, and be emptying it.
  asm.load(R1, at(live));
  asm.jumpIf(R1, '==', bank, taken);
  asm.store(at(R2), 0);
  asm.place(failed);
}

/**
 * Each pass tries the homes from the CPU's own, and then the spares. The nth spare is only for a hit that has
 * interrupted n holders, so the deepest hits always have one, however many CPUs share the homes.
 */
function searchRound(asm: Assembly, target: Target): void {
  const shards = shardsOf(target);
  const { homes, sums } = shards;
  const taken = label();
  asm.set(R9, R1, '%=', sums.count);
  asm.when(R9, '==', 0, () => {
    asm.load(R0, MicroState.interrupted);
    if (!target.sleepable) asm.when(R0, '>=', sums.count, () => asm.return(1));
    asm.store(MicroState.interrupted, 0);
    asm.when(R1, '!=', 0, () => checkLockTimeout(asm, target));
  });
  const atHome = (): void => {
    holderCpu(asm, R0, OWN_WORD);
    asm.compute(R9, '+=', R0);
    wrapToHomes(asm, shards);
  };
  asm.when(R9, '<', homes, atHome, () => {
    asm.set(R0, MicroState.interrupted, '+=', homes);
    asm.when(R0, '<=', R9, () => asm.return(0));
  });
  tryShard(asm, target, taken);
  asm.move(R3, R0);
  asm.when(R3, '!=', 0, () => whenOnOwnCpu(asm, R3, () => advance(asm, MicroState.interrupted, 1)));
  asm.return(0);
  asm.place(taken);
  asm.store(MicroState.awaited, R9);
  succeed(asm);
}

/** Leaves the shard's offset in R9, or returns 1 from the routine. */
export function claimSumShard(asm: Assembly, target: Target): void {
  const taken = label();
  holderCpu(asm, R9, OWN_WORD);
  wrapToHomes(asm, shardsOf(target));
  tryShard(asm, target, taken);
  asm.store(MicroState.interrupted, 0);
  retryLoop(asm, target, 'find shard', MAX_ROUNDS, (asm) => searchRound(asm, target));
  asm.when(R0, '==', 0, () => asm.return(1));
  asm.load(R9, MicroState.awaited);
  asm.place(taken);
}
