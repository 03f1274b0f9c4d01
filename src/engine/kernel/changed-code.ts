// Finds the places where a process has, or may have, other code than the file. A uprobe runs the file's instruction and
// resumes after it, so it would resume in the middle of the other code, such as the process engine's jump.
import fs from 'node:fs';
import { remembered } from '../../support/base/collections';
import { PAGE_SIZE } from '../../support/base/words';
import { addressesOf, isLoadOf } from '../patches';
import { isPatched } from '../site-locks';
import { Breakpoint, Plan } from '../../model/plan/plan';
import { Refusal } from '../../model/program/binding';
import { LoadedFile, loadedFilesOf } from '../../support/system/process-files';
import { ReadMemory, withMemory } from '../../support/system/process-memory';
import { isTracedByUs, processIds } from '../../support/system/processes';
import { MAX_INSTRUCTION_LENGTH } from '../../arch/x86/decode';
import { isNop } from '../../arch/x86/exclusions';
import { modulesOf } from './probed-file';

const [INT3, JUMP] = [0xcc, 0xe9];
/** A jump that starts this many bytes before an instruction still reaches into it. */
const JUMP_REACH = 4;

/** Caches reads by page, with enough of the next page for an instruction that crosses into it. */
function byPages(read: ReadMemory): ReadMemory {
  const pages = new Map<bigint, Buffer | undefined>();
  return (address, length) => {
    const start = address - (address % BigInt(PAGE_SIZE));
    const page = remembered(pages, start, () => read(start, PAGE_SIZE + JUMP_REACH + MAX_INSTRUCTION_LENGTH));
    const at = Number(address - start);
    return page?.subarray(at, at + length) ?? read(address, length);
  };
}

function isChanged(read: ReadMemory, address: bigint, { bytes, fileOffset }: Breakpoint, fd: number): boolean {
  const found = read(address - BigInt(JUMP_REACH), JUMP_REACH + bytes.length);
  if (!found) return false;
  const [before, there] = [found.subarray(0, JUMP_REACH), found.subarray(JUMP_REACH)];
  if (before.includes(JUMP)) {
    const own = Buffer.alloc(JUMP_REACH);
    fs.readSync(fd, own, 0, JUMP_REACH, fileOffset - BigInt(JUMP_REACH));
    if (before.some((byte, at) => byte === JUMP && own[at] !== JUMP)) return true;
  }
  // Another uprobe may have put a breakpoint there, or made a long `nop` a call.
  if (isNop(bytes) && there[0] !== JUMP) return false;
  return (there[0] !== bytes[0] && there[0] !== INT3) || !there.subarray(1).equals(bytes.subarray(1));
}

function refusalFor({ pid }: LoadedFile): Refusal {
  const remedy = `if a killed run left it there, take it out with "dprobes --remove --pid ${pid}"; else end that process, or probe another with --pid`;
  return {
    status: 'MISMATCH',
    cause: `process ${pid} has other code there than the file, and would die of a uprobe; ${remedy}`,
  };
}

/** The places whose code differs in `thread`'s process, or without `thread` in any process. */
export function changedPlaces(
  plan: Plan,
  fileOf: (companion?: number) => number,
  thread?: number,
): Map<number, Refusal> {
  const refusals = new Map<number, Refusal>();
  if (plan.module.type !== 'user') return refusals;
  const modules = modulesOf(plan);
  for (const loaded of (thread === undefined ? processIds() : [thread]).flatMap(loadedFilesOf)) {
    const index = modules.findIndex(({ name, file }) => file && isLoadOf(loaded, name, file.identity));
    // A live tracer of ours declares its patches by locks: see `patchedPlaces`.
    if (index < 0 || isTracedByUs(loaded.task)) continue;
    withMemory(loaded.task, (readMemory) => {
      const read = byPages(readMemory);
      for (const { place, trigger } of plan.sites) {
        if (trigger.kind !== 'breakpoint' || (trigger.companion ?? -1) + 1 !== index) continue;
        const isChangedAt = (address: bigint): boolean => isChanged(read, address, trigger, fileOf(trigger.companion));
        if (addressesOf(loaded, trigger.fileOffset).some(isChangedAt)) refusals.set(place, refusalFor(loaded));
      }
    });
  }
  return refusals;
}

const PATCHED: Refusal = {
  status: 'EXCLUDED REGION',
  cause:
    'a scoped run or an inserted program on the process engine has patched this instruction; try again when that run has ended, or remove that program',
};

/**
 * The places that the process engine has locked as patched. `fileOf` gives the descriptor of the module or a companion.
 */
export function patchedPlaces(plan: Plan, fileOf: (companion?: number) => number): Map<number, Refusal> {
  const refusals = new Map<number, Refusal>();
  const hasLocks = new Map<number, boolean>();
  for (const { place, trigger } of plan.sites) {
    if (trigger.kind !== 'breakpoint') continue;
    const fd = fileOf(trigger.companion);
    if (!remembered(hasLocks, fd, () => isPatched(fd, 0n, 0))) continue;
    if (isPatched(fd, trigger.fileOffset, Math.max(1, trigger.bytes.length))) refusals.set(place, PATCHED);
  }
  return refusals;
}
