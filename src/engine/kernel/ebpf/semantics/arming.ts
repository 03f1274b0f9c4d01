// `arm` and `disarm`. eBPF cannot set a debug register, so it asks user space to. It also notes the armed address in a
// map, so that the watchpoint's handler can ignore a debug register that user space has not moved or cleared yet.
import { BadOperand, Exception } from '../../../../model/program/machine';
import { Header } from '../../../../output/record/record';
import { Assembly, FP, Helper, R0, R1, R2, R3, R6, R7, R8, R9, Reg, Routine, at, label } from '../asm/assembly';
import { Kept, SITE } from '../hooks/body';
import { Prologue, WATCHPOINT } from '../hooks/hooks';
import { NOTICE, sendNotice } from '../hooks/records';
import { currentId } from '../hooks/task';
import { Announcement, Counter } from '../layout';
import { Machine, Meanings, Target } from '../machine';
import { adjust, lookUp } from '../maps';
import { Local, SCRATCH, routine } from '../scratch';
import { SiteRow } from '../sites';
import { contextValue } from './context';

const MAX_ARMED = 1 << 14;
const KEY = Local.scratch;
const Armed = { address: 0, bias: 8, wasHit: 16 } as const;
const ARMED_BYTES = 24;
/** The stack offset at which a new entry is built, just below the key. */
const NEW_ENTRY = -32;

const armedMap = ({ privateMaps }: Target): number => privateMaps.cache('armed', 8, ARMED_BYTES, MAX_ARMED);

/** A watchpoint in a user module is armed for one process, and one in the kernel for all. */
function makeKey(asm: Assembly, { plan }: Target, place: Reg): void {
  if (plan.module.type === 'user') asm.call(Helper.pidTgid);
  else asm.move(R0, 0);
  asm.compute(R0, '>>=', 32, '<<=', 32, '|=', place);
  asm.store(KEY, R0);
}

const [PLACE, ADDRESS, WAS_HIT] = [R7, R8, R9];

function announce(asm: Assembly, target: Target, what: number): void {
  currentId(asm, 'pid');
  asm.store(Local.temporaryEnd, R0);
  asm.call(Helper.monotonicTime);
  asm.store(Local.temporary, R0);
  const fill = (): void => {
    asm.store(at(NOTICE, Header.load, 4), target.announcerId | 0);
    asm.store(at(NOTICE, Header.place, 4), PLACE);
    asm.store(at(NOTICE, Header.major, 2), WAS_HIT);
    asm.store(at(NOTICE, Header.minor, 2), what);
    asm.copy(at(NOTICE, Header.pid, 4), Local.temporaryEnd);
    asm.store(at(NOTICE, Header.ip), ADDRESS);
    asm.copy(at(NOTICE, Header.time), Local.temporary);
  };
  sendNotice(asm, target, fill, () => {
    if (what === Announcement.Disarm) return;
    asm.compute(PLACE, '+=', 1);
    asm.store(Local.temporary, PLACE);
    adjust(asm, target.maps.status, Local.temporary, [Counter.missed, 1]);
  });
}

/** Takes the watchpoint's place and the address. */
function request(target: Target, what: number): Routine {
  return routine(`request ${what}`, (asm) => {
    const map = armedMap(target);
    asm.move(PLACE, R2);
    asm.move(ADDRESS, R3);
    makeKey(asm, target, PLACE);
    const unarmed = label();
    asm.move(WAS_HIT, 0);
    lookUp(asm, R0, map, KEY, unarmed);
    asm.load(WAS_HIT, at(R0, Armed.wasHit));
    asm.place(unarmed);
    if (what === Announcement.Arm) {
      asm.store(at(FP, NEW_ENTRY + Armed.address), ADDRESS);
      asm.copy(at(FP, NEW_ENTRY + Armed.bias), contextValue(target, 'bias'));
      asm.store(at(FP, NEW_ENTRY + Armed.wasHit), 0);
      asm.call(Helper.mapUpdate, { map }, KEY, at(FP, NEW_ENTRY), 0);
    } else {
      asm.call(Helper.mapDelete, { map }, KEY);
      asm.when(R0, '!=', 0, () => asm.return(0));
    }
    announce(asm, target, what);
    asm.return(0);
  });
}

function arm(m: Machine): void {
  const { asm, target } = m;
  const [place, address, bad] = [R2, R3, R0];
  m.operand(place);
  m.pop(address);
  asm.set(bad, address, '>>=', 63, '^=', target.plan.module.type === 'user' ? 0 : 1);
  asm.when(address, '==', 0, () => asm.move(bad, 1));
  for (const { trigger, place: index } of target.plan.sites) {
    if (trigger.kind !== 'dynamicWatchpoint' || trigger.access === 'x') continue;
    asm.when(place, '==', index, () => {
      asm.set(R1, address, '&=', trigger.length - 1);
      asm.compute(bad, '|=', R1);
    });
  }
  asm.when(bad, '!=', 0, () => m.raise(Exception.INVALID_OPERAND, BadOperand.WatchAddress, address));
  asm.call(request(target, Announcement.Arm), SCRATCH, place, address);
}

export const ARMING: Meanings = {
  Arm: arm,
  Disarm: (m) => {
    m.operand(R2);
    m.asm.call(request(m.target, Announcement.Disarm), SCRATCH, R2, 0);
  },
};

/** The prologue of a dynamic watchpoint. Its load bias is that of the handler that armed it. */
export function whileArmed(target: Target): Prologue {
  return {
    ...WATCHPOINT,
    admit: (asm, skip) => {
      asm.load(R6, SiteRow.place(SITE));
      makeKey(asm, target, R6);
      lookUp(asm, R6, armedMap(target), KEY, skip);
      WATCHPOINT.runTimeAddress?.(asm);
      asm.load(R1, at(R6, Armed.address));
      asm.jumpIf(R0, '!=', R1, skip);
      asm.copy(Kept.bias, at(R6, Armed.bias));
      asm.store(at(R6, Armed.wasHit), 1);
    },
    runTimeAddress: (asm) => asm.load(R0, Kept.bias),
  };
}
