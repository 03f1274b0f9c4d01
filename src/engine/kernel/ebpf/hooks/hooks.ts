// What differs between the ways of attaching a program: its type, and where it finds the registers and the load bias.
import { UserError } from '../../../../support/base/errors';
import { AttachType } from '../../../../support/system/bpf';
import { PerfEvent, isPerfClock } from '../../../../model/program/location';
import { Assembly, Helper, Label, R0, R1, at } from '../asm/assembly';
import { ProgramKind, ProgramType } from '../asm/program';
import { Hook, ProcessHook, UprobeMoment } from '../handlers';
import { Target } from '../machine';
import { Area, Local, MAX_FRAMES, SCRATCH } from '../scratch';
import { KprobeAt, SiteRow } from '../sites';
import { HOOK_CONTEXT, SITE } from './body';
import { readThreadCounter } from './perf-counters';
import { admitProcessEvent, skipOtherProcesses, skipUnlessNewTask } from './process-events';
import { popSite, poppedSite } from './relay';
import { MAX_PENDING_RETURNS, countPendingReturns, dispatchedAddress } from './return-trampoline';
import { forEachTask, taskIterator } from './running-tasks';
import { isSegmentState, segmentState } from './segments';
import { currentId, currentUid, follow } from './task';
import { countLostTicks, measureThrottling } from './throttling';

/** Each function leaves its value in R0. */
export interface Prologue {
  readonly kind: ProgramKind;
  /** The registers that a handler can read, if not all. The others are only good for a record's header. */
  readonly readable?: readonly string[];
  /** Runs at every call of the program, before the gate. It may clobber R6 to R8. */
  observe?(asm: Assembly, target: Target): void;
  /** Runs after the gate, and jumps to `skip` if this call is not a hit after all. */
  admit?(asm: Assembly, skip: Label, target: Target): void;
  /** The index of the site that fired, if that is not the link's cookie. */
  siteIndex?(asm: Assembly): void;
  /** Changes the finished program. */
  rewrite?(main: Assembly, target: Target): Assembly;
  register(asm: Assembly, name: string): void;
  /** The run-time address of the site. Absent if the module is not relocated, or the hook cannot tell. */
  runTimeAddress?(asm: Assembly): void;
  /** A value that is equal at a function's entry and its return, and differs between a thread's nested calls. */
  frameAddress(asm: Assembly): void;
  /** Set if the function has returned already, so that the stack no longer holds its return address. */
  returnAddress?(asm: Assembly): void;
}

/** The members of `struct pt_regs`. */
const SAVED_REGISTERS = 'r15 r14 r13 r12 rbp rbx r11 r10 r9 r8 rax rcx rdx rsi rdi orig_rax rip cs rflags rsp ss'.split(
  ' ',
);
const ARGUMENT_REGISTERS = ['rdi', 'rsi', 'rdx', 'rcx', 'r8', 'r9'];
const KERNEL_SELECTORS: Readonly<Record<string, number>> = { cs: 0x10, ss: 0x18 };
/** In `struct bpf_perf_event_data`, after the registers and the period. */
const SAMPLE_ADDRESS = SAVED_REGISTERS.length * 8 + 8;

const savedAt = (name: string): number => SAVED_REGISTERS.indexOf(name) * 8;

function savedRegister(asm: Assembly, name: string): void {
  asm.load(R0, at(HOOK_CONTEXT, savedAt(name)));
}

/** Leaves in R0 a register of the task's user mode. */
export function userRegister(asm: Assembly, name: string): void {
  asm.call(Helper.currentTaskTyped);
  asm.call(Helper.taskRegisters, R0);
  asm.load(R0, at(R0, savedAt(name)));
}

const savedStackPointer = (asm: Assembly): void => savedRegister(asm, 'rsp');
const functionAddress = (asm: Assembly): void => asm.call(Helper.functionAddress, HOOK_CONTEXT);

function skipUnlessReturnIsDropped(asm: Assembly): void {
  countPendingReturns(asm);
  asm.when(R0, '<', MAX_PENDING_RETURNS, () => asm.return(0));
}

/**
 * The handler sees the `rip` and `rsp` of the instruction that the uprobe stands for, even if the uprobe was moved. In
 * the return trampoline the saved `rip` is the caller's, so the uprobe's address comes from the kernel.
 */
function uprobe(multi: boolean, moment?: UprobeMoment): Prologue {
  const savedAddress = (asm: Assembly): void => savedRegister(asm, 'rip');
  const runTimeAddress = moment !== 'return' ? savedAddress : multi ? functionAddress : dispatchedAddress;
  const register = (asm: Assembly, name: string): void => {
    if (name === 'rip') runTimeAddress(asm);
    else savedRegister(asm, name);
    if (name !== 'rip' && name !== 'rsp') return;
    asm.load(R1, name === 'rip' ? SiteRow.addressShift(SITE) : SiteRow.stackShift(SITE));
    asm.compute(R0, '+=', R1);
  };
  return {
    kind: { type: ProgramType.Kprobe, sleepable: true, attachType: multi ? AttachType.uprobeMulti : 0 },
    register,
    runTimeAddress,
    frameAddress: (asm) => {
      savedStackPointer(asm);
      asm.load(R1, SiteRow.frameShift(SITE));
      asm.compute(R0, '+=', R1);
    },
    ...(moment === 'call' && { observe: skipUnlessReturnIsDropped }),
    ...(moment === 'return' && { returnAddress: savedAddress }),
  };
}

function whenKprobeAt(asm: Assembly, where: number, then: () => void, otherwise?: () => void): void {
  asm.load(R1, SiteRow.kprobeAt(SITE));
  asm.when(R1, '==', where, then, otherwise);
}

/** The saved `rip` is past an `int3`; and a probe at a function's entry may have been moved past an `endbr64`. */
function kprobeAddress(asm: Assembly): void {
  asm.set(R0, at(HOOK_CONTEXT, savedAt('rip')), '-=', 1);
  asm.load(R1, SiteRow.kprobeAt(SITE));
  asm.when(R1, '!=', KprobeAt.Inside, () => {
    asm.store(Local.temporary, R0);
    functionAddress(asm);
    asm.when(R0, '==', 0, () => asm.load(R0, Local.temporary));
  });
}

const KPROBE: Prologue = {
  kind: { type: ProgramType.Kprobe },
  register: (asm, name) => {
    if (name !== 'rip') return savedRegister(asm, name);
    const returnAddress = (): void => savedRegister(asm, name);
    whenKprobeAt(asm, KprobeAt.Return, returnAddress, () => kprobeAddress(asm));
  },
  runTimeAddress: kprobeAddress,
  frameAddress: (asm) => {
    savedStackPointer(asm);
    whenKprobeAt(asm, KprobeAt.Return, () => asm.compute(R0, '-=', 8));
  },
};

const TRACEPOINT: Prologue = {
  kind: { type: ProgramType.Tracepoint },
  register: (asm, name) => {
    // The context starts with the address of the registers, which the verifier will not let a program load directly.
    follow(asm, HOOK_CONTEXT, 0);
    follow(asm, R0, savedAt(name));
  },
  frameAddress: (asm) => asm.move(R0, 0),
};

/** The kernel saves no registers for a raw tracepoint. */
const RAW_TRACEPOINT: Prologue = {
  ...TRACEPOINT,
  kind: { type: ProgramType.RawTracepoint },
  register: (asm, name) => asm.move(R0, KERNEL_SELECTORS[name] ?? 0),
};

function relayed(siteStack: number): Prologue {
  return { ...RAW_TRACEPOINT, observe: (asm) => popSite(asm, siteStack), siteIndex: poppedSite };
}

/** Its registers are those of the task's user mode. */
function processEvent(hook: ProcessHook): Prologue {
  const prologue: Prologue = {
    ...RAW_TRACEPOINT,
    register: userRegister,
    admit: (asm, skip, target) => admitProcessEvent(asm, target, hook, skip),
  };
  if (hook.moment === 'fork') return { ...prologue, observe: skipUnlessNewTask };
  if (hook.moment !== 'running') return prologue;
  return { ...prologue, kind: taskIterator(), rewrite: forEachTask };
}

const PERF_EVENT: Prologue = {
  kind: { type: ProgramType.PerfEvent },
  register: savedRegister,
  frameAddress: savedStackPointer,
};

export const WATCHPOINT: Prologue = {
  ...PERF_EVENT,
  runTimeAddress: (asm) => asm.load(R0, at(HOOK_CONTEXT, SAMPLE_ADDRESS)),
};

function clock(kind: 'timer' | 'profile'): Prologue {
  return {
    ...PERF_EVENT,
    observe: (asm, target) => measureThrottling(asm, target, kind),
    admit: (asm, _skip, target) => countLostTicks(asm, target),
  };
}

function perfSample(event: PerfEvent): Prologue {
  const prologue = isPerfClock(event) ? clock('profile') : PERF_EVENT;
  const admit: Prologue['admit'] = (asm, skip, target) => {
    if (event.program !== undefined) skipOtherProcesses(asm, target, event.program, skip);
    prologue.admit?.(asm, skip, target);
  };
  return { ...prologue, admit };
}

function fentryOrFexit(isExit: boolean, btfId: number): Prologue {
  return {
    kind: { type: ProgramType.Tracing, attachType: isExit ? AttachType.fexit : AttachType.fentry, attachBtfId: btfId },
    readable: [...ARGUMENT_REGISTERS, ...Object.keys(KERNEL_SELECTORS), 'rip', ...(isExit ? ['rax'] : [])],
    register: (asm, name) => {
      const argument = ARGUMENT_REGISTERS.indexOf(name);
      if (name === 'rip') return functionAddress(asm);
      if (argument < 0 && name !== 'rax') return asm.move(R0, KERNEL_SELECTORS[name] ?? 0);
      // Unlike a load from the context, these helpers accept an argument of any type.
      asm.store(Local.temporary, 0);
      if (argument < 0) asm.call(Helper.functionResult, HOOK_CONTEXT, Local.temporary);
      else asm.call(Helper.functionArgument, HOOK_CONTEXT, argument, Local.temporary);
      asm.load(R0, Local.temporary);
    },
    runTimeAddress: functionAddress,
    // The fentry and fexit programs of one call get the same context, in the BPF trampoline's stack frame.
    frameAddress: (asm) => asm.move(R0, HOOK_CONTEXT),
  };
}

export function prologueOf(hook: Hook): Prologue {
  switch (hook.kind) {
    case 'uprobe':
      return uprobe(hook.multi, hook.at);
    case 'kprobe':
      return KPROBE;
    case 'tracepoint':
      return TRACEPOINT;
    case 'rawTracepoint':
      return hook.siteStack === undefined ? RAW_TRACEPOINT : relayed(hook.siteStack);
    case 'processEvent':
      return processEvent(hook);
    case 'perfSample':
      return perfSample(hook.trigger);
    case 'perfEvent':
      return PERF_EVENT;
    case 'timer':
    case 'profile':
      return clock(hook.kind);
    case 'fentry':
    case 'fexit':
      return fentryOrFexit(hook.kind === 'fexit', hook.btfId);
  }
}

function registerValue(asm: Assembly, target: Target, prologue: Prologue, bank: string, name: string): void {
  if (isSegmentState(name)) return asm.call(segmentState(name, target.plan.module.wordBits === 32));
  if (bank === 'u') return userRegister(asm, name);
  if (prologue.readable && !prologue.readable.includes(name)) {
    throw new UserError(
      `a handler reads ${name}, but this kernel has no kprobes, and without them a probe sees only a function's ` +
        'first six arguments and its result; use those, or a kernel built with CONFIG_KPROBES',
    );
  }
  prologue.register(asm, name);
}

function loadBias(asm: Assembly, target: Target, prologue: Prologue): void {
  if (!prologue.runTimeAddress || target.plan.module.type === 'kernel') return asm.move(R0, 0);
  prologue.runTimeAddress(asm);
  asm.load(R1, SiteRow.address(SITE));
  asm.compute(R0, '-=', R1);
}

/** Leaves the number of frames in R0. A hit in user mode has none. */
function copyKernelFrames(asm: Assembly, target: Target): void {
  if (target.plan.module.type === 'user') return asm.move(R0, 0);
  asm.call(Helper.stack, HOOK_CONTEXT, at(SCRATCH, Area.frames), MAX_FRAMES * 8, 0);
  asm.when(R0, 's<', 0, () => asm.move(R0, 0));
  asm.compute(R0, '>>=', 3);
}

/** Leaves in R0 the context value with this name: see `contextRead`. */
export function computeContext(asm: Assembly, target: Target, prologue: Prologue, name: string): void {
  switch (name) {
    case 'pid':
    case 'tid':
      return currentId(asm, name);
    case 'uid':
      return currentUid(asm);
    case 'task':
      return asm.call(Helper.currentTask);
    case 'frames':
      return copyKernelFrames(asm, target);
    case 'event':
      return asm.move(R0, HOOK_CONTEXT);
    case 'bias':
      return loadBias(asm, target, prologue);
    default: {
      const [bank, register] = name.split(' ');
      if (bank === 'counter') return readThreadCounter(asm, target.counters?.get(BigInt(register)));
      return registerValue(asm, target, prologue, bank, register);
    }
  }
}
