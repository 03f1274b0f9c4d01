// Whether this engine is the better one for a scoped run that the kernel engine could serve too.
import fs from 'node:fs';
import { lazy } from '../base/collections';
import { UserError } from '../base/errors';
import { DynamicSection, Tag } from '../elf/dynamic';
import { withElf } from '../elf/file';
import { RunOptions, ScopedTarget } from '../engine/engine';
import { Plan } from '../plan/plan';
import { locateUserModule } from '../resolve/user/locate';
import { Protection, syscall } from '../system/native';
import { processTree, statusField } from '../system/processes';
import { isStepped } from '../x86/exclusions';
import { filtersAllowJump } from './filters';
import { AgentNeeds, agentNeeds } from './jumps/handlers';
import { Surveyed, survey } from './survey';

const MAP_PRIVATE = 2;

/** The kernel puts its breakpoints into every private mapping of the file, so one of ours shows them. */
function hasUprobes({ module, jumps }: Surveyed): boolean {
  const [file, memory] = [fs.openSync(module.name, 'r'), fs.openSync('/proc/self/mem', 'r')];
  const { size } = fs.fstatSync(file);
  const start = syscall('mmap', 0, size, Protection.Read, MAP_PRIVATE, file, 0);
  try {
    return jumps.some(({ fileOffset, bytes }) => {
      const found = Buffer.alloc(bytes.length);
      fs.readSync(memory, found, 0, found.length, BigInt(start) + fileOffset);
      return !found.equals(bytes);
    });
  } finally {
    syscall('munmap', start, size);
    for (const fd of [file, memory]) fs.closeSync(fd);
  }
}

function takesJumps(target: ScopedTarget): boolean {
  const pids = 'command' in target ? [process.pid] : target.children ? processTree(target.pid) : [target.pid];
  const hasGsBase = /\bfsgsbase\b/.test(fs.readFileSync('/proc/cpuinfo', 'latin1'));
  return hasGsBase && pids.every((pid) => statusField(pid, 'TracerPid') === '0' && filtersAllowJump(pid));
}

function librariesOf(target: ScopedTarget): string[] {
  try {
    const program = 'command' in target ? locateUserModule(target.command[0]).path : `/proc/${target.pid}/exe`;
    return program === undefined ? [] : withElf(program, (file) => new DynamicSection(file).texts(Tag.Needed));
  } catch (error) {
    if (error instanceof UserError) return [];
    throw error;
  }
}

/**
 * A single step costs about as much as a watched system call, and a function can be called far more often than the
 * kernel. But a process that is running already is not slowed in work that has no probe.
 */
function isWorthWatching({ sites }: Plan, target: ScopedTarget): boolean {
  return 'command' in target && sites.some(({ trigger }) => trigger.kind === 'breakpoint' && isStepped(trigger.bytes));
}

/**
 * It is if every site has a jump, and the target's system calls either run at full speed or are worth watching. They
 * are watched while a handler may fault or trap, or a library may come and go.
 */
export function isFastest(plan: Plan, options: RunOptions, target: ScopedTarget): boolean {
  if (process.geteuid?.() !== 0 || options.jumps === false || plan.module.wordBits !== 64) return false;
  if (!plan.module.file || plan.sites.some(({ trigger }) => trigger.kind !== 'breakpoint')) return false;
  const mayWatch = lazy(() => isWorthWatching(plan, target));
  const runsInTarget = ({ obstacle, needsTracer, asksOften }: AgentNeeds): boolean =>
    obstacle === undefined && !asksOften && (!needsTracer || mayWatch());
  if (!plan.sites.map(agentNeeds(plan, options)).every(runsInTarget) || !takesJumps(target)) return false;
  return survey([plan], options).every(
    (module) =>
      module.reasons.size === 0 &&
      (module.libraryName === '' || librariesOf(target).includes(module.libraryName) || mayWatch()) &&
      !hasUprobes(module),
  );
}
