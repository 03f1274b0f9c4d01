// Decides whether a hit counts at all.
import { Assembly, Helper, Label, R0, R1, R6, R7, Reg, label } from '../asm/assembly';
import { featureTest } from '../asm/program';
import { currentId, currentUid } from '../hooks/task';
import { Control, MAX_RECEIVERS, OWN_PROCESS_NAME } from '../layout';
import { GateTarget } from '../machine';
import { lookUp, word } from '../maps';
import { Local } from '../scratch';
import { skipOtherCgroups } from './cgroup';
import { skipOtherNames } from './process-name';
import { skipOutsideScope } from './scope';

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

/** Leaves the address of the Control row in `control`. */
export function skipWhileOff(asm: Assembly, status: number, control: Reg, skip: Label): void {
  asm.store(Local.temporary, 0);
  lookUp(asm, control, status, Local.temporary, skip);
  asm.load(R0, word(control, Control.enabled));
  asm.jumpIf(R0, '==', 0, skip);
}

/** Clobbers R6 to R8. */
export function emitGate(asm: Assembly, target: GateTarget, skip: Label): void {
  skipWhileOff(asm, target.maps.status, R6, skip);
  skipOwnProcesses(asm, skip);
  skipReceivers(asm, R6, skip);
  skipOutsideScope(asm, target.scope, skip);
  skipOtherCgroups(asm, target, skip);
  skipOtherNames(asm, target, skip);
}
