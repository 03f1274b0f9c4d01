// Tells us of each process that starts the module, and holds it for a moment until its watchpoints are armed. It is a
// small probe program of our own, on the first instruction that the module runs.
import os from 'node:os';
import { pathOfDescriptor } from '../../../support/base/descriptors';
import { Scope } from '../ebpf/handlers';
import { Announcement } from '../ebpf/layout';
import { DynamicSection, Tag } from '../../../binary/elf/dynamic';
import { ElfFile, withElf } from '../../../binary/elf/file';
import { Breakpoint, Plan, Site } from '../../../model/plan/plan';
import { InstructionName } from '../../../model/program/instructions';
import { Facility, MAX_VARIABLES } from '../../../model/program/machine';
import { Instruction, PLAIN_PROBE } from '../../../model/program/program';
import { Protection, mapShared, unmap } from '../../../support/system/native';
import { LinkStore } from '../link-store';

/** The link store's name for the announcer's variables. Variable `pid % 256` is `pid` once that process is armed. */
export const ANSWERS_NAME = 'answers';

/**
 * Each wait times out after about 10 ms, so with the daemon dead a starting process is delayed by this many of them.
 */
const WAITS = 4;
const ROUNDS = 60_000;

type Line = [InstructionName, (number | 'again' | 'answered')?];

const MY_VARIABLE: Line[] = [['PushPid'], ['Push', MAX_VARIABLES - 1], ['And']];
const IF_ANSWERED: Line[] = [...MY_VARIABLE, ['PushLv'], ['PushPid'], ['Sub'], ['Jz', 'answered']];
const HANDLERS = {
  stop: [['ExitTo', Facility.Debugger]],
  announce: [...MY_VARIABLE, ['Push', 0], ['PopLv'], ['Exit']],
  wait: [['Push', ROUNDS], ...IF_ANSWERED, ['Ros', 1], ['Loop', 'again'], ['Abort']],
  giveUp: [...IF_ANSWERED, ['SetminN', Announcement.Unarmed], ['Exit'], ['Abort']],
} satisfies Record<string, Line[]>;

function handlersFor(scope: Scope): Line[][] {
  // A scoped run's command can simply be stopped, since we are certain to be there to resume it.
  if (scope.kind === 'descendants') return [HANDLERS.stop];
  // With one CPU, waiting would only keep the daemon from running.
  return [HANDLERS.announce, ...Array<Line[]>(os.cpus().length > 1 ? WAITS : 0).fill(HANDLERS.wait), HANDLERS.giveUp];
}

/** A program's entry point, or a library's first initialiser. */
function firstInstruction(file: ElfFile): bigint | undefined {
  const dynamic = new DynamicSection(file);
  if (!dynamic.isLibrary) return file.entryPoint;
  const slot = dynamic.value(Tag.InitArray);
  const first = slot === undefined ? undefined : file.bytesAt(slot, file.wordBits / 8);
  let initialiser = 0n;
  if (first?.length === 8) initialiser = first.readBigUInt64LE();
  if (first?.length === 4) initialiser = BigInt(first.readUInt32LE());
  return dynamic.value(Tag.Init) ?? (initialiser || undefined);
}

/** A breakpoint on the module's first instruction. Undefined for a library that runs no code when it is loaded. */
export function startBreakpoint(path: string): Breakpoint | undefined {
  return withElf(path, (file) => {
    const address = firstInstruction(file);
    const fileOffset = address === undefined ? undefined : file.fileOffsetOf(address);
    if (address === undefined || fileOffset === undefined) return undefined;
    return { kind: 'breakpoint', address, fileOffset, bytes: new Uint8Array() } as const;
  });
}

export function announcerPlan({ module, places }: Plan, scope: Scope, fileFd: number): Plan | undefined {
  const trigger = startBreakpoint(pathOfDescriptor(fileFd));
  if (trigger === undefined) return undefined;
  const { at } = places[0];
  const code: Instruction[] = [];
  const sites = handlersFor(scope).map((lines): Site => {
    const start = code.length;
    const labels = { again: start + 1, answered: start + lines.length - 1 };
    for (const [op, operand = 0] of lines) {
      code.push({ op, operand: BigInt(typeof operand === 'number' ? operand : labels[operand]), at });
    }
    return { place: 0, role: 'hit', start, trigger };
  });
  const settings = { ...PLAIN_PROBE, exceptionMask: 0 };
  return {
    module,
    settings: {
      id: 0,
      vars: MAX_VARIABLES,
      gvars: 0,
      jmpMax: 65535,
      logMax: 0,
      exLogMax: 0,
      heapMax: 0,
      autoStackTrace: false,
      ring: 0,
    },
    code,
    places: [{ probe: 0, at, location: 'start', address: trigger.address, settings, oneOfSeveral: false }],
    sites,
  };
}

/** Releases a process that the announcer is holding. */
export function answer(links: LinkStore, pid: number): void {
  links.use(ANSWERS_NAME, (map) => {
    const memory = mapShared(map, 0, MAX_VARIABLES * 8, Protection.ReadWrite);
    Atomics.store(new BigUint64Array(memory), pid % MAX_VARIABLES, BigInt(pid));
    unmap(memory);
  });
}
