// Segment registers and their bases. They are not in `struct pt_regs`, and eBPF cannot read the CPU's. The task holds
// them as of its last context switch or `arch_prctl`, so for a 32-bit program that has not been switched out yet they
// are inferred.
import { Assembly, Helper, R0, R1, R6, R7, Routine } from '../asm/assembly';
import { follow, offsetOf } from './task';

const USER_DATA = 0x2b;
const FIRST_TLS_ENTRY = 12;
const TLS_ENTRIES = 3;
const FIRST_TLS_SELECTOR = (FIRST_TLS_ENTRY << 3) | 3;

const MEMBERS: Readonly<Record<string, string>> = {
  ds: 'ds',
  es: 'es',
  fs: 'fsindex',
  gs: 'gsindex',
  fs_base: 'fsbase',
  gs_base: 'gsbase',
};

export function isSegmentState(name: string): boolean {
  return name in MEMBERS;
}

function threadOffset(member: string): number {
  return offsetOf('task_struct', 'thread') + offsetOf('thread_struct', member);
}

function readSelector(asm: Assembly, name: string, is32: boolean): void {
  follow(asm, R6, threadOffset(MEMBERS[name]), 16);
  if (!is32 || name === 'fs') return;
  asm.when(R0, '==', 0, () => {
    if (name !== 'gs') return asm.move(R0, USER_DATA);
    // C libraries load gs with the first descriptor that they set.
    follow(asm, R6, threadOffset('tls_array'));
    asm.when(R0, '!=', 0, () => asm.move(R0, FIRST_TLS_SELECTOR));
  });
}

function readBase(asm: Assembly, name: string, is32: boolean): void {
  readSelector(asm, name.replace('_base', ''), is32);
  asm.set(R7, R0, '>>=', 3, '-=', FIRST_TLS_ENTRY);
  asm.when(R7, '<', TLS_ENTRIES, () => {
    asm.compute(R7, '<<=', 3, '+=', R6);
    follow(asm, R7, threadOffset('tls_array'));
    // A descriptor has the base in bits 16 to 39 and 56 to 63.
    asm.set(R1, R0, '>>=', 56, '<<=', 24);
    asm.compute(R0, '>>=', 16, '&=', 0xffffff, '|=', R1);
    asm.return(R0);
  });
  follow(asm, R6, threadOffset(MEMBERS[name]));
}

/** Gives a selector or a base of the current task. */
export function segmentState(name: string, is32: boolean): Routine {
  return {
    name: `segment ${name}`,
    body: (asm) => {
      asm.call(Helper.currentTask);
      asm.move(R6, R0);
      (name.endsWith('_base') ? readBase : readSelector)(asm, name, is32);
      asm.return(R0);
    },
  };
}
