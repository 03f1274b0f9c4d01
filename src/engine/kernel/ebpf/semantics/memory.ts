import { PAGE_SIZE } from '../../../../support/base/words';
import { Exception } from '../../../../model/program/machine';
import { Assembly, Helper, Memory, R0, R1, R2, R3, R7, R8, R9, Reg, Routine, Size, Source } from '../asm/assembly';
import { findMapping } from '../backtrace/find-mapping';
import { Work, snapshotRoutine } from '../backtrace/work';
import { followChain, followMember } from '../hooks/task';
import { Machine, Meanings, Target } from '../machine';
import { sleepWithLocks } from '../micro/sleeping';
import { Local, SCRATCH } from '../scratch';

/** Calls one of two helpers on R1, R2 and the address in R3, which is the kernel's if its top bit is set. */
export function callByAddress(asm: Assembly, target: Target, kernelHelper: number, user: number | Routine): void {
  if (target.wordSize === 4) return asm.call(user);
  const call = (callee: number | Routine) => () => asm.call(callee);
  asm.when(R3, 's<', 0, call(kernelHelper), call(user));
}

/** After `Helper.readUser` has left a failure in R0, waits for the page if it can. `call` emits the read again. */
export function readAgainAsleep(asm: Assembly, target: Target, call: (helper: number) => void): void {
  if (!target.sleepable) return;
  const copy = (): void => call(Helper.copyFromUser);
  asm.when(R0, '!=', 0, target.locked ? () => sleepWithLocks(asm, target, copy) : copy);
}

const ENOENT = 2;
const IGNORE_MAPPING: Routine = { name: 'ignore mapping', body: (asm) => asm.return(0) };

/** The helper or routine that reads R2 bytes from the user address in R3 to that in R1. */
export function userReader(target: Target): number | Routine {
  if (!target.sleepable) return Helper.readUser;
  if (!target.locked) return Helper.copyFromUser;
  return {
    name: 'read with locks',
    body: (asm) => {
      const [into, length, from] = [R7, R8, R9];
      const call = (helper: number): void => asm.call(helper, into, length, from);
      asm.move(into, R1);
      asm.move(length, R2);
      asm.move(from, R3);
      call(Helper.readUser);
      asm.when(R0, '==', 0, () => asm.return(0));
      // A wild pointer is not worth the risk of losing the CPU while other hits wait.
      asm.call(Helper.currentTaskTyped);
      asm.call(Helper.findVma, R0, from, IGNORE_MAPPING, Local.temporary, 0);
      asm.when(R0, '!=', -ENOENT, () => sleepWithLocks(asm, target, () => call(Helper.copyFromUser)));
      asm.return(R0);
    },
  };
}

/** Reads R2 bytes from the address in R3 to that in R1. R0 is 0 on success. */
export function read(asm: Assembly, target: Target): void {
  callByAddress(asm, target, Helper.readKernel, userReader(target));
}

/** As `read`, into `Local.temporary`, which it returns. */
export function readValue(asm: Assembly, target: Target, address: Reg, size: Size): Memory {
  asm.move(R3, address);
  asm.store(Local.temporary, 0);
  asm.set(R1, Local.temporary.base, '+=', Local.temporary.offset);
  asm.move(R2, size);
  read(asm, target);
  return Local.temporary;
}

/** As `readValue`, for an address of the module's own size, which need not be the machine's. */
export function readPointer(asm: Assembly, target: Target, address: Reg): Memory {
  return readValue(asm, target, address, target.plan.module.wordBits === 32 ? 4 : 8);
}

/** Pushes 64 bits: with 32-bit words the high half, then the low. Clobbers R1. */
export function pushWide(m: Pick<Machine, 'asm' | 'target' | 'push'>, value: Reg): void {
  if (m.target.wordSize === 4) {
    m.asm.set(R1, value, '>>=', 32);
    m.push(R1);
  }
  m.push(value);
}

function failUnlessDone(m: Machine, address: Source): void {
  m.asm.when(R0, '!=', 0, () => m.raise(Exception.INVALID_ADDR, address, 0));
}

const pushMemory = (size: Size) => (m: Machine) => {
  m.pop(R7);
  const value = readValue(m.asm, m.target, R7, size);
  failUnlessDone(m, R7);
  m.asm.load(R0, value);
  if (size === 8) pushWide(m, R0);
  else m.push(R0);
};

const popMemory = (size: Size) => (m: Machine) => {
  const { asm, target } = m;
  const [address, lastByte, value] = [R7, R8, Local.temporaryEnd];
  m.pop(R0);
  if (size > target.wordSize) {
    m.pop(R1);
    asm.compute(R1, '<<=', 32);
    asm.compute(R0, '|=', R1);
  }
  asm.store(value, R0);
  m.pop(address);
  // Read first: that faults the pages in, which `bpf_probe_write_user` does not.
  readValue(asm, target, address, size);
  failUnlessDone(m, address);
  // A write across pages could stop half done. So first prove the second page writable, by rewriting one of its bytes.
  asm.set(R0, address, '&=', PAGE_SIZE - 1);
  asm.when(R0, '>', PAGE_SIZE - size, () => {
    asm.set(lastByte, address, '+=', size - 1);
    asm.call(Helper.writeUser, lastByte, { ...Local.temporary, offset: Local.temporary.offset + size - 1 }, 1);
    failUnlessDone(m, address);
  });
  asm.call(Helper.writeUser, address, value, size);
  failUnlessDone(m, address);
};

export const MEMORY: Meanings = {
  PushMem8: pushMemory(1),
  PushMem16: pushMemory(2),
  PushMem32: pushMemory(4),
  PushMem64: pushMemory(8),
  PopMem8: popMemory(1),
  PopMem16: popMemory(2),
  PopMem32: popMemory(4),
  PopMem64: popMemory(8),
  Vfyr: (m) => {
    m.pop(R7);
    readValue(m.asm, m.target, R7, 1);
    // A negative error gives 1.
    m.asm.compute(R0, '>>=', 63);
    m.push(R0);
  },
};

const MAY_WRITE = 0x2;
/** A byte that can be read has a mapping, but the search may miss it while another thread maps or unmaps. */
const SEARCHES = 3;

/** `vfyrw`, for a user module. Takes an address, and gives 0 if it can be read and its mapping allows writing. */
function testWritable(target: Target): Routine {
  return snapshotRoutine(target, 'test writable', (asm) => {
    asm.move(R7, R2);
    asm.when(R7, 's<', 0, () => asm.return(1));
    readValue(asm, target, R7, 1);
    asm.when(R0, '!=', 0, () => asm.return(1));
    asm.call(Helper.currentTask);
    followChain(asm, R0, 'task_struct.mm');
    asm.store(Work.space, R0);
    for (let search = 0; search < SEARCHES; search++) {
      asm.call(findMapping(target), SCRATCH, R7);
      asm.when(R0, '!=', 0, () => {
        followMember(asm, R0, 'vm_area_struct', 'vm_flags');
        asm.compute(R0, '&=', MAY_WRITE, '^=', MAY_WRITE, '/=', MAY_WRITE);
        asm.return(R0);
      });
    }
    asm.return(1);
  });
}

export const WRITABLE: Meanings = {
  Vfyrw: (m) => {
    m.pop(R2);
    m.asm.call(testWritable(m.target), SCRATCH, R2);
    m.push(R0);
  },
};
