// What speaks against tracing a target, or against jumps in it, as far as that shows before the tracer starts.
import fs from 'node:fs';
import path from 'node:path';
import { closing } from '../base/descriptors';
import { UserError } from '../base/errors';
import { DynamicSection, Tag } from '../elf/dynamic';
import { ElfFile, withElf } from '../elf/file';
import { RunOptions, ScopedTarget } from '../engine/engine';
import { hasEffect } from '../plan/effects';
import { Plan } from '../plan/plan';
import { Protection, syscall } from '../system/native';
import { processTree, statusField } from '../system/processes';
import { deniesExecmem } from '../system/selinux';
import { filtersAllowJump } from './filters';
import { agentNeeds } from './jumps/handlers';
import { OBSTACLES } from './messages';
import { whyCodeIsUnwritable } from './patchable';
import { currentRights, yamaObstacle } from '../engine/rights';
import { Surveyed, survey } from './survey';
import { programsNamedBy } from './wrapped';

const MAP_PRIVATE = 2;
const INTERPRETER_SEGMENT = 3;
const SANITIZER = /^lib(a|t|l|ub)san\./;

/** A debugger imports the first. LeakSanitizer, which is part of AddressSanitizer, traces its own process at exit. */
const SIGNS_OF_TRACING = ['\0ptrace\0', '__asan_init\0', '__lsan_init\0', 'liblsan.so'];

/** A command inherits what matters here from us. */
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

/** The first of the target's program and the probed files that passes the test, as a message names it. */
function firstThat(test: (file: ElfFile) => boolean, plans: readonly Plan[], target: ScopedTarget): string | undefined {
  if (inspect(programOf(target), test)) return 'the target';
  const found = plans.find(({ module }) => inspect(() => module.file?.path ?? module.name, test));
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
  const absent = plans.find(({ module }) => !module.file);
  if (absent) return `${absent.module.name} does not exist yet`;
  const traced = processesOf(target).find((pid) => Number(statusField(pid, 'TracerPid') ?? 0) !== 0);
  if (traced !== undefined) return `process ${traced} is traced already`;
  const tracing = firstThat(usesPtrace, plans, target) ?? wrappedTracer(target);
  return tracing ? `${tracing} may use ptrace itself` : whyCodeIsUnwritable();
}

/** Why the tracer would stop the target at each system call, though every site has a jump. */
export function whySystemCallsStop(
  plans: readonly Plan[],
  options: RunOptions,
  target: ScopedTarget,
): string | undefined {
  const unhooked = firstThat(bypassesGlibc, plans, target);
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

/** The kernel puts its breakpoints into every private mapping of the file, so one of ours shows them. */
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
