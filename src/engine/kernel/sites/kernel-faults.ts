// The kernels whose return trampoline, or whose emulation of a `call`, kills processes.
import fs from 'node:fs';
import os from 'node:os';
import { lazy } from '../../../support/base/collections';
import { hasKernelBtf } from '../../../binary/btf/kernel';
import { namesOf } from '../../../output/report/report';
import { Plan, Site } from '../../../model/plan/plan';
import { structOf } from '../../../support/system/bpf';
import { isKernelAtLeast } from '../../../support/system/kernel';
import { decodeOne } from '../../../arch/x86/decode';
import { runTrial } from '../tiny-program';

type Version = readonly [major: number, minor: number, patch?: number];
/** Ranges from the first version with a bug up to the first version without it. */
type Affected = readonly (readonly [from: Version, fixed: Version])[];

/** From 6.11 the trampoline makes a system call. Fix: "seccomp: passthrough uretprobe systemcall without filtering". */
const SECCOMP_FAULT: Affected = [
  [
    [6, 11],
    [6, 12, 14],
  ],
  [
    [6, 13],
    [6, 13, 3],
  ],
];

/** Shadow stacks came with 6.6. Fixed by "x86/shstk: Make return uprobe work with shadow stack". */
const SHADOW_STACK_FAULT: Affected = [
  [
    [6, 6],
    [6, 6, 44],
  ],
  [
    [6, 7],
    [6, 10, 3],
  ],
];

const [SYS_EXIT, SYS_PRCTL] = [60, 157];
const [PR_SET_DUMPABLE, PR_SET_SECCOMP, SECCOMP_MODE_FILTER] = [4, 22, 2];

/** A seccomp filter that kills at any call but `exit`: load the number; compare it; allow; kill. */
const ONLY_EXIT = [0x20n, (BigInt(SYS_EXIT) << 32n) | 0x01000015n, 0x7fff0000_00000006n, 0x80000000_00000006n];

const prctl = (option: number, value: number): number[][] => [
  [0xb8, SYS_PRCTL, 0, 0, 0], // mov eax, SYS_prctl
  [0xbf, option, 0, 0, 0], // mov edi, option
  [0xbe, value, 0, 0, 0], // mov esi, value
  [0x0f, 0x05], // syscall
];

/** A program that installs that filter, calls a function, and exits with 0. Append the function's code. */
const UNDER_FILTER = [
  ...prctl(PR_SET_DUMPABLE, 0),
  ...ONLY_EXIT.toReversed().map((rule) => [0x48, 0xb8, ...structOf(8, { 0: rule }), 0x50]), // mov rax, rule; push rax
  [0x54, 0x6a, ONLY_EXIT.length], // push rsp; push length
  [0x48, 0x89, 0xe2], // mov rdx, rsp
  ...prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER),
  [0x89, 0xc7], // mov edi, eax
  [0xe8, 7, 0, 0, 0], // call the function
  [0xb8, SYS_EXIT, 0, 0, 0], // mov eax, SYS_exit
  [0x0f, 0x05], // syscall
].flat();

const NOP_AND_RET = [0x90, 0xc3];

/** Whether a call of this function, with a return probe, dies under seccomp; undefined if that cannot be tried. */
export function diesUnderSeccomp(func: readonly number[] = NOP_AND_RET): boolean | undefined {
  const outcome = runTrial([...UNDER_FILTER, ...func], UNDER_FILTER.length, true);
  return outcome === 0 ? false : outcome === 'SIGSYS' || undefined;
}

/** The kernel shows this flag only if it lets programs use shadow stacks. */
export const hasShadowStacks = lazy(() => /\buser_shstk\b/.test(fs.readFileSync('/proc/cpuinfo', 'utf8')));

/** A uprobe on a `call` pushes no return address to the shadow stack, so such a process dies at the return. */
export function shadowStackWarnings({ module, places, sites }: Plan, hasStacks = hasShadowStacks): string[] {
  if (module.type !== 'user' || module.wordBits !== 64 || !hasStacks()) return [];
  const isAtCall = ({ trigger }: Site): boolean =>
    trigger.kind === 'breakpoint' && decodeOne(trigger.bytes, trigger.address, 64).flow === 'call';
  const atCalls = new Set(sites.filter(isAtCall).map(({ place }) => places[place]));
  if (atCalls.size === 0) return [];
  const remedy = 'probe another instruction, or use --engine process';
  return [`a uprobe on the call at ${namesOf([...atCalls])} may kill a process that has a shadow stack; ${remedy}`];
}

export interface Kernel {
  readonly release: string;
  readonly hasShadowStacks: boolean;
  /** The result of a trial. Vendors backport both the bug and its fix, so the version decides only without one. */
  readonly diesUnderSeccomp?: boolean;
}

export function trampolineFault(kernel: Kernel): string | undefined {
  const isAtLeast = ([major, minor, patch]: Version): boolean => isKernelAtLeast(major, minor, patch, kernel.release);
  const has = (fault: Affected): boolean => fault.some(([from, fixed]) => isAtLeast(from) && !isAtLeast(fixed));
  const kills = (whom: string, versions: string): string =>
    `this kernel's return trampoline kills a process that has ${whom}; boot Linux ${versions} or later`;
  if (kernel.diesUnderSeccomp ?? has(SECCOMP_FAULT)) return kills('a seccomp filter', '6.12.14, 6.13.3');
  return kernel.hasShadowStacks && has(SHADOW_STACK_FAULT) ? kills('a shadow stack', '6.6.44, 6.10.3') : undefined;
}

/** Why the running kernel's return trampoline must not be used, with the remedy. */
export const trampolineObstacle = lazy(() =>
  hasKernelBtf()
    ? trampolineFault({
        release: os.release(),
        hasShadowStacks: hasShadowStacks(),
        diesUnderSeccomp: diesUnderSeccomp(),
      })
    : 'without BTF, the returns that the kernel drops cannot be counted; boot a kernel built with CONFIG_DEBUG_INFO_BTF',
);
