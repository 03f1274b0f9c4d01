/**
 * - `general`, `segment`, `base`: in the saved state of a thread
 * - `float`: x87 and SSE state, which only `u` reaches
 * - `privileged`: assembles, but no present kernel lets a probe touch it
 */
export type RegisterKind = 'general' | 'segment' | 'base' | 'float' | 'privileged';

export interface Register {
  readonly name: string;
  /** The operand in bytecode: IBM's number, or ours from 0x60. */
  readonly number: number;
  readonly kind: RegisterKind;
  /** Its size; `word` follows the module. A wider register is several words, the most significant pushed first. */
  readonly bytes: number | 'word';
  /** The 64-bit register that holds it. */
  readonly container: string;
  readonly only64: boolean;
  /** Not the processor's own: the top of the x87 stack, rounded to a float or a double. */
  readonly isRounded?: true;
}

function run(first: number, names: string, kind: RegisterKind, bytes: Register['bytes']): Register[] {
  return names.split(' ').map((name, index) => ({
    name,
    number: first + index,
    kind,
    bytes,
    container: kind === 'general' ? name.replace(/^e/, 'r') : name,
    only64: first >= 0x60 && kind !== 'base',
  }));
}

const rounded = (register: Register): Register => ({ ...register, only64: false, isRounded: true });

export const REGISTERS: readonly Register[] = [
  ...run(0x00, 'cs ds es fs gs ss', 'segment', 2),
  ...run(0x06, 'eax ebx ecx edx edi esi', 'general', 4),
  ...run(0x0c, 'eflags eip esp', 'general', 'word'),
  ...run(0x0f, 'ebp', 'general', 4),
  ...run(0x20, 'tr ldtr gdtr idtr cr0', 'privileged', 'word'),
  ...run(0x26, 'cr2 cr3 cr4', 'privileged', 'word'),
  ...run(0x2c, 'dr0 dr1 dr2 dr3', 'privileged', 'word'),
  ...run(0x32, 'dr6 dr7', 'privileged', 'word'),
  ...run(0x3c, 'cpuid msr', 'privileged', 'word'),
  ...run(0x3e, 'fr0 fr1 fr2 fr3 fr4 fr5 fr6 fr7', 'float', 10),
  ...run(0x46, 'fcw fsw ftw', 'float', 2),
  ...run(0x49, 'fip', 'float', 'word'),
  ...run(0x4a, 'fcs', 'float', 2),
  ...run(0x4b, 'fdp', 'float', 'word'),
  ...run(0x4c, 'fds', 'float', 2),
  ...run(0x4d, 'xmm0 xmm1 xmm2 xmm3 xmm4 xmm5 xmm6 xmm7', 'float', 16),
  ...run(0x55, 'mxcsr', 'float', 4),
  ...run(0x60, 'rax rcx rdx rbx rsp rbp rsi rdi r8 r9 r10 r11 r12 r13 r14 r15 rip rflags', 'general', 8),
  ...run(0x72, 'fs_base gs_base', 'base', 'word'),
  ...[...run(0x74, 'fr0s', 'float', 4), ...run(0x75, 'fr0d', 'float', 8)].map(rounded),
  ...run(0x78, 'xmm8 xmm9 xmm10 xmm11 xmm12 xmm13 xmm14 xmm15', 'float', 16),
];

/** The code selector of a 32-bit program. */
export const COMPATIBILITY_CS = 0x23;

const BY_NAME = new Map(REGISTERS.map((register) => [register.name, register]));
const BY_NUMBER = new Map(REGISTERS.map((register) => [register.number, register]));

export function registerNamed(name: string): Register | undefined {
  return BY_NAME.get(name);
}

export function registerNumbered(number: number): Register | undefined {
  return BY_NUMBER.get(number);
}

export function isWritable(register: Register): boolean {
  return !register.isRounded && !['cs', 'ss', 'rflags', 'rip', 'rsp'].includes(register.container);
}

/** The words of the kernel's `user_regs_struct`. */
export const THREAD_REGISTERS: readonly string[] = [
  ...'r15 r14 r13 r12 rbp rbx r11 r10 r9 r8 rax rcx rdx rsi rdi orig_rax rip cs rflags rsp ss'.split(' '),
  ...'fs_base gs_base ds es fs gs'.split(' '),
];
