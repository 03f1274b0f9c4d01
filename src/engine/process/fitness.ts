// The reasons not to trace a target, or not to put jumps in it, that can be found before the tracer starts.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { closing } from '../../support/base/descriptors';
import { UserError, tolerating } from '../../support/base/errors';
import { PAGE_SIZE } from '../../support/base/words';
import { DynamicSection, Tag } from '../../binary/elf/dynamic';
import { ElfFile, withElf } from '../../binary/elf/file';
import { RunOptions, ScopedTarget } from '../engine';
import { currentRights, yamaObstacle } from '../rights';
import { hasEffect } from '../../model/plan/effects';
import { Plan } from '../../model/plan/plan';
import { Protection, builtFile, helperEnvironment, syscall } from '../../support/system/native';
import { processTree, statusField, threadIds } from '../../support/system/processes';
import { deniesExecmem } from '../../support/system/selinux';
import { agentNeeds } from './agent-needs';
import { OBSTACLES } from './messages';
import { Surveyed, survey } from './survey';
import { programsNamedBy } from './wrapped';

const MAP_ANONYMOUS = 0x20;
const MAP_PRIVATE = 2;
const INTERPRETER_SEGMENT = 3;
const SANITIZER = /^lib(a|t|l|ub)san\./;

/** A debugger imports the first. LeakSanitizer, which is part of AddressSanitizer, traces its own process at exit. */
const SIGNS_OF_TRACING = ['\0ptrace\0', '__asan_init\0', '__lsan_init\0', 'liblsan.so'];

/**
 * Whether a process's seccomp filters allow the calls that set a jump up. Only a tracer can read a filter. Our own pid
 * stands for a command that we would start, which inherits our filters.
 */
export function filtersAllowJump(pid: number): boolean {
  if (threadIds(pid).every((tid) => statusField(tid, 'Seccomp') === '0')) return true;
  const target = pid === process.pid ? 0 : pid;
  return (
    spawnSync(builtFile('dprobes-tracer'), ['filters', String(target)], { env: helperEnvironment(), stdio: 'ignore' })
      .status === 0
  );
}

function canWriteOwnReadOnlyPage(): boolean {
  const page = syscall('mmap', 0, PAGE_SIZE, Protection.Read, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  const write = (): number =>
    closing(fs.openSync('/proc/self/mem', 'r+'), (memory) => fs.writeSync(memory, Buffer.alloc(1), 0, 1, page));
  try {
    return tolerating(['EIO', 'EACCES', 'EPERM'], write) === 1;
  } finally {
    syscall('munmap', page, PAGE_SIZE);
  }
}

/**
 * proc_mem.force_override may forbid writes to a process's code, or allow them to tracers alone. So if we cannot write
 * to our own, the helper program tries as a tracer.
 */
export function whyCodeIsUnwritable(): string | undefined {
  if (canWriteOwnReadOnlyPage()) return undefined;
  if (spawnSync(builtFile('dprobes-tracer'), ['may-patch'], { stdio: 'ignore' }).status === 0) return undefined;
  return "the kernel does not let a tracer write to a process's code; boot it with proc_mem.force_override=ptrace";
}

/** A command has not started yet, and will inherit our filters, user and tracer, so we stand in for it. */
function processesOf(target: ScopedTarget): number[] {
  if ('command' in target) return [process.pid];
  return target.children ? processTree(target.pid) : [target.pid];
}

/** Undefined if there is no such file, or it is no ELF file: a command may be a script. */
function inspect<T>(findFile: () => string, look: (file: ElfFile) => T): T | undefined {
  try {
    return withElf(findFile(), look);
  } catch (error) {
    if (error instanceof UserError) return undefined;
    throw error;
  }
}

function programOf(target: ScopedTarget): () => string {
  return () => ('command' in target ? target.command.findProgram() : `/proc/${target.pid}/exe`);
}

/** Tests the target's program and then the probed files. Gives the first that passes, as a message would name it. */
function firstFileWhere(
  test: (file: ElfFile) => boolean,
  plans: readonly Plan[],
  target: ScopedTarget,
): string | undefined {
  if (inspect(programOf(target), test)) return 'the target';
  const found = plans.find(
    ({ module }) => module.type === 'user' && inspect(() => module.file?.path ?? module.name, test),
  );
  return found && path.basename(found.module.name);
}

function usesPtrace(file: ElfFile): boolean {
  const { strings } = new DynamicSection(file);
  // The C library has the name because it defines the function.
  return SIGNS_OF_TRACING.some((sign) => strings.includes(sign)) && !strings.includes('\0__libc_freeres\0');
}

/** Go, the sanitizers and other C libraries make their own system calls, and the tracer hooks only glibc's. */
function bypassesGlibc(file: ElfFile): boolean {
  const dynamic = new DynamicSection(file);
  if (file.section('.gopclntab') || dynamic.texts(Tag.Needed).some((name) => SANITIZER.test(name))) return true;
  const loader = file.segments.find(({ type }) => type === INTERPRETER_SEGMENT);
  if (loader) return !file.read(loader.offset, loader.fileSize).includes('ld-linux');
  return !dynamic.isLibrary && !file.section('.note.ABI-tag');
}

function wrappedTracer(target: ScopedTarget): string | undefined {
  const named = 'command' in target ? programsNamedBy(target.command) : [];
  const found = named.find((file) => inspect(() => file, usesPtrace));
  return found && path.basename(found);
}

/** Why the target should not have our tracer. A process can have only one. */
export function whyNotTrace(plans: readonly Plan[], target: ScopedTarget): string | undefined {
  const rights = currentRights();
  // A set-uid program would lose its privileges, and other users' processes would be refused.
  if (!rights.mayTraceAny) return 'we lack CAP_SYS_PTRACE';
  if (yamaObstacle(rights, 'command' in target ? 'command' : 'pid')) return 'Yama forbids tracing';
  const absent = plans.find(({ module }) => module.type === 'user' && !module.file);
  if (absent) return `${absent.module.name} does not exist yet`;
  const traced = processesOf(target).find((pid) => Number(statusField(pid, 'TracerPid') ?? 0) !== 0);
  if (traced !== undefined) return `process ${traced} is traced already`;
  const tracing = firstFileWhere(usesPtrace, plans, target) ?? wrappedTracer(target);
  return tracing ? `${tracing} may use ptrace itself` : whyCodeIsUnwritable();
}

/** Why the tracer would stop the target at each system call, though every site has a jump. */
export function whySystemCallsStop(
  plans: readonly Plan[],
  options: RunOptions,
  target: ScopedTarget,
): string | undefined {
  const unhooked = firstFileWhere(bypassesGlibc, plans, target);
  if (unhooked === undefined) return undefined;
  const linked = inspect(programOf(target), (file) => new DynamicSection(file).texts(Tag.Needed)) ?? [];
  const mayComeAndGo = ({ libraryName }: Surveyed): boolean => libraryName !== '' && !linked.includes(libraryName);
  const callsKernel = (plan: Plan): boolean =>
    plan.sites.map(agentNeeds(plan, options)).some((each) => each.needsKernel);
  return plans.some(callsKernel) || survey(plans, options).some(mayComeAndGo)
    ? `${unhooked} makes system calls outside glibc, so the tracer would have to stop each of them`
    : undefined;
}

export function whyNoJumpIn(plans: readonly Plan[], target: ScopedTarget): string | undefined {
  if (!/\bfsgsbase\b/.test(fs.readFileSync('/proc/cpuinfo', 'latin1'))) return OBSTACLES.processor;
  const processes = processesOf(target);
  if (processes.some(deniesExecmem)) return 'SELinux denies the process execmem, which the code of a jump needs';
  const users = new Set(processes.flatMap((pid) => statusField(pid, 'Uid') ?? []));
  if (users.size > 1 && plans.some(({ code }) => hasEffect(code, 'usesDataArea'))) return OBSTACLES.otherUser;
  return processes.every((pid) => filtersAllowJump(pid)) ? undefined : OBSTACLES.seccomp;
}

/** The kernel puts uprobes into every private mapping of the file, so a mapping of our own shows them. */
export function hasUprobes({ file, jumps }: Surveyed): boolean {
  const size = Number(file.identity.size);
  const start = closing(fs.openSync(file.path, 'r'), (fd) =>
    syscall('mmap', 0, size, Protection.Read, MAP_PRIVATE, fd, 0),
  );
  try {
    return closing(fs.openSync('/proc/self/mem', 'r'), (memory) =>
      jumps.some(({ fileOffset, bytes }) => {
        const found = Buffer.alloc(bytes.length);
        fs.readSync(memory, found, 0, found.length, BigInt(start) + fileOffset);
        return !found.equals(bytes);
      }),
    );
  } finally {
    syscall('munmap', start, size);
  }
}
