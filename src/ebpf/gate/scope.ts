// Tells the processes of a scoped run from the others, by their ancestors.
import { Assembly, Helper, Label, R0, R2, R6, Routine, at, label } from '../asm/assembly';
import { Scope } from '../handlers';
import { currentId, followChain, processIdOf, seesKernelIds } from '../hooks/task';
import { Local } from '../scratch';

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
