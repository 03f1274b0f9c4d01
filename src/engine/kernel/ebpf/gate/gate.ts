// Decides whether a hit counts at all.
import { Assembly, Helper, Label, R0, R1, R2, R6, R7, Reg, Routine, at, label } from '../asm/assembly';
import { featureTest } from '../asm/program';
import { Scope } from '../handlers';
import { Kept, SITE } from '../hooks/body';
import { currentId, currentUid, followChain, processIdOf, seesKernelIds } from '../hooks/task';
import { Control, MAX_RECEIVERS, OWN_PROCESS_NAME, Retirement } from '../layout';
import { GateTarget, Target } from '../machine';
import { lookUp, word } from '../maps';
import { Local } from '../scratch';
import { SiteRow } from '../sites';
import { skipOtherCgroups } from './cgroup';
import { jumpIfInInterrupt } from './interrupt';
import { skipOtherNames } from './process-name';

const THREAD_NAME_SIZE = 16;

/** Needs kernel BTF. `bpf_get_current_comm` does not, but takes 50 ns, more than all the rest of a counted hit. */
function loadName(asm: Assembly): void {
  asm.call(Helper.currentTaskTyped);
  asm.loadMember(R0, R0, 'task_struct.comm');
}

const canLoadName = featureTest(loadName);

function skipOwnProcesses(asm: Assembly, skip: Label): void {
  const name = Buffer.alloc(8);
  name.write(OWN_PROCESS_NAME);
  if (canLoadName()) {
    loadName(asm);
  } else {
    asm.call(Helper.threadName, Local.temporary, THREAD_NAME_SIZE);
    asm.load(R0, Local.temporary);
  }
  asm.move(R1, name.readBigUInt64LE());
  asm.when(R0, '==', R1, () => {
    currentUid(asm);
    asm.jumpIf(R0, '==', 0, skip);
  });
}

function skipReceivers(asm: Assembly, control: Reg, skip: Label): void {
  const done = label();
  for (let index = 0; index < MAX_RECEIVERS; index++) {
    asm.load(R7, word(control, Control.receivers + index));
    asm.jumpIf(R7, '==', 0, done);
    if (index === 0) currentId(asm, 'pid');
    asm.jumpIf(R0, '==', R7, skip);
  }
  asm.place(done);
}

/** Far more ancestors than a process has in practice; the bound is for the verifier. */
const MAX_ANCESTORS = 1 << 15;
/** This many ancestors are reached by direct loads, which cost a twentieth of the loop's helper calls. */
const NEAR_ANCESTORS = 12;

/** A loop callback whose context is a task and its process id. It climbs until the id is `pid` or 0. */
function climbTo(pid: number): Routine {
  return {
    name: 'climb',
    body: (asm) => {
      asm.move(R6, R2);
      asm.load(R0, at(R6));
      followChain(asm, R0, 'task_struct.real_parent');
      asm.store(at(R6), R0);
      processIdOf(asm, R0);
      asm.store(at(R6, 8), R0);
      for (const last of [0, pid]) asm.when(R0, '==', last, () => asm.return(1));
      asm.return(0);
    },
  };
}

function tryNearAncestors(asm: Assembly, pid: number, inside: Label, outside: Label): void {
  asm.call(Helper.currentTaskTyped);
  for (let generation = 0; generation < NEAR_ANCESTORS; generation++) {
    asm.loadMember(R0, R0, 'task_struct.real_parent');
    asm.loadMember(R2, R0, 'task_struct.tgid');
    asm.jumpIf(R2, '==', pid, inside);
    asm.jumpIf(R2, '==', 0, outside);
  }
}

/** Tells the processes of a scoped run from the others, by their ancestors. */
export function skipOutsideScope(asm: Assembly, scope: Scope, skip: Label): void {
  if (scope.kind === 'all') return;
  const inside = label();
  if (scope.kind !== 'descendants') {
    currentId(asm, 'pid');
    asm.jumpIf(R0, '==', scope.pid, inside);
  }
  if (scope.kind !== 'process') {
    if (seesKernelIds()) tryNearAncestors(asm, scope.pid, inside, skip);
    asm.call(Helper.currentTask);
    asm.store(Local.temporary, R0);
    asm.store(Local.temporaryEnd, 0);
    asm.call(Helper.loop, MAX_ANCESTORS, climbTo(scope.pid), Local.temporary, 0);
    asm.load(R0, Local.temporaryEnd);
    asm.jumpIf(R0, '==', scope.pid, inside);
  }
  asm.jump(skip);
  asm.place(inside);
}

/** Leaves the address of the Control row in `control`. */
export function skipWhileOff(asm: Assembly, status: number, control: Reg, skip: Label): void {
  asm.store(Local.temporary, 0);
  lookUp(asm, control, status, Local.temporary, skip);
  asm.load(R0, word(control, Control.enabled));
  asm.jumpIf(R0, '==', 0, skip);
}

/** Skips our processes and the log's receivers, whose hits would feed the log, but not an interrupt that lands on them. */
function skipOwnWork(asm: Assembly, control: Reg, skip: Label, seesInterrupts: boolean): void {
  const [isOwn, counts] = [seesInterrupts ? label() : skip, label()];
  skipOwnProcesses(asm, isOwn);
  skipReceivers(asm, control, isOwn);
  if (!seesInterrupts) return;
  asm.jump(counts);
  asm.place(isOwn);
  jumpIfInInterrupt(asm, counts);
  asm.jump(skip);
  asm.place(counts);
}

/** Clobbers R6 to R8. `seesInterrupts` is for a probe in the kernel's code, which an interrupt may run. */
export function emitGate(asm: Assembly, target: GateTarget, skip: Label, seesInterrupts = false): void {
  skipWhileOff(asm, target.maps.status, R6, skip);
  skipOwnWork(asm, R6, skip, seesInterrupts);
  skipOutsideScope(asm, target.scope, skip);
  skipOtherCgroups(asm, target, skip);
  skipOtherNames(asm, target, skip);
}

const SECOND_NS = 1e9;

/** `--max-rate N`: every Nth hit reads the clock, and retires the place if N took under a second. Clobbers R6. */
export function limitRate(asm: Assembly, { maxRate, plan, privateMaps }: Target, tooFast: Label): void {
  if (maxRate === undefined) return;
  const [arrivals, lastLook] = [at(R6), at(R6, 8)];
  const fine = label();
  lookUp(asm, R6, privateMaps.array('rates', 16, plan.places.length), SiteRow.place(SITE), fine);
  asm.move(R0, 1);
  asm.atomic('fetchAdd', arrivals, R0);
  asm.move(R1, BigInt(maxRate));
  asm.compute(R0, '%=', R1);
  asm.jumpIf(R0, '!=', 0, fine);
  asm.call(Helper.monotonicTime);
  asm.load(R1, lastLook);
  asm.store(lastLook, R0);
  asm.jumpIf(R1, '==', 0, fine);
  asm.compute(R0, '-=', R1);
  asm.jumpIf(R0, 's>=', SECOND_NS, fine);
  asm.store(Kept.retirement, Retirement.TooFast);
  asm.jump(tooFast);
  asm.place(fine);
}
