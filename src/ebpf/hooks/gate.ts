// Decides whether a hit counts at all.
import { Assembly, Helper, Label, Memory, R0, R1, R2, R6, R7, Reg, Routine, at, label } from '../asm/assembly';
import { featureTest } from '../asm/program';
import { Control, MAX_RECEIVERS, OWN_PROCESS_NAME } from '../layout';
import { Target } from '../machine';
import { Local } from '../scratch';
import { currentId, currentUid, followTask, processIdOf } from './task';

/** Far more ancestors than a process has in practice; the bound is for the verifier. */
const MAX_ANCESTORS = 1 << 15;
const THREAD_NAME_SIZE = 16;

/** A word of a row of the status map. */
export function word(row: Reg, index: number): Memory {
  return at(row, index * 8);
}

/** Leaves the address of a value of an array map in `dst`. The verifier does not know that it is there. */
export function lookUp(asm: Assembly, dst: Reg, map: number, key: Memory, absent: Label): void {
  asm.call(Helper.mapLookup, { map }, key);
  asm.jumpIf(R0, '==', 0, absent);
  asm.move(dst, R0);
}

/** Needs a kernel with BTF. The helper does not, but takes 50 ns, which is more than all the rest of a counted hit. */
function loadName(asm: Assembly): void {
  asm.call(Helper.currentTaskTyped);
  asm.loadThreadName(R0, R0);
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

/** Its context is a task and a process id, which it moves to the parent's until that is `pid` or there is none. */
function climbTo(pid: number): Routine {
  return {
    name: 'climb',
    body: (asm) => {
      asm.move(R6, R2);
      asm.load(R0, at(R6));
      followTask(asm, R0, 'real_parent');
      asm.store(at(R6), R0);
      processIdOf(asm, R0);
      asm.store(at(R6, 8), R0);
      for (const last of [0, pid]) asm.when(R0, '==', last, () => asm.return(1));
      asm.return(0);
    },
  };
}

function skipOutsideScope(asm: Assembly, { scope }: Target, skip: Label): void {
  if (scope.kind === 'all') return;
  if (scope.kind === 'process') {
    currentId(asm, 'pid');
  } else {
    asm.call(Helper.currentTask);
    asm.store(Local.temporary, R0);
    asm.store(Local.temporaryEnd, 0);
    asm.call(Helper.loop, MAX_ANCESTORS, climbTo(scope.pid), Local.temporary, 0);
    asm.load(R0, Local.temporaryEnd);
  }
  asm.jumpIf(R0, '!=', scope.pid, skip);
}

/** Changes R6 and R7. */
export function emitGate(asm: Assembly, target: Target, skip: Label): void {
  const control = R6;
  asm.store(Local.temporary, 0);
  lookUp(asm, control, target.maps.status, Local.temporary, skip);
  asm.load(R0, word(control, Control.enabled));
  asm.jumpIf(R0, '==', 0, skip);
  skipOwnProcesses(asm, skip);
  skipReceivers(asm, control, skip);
  skipOutsideScope(asm, target, skip);
}
