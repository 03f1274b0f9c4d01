// What speaks against tracing a target, or against jumps in it, as far as that shows before the tracer starts.
import fs from 'node:fs';
import path from 'node:path';
import { closing } from '../base/descriptors';
import { UserError } from '../base/errors';
import { DynamicSection } from '../elf/dynamic';
import { withElf } from '../elf/file';
import { ScopedTarget } from '../engine/engine';
import { Plan } from '../plan/plan';
import { Protection, syscall } from '../system/native';
import { processTree, statusField } from '../system/processes';
import { filtersAllowJump } from './filters';
import { OBSTACLES } from './messages';
import { currentRights, yamaObstacle } from './rights';
import { Surveyed } from './survey';

const MAP_PRIVATE = 2;

/** A debugger imports the first. LeakSanitizer, which is part of AddressSanitizer, traces its own process at exit. */
const SIGNS_OF_TRACING = ['\0ptrace\0', '__asan_init\0', '__lsan_init\0', 'liblsan.so'];

/** A command inherits what matters here from us. */
function processesOf(target: ScopedTarget): number[] {
  if ('command' in target) return [process.pid];
  return target.children ? processTree(target.pid) : [target.pid];
}

function usesPtrace(findFile: () => string): boolean {
  try {
    const { strings } = withElf(findFile(), (file) => ({ strings: new DynamicSection(file).strings }));
    // The C library has the name because it defines the function.
    return SIGNS_OF_TRACING.some((sign) => strings.includes(sign)) && !strings.includes('\0__libc_freeres\0');
  } catch (error) {
    if (error instanceof UserError) return false;
    throw error;
  }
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
  const program = (): string => ('command' in target ? target.command.findProgram() : `/proc/${target.pid}/exe`);
  if (usesPtrace(program)) return 'the target may use ptrace itself';
  const tracing = plans.find(({ module }) => usesPtrace(() => module.name));
  return tracing && `${path.basename(tracing.module.name)} may use ptrace itself`;
}

export function whyNoJumpIn(target: ScopedTarget): string | undefined {
  if (!/\bfsgsbase\b/.test(fs.readFileSync('/proc/cpuinfo', 'latin1'))) return OBSTACLES.processor;
  return processesOf(target).every((pid) => filtersAllowJump(pid)) ? undefined : OBSTACLES.seccomp;
}

/** The kernel puts its breakpoints into every private mapping of the file, so one of ours shows them. */
export function hasUprobes({ module, file, jumps }: Surveyed): boolean {
  const size = Number(file.identity.size);
  const start = closing(fs.openSync(module.name, 'r'), (fd) =>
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
