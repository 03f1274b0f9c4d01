// Tells us of each process that starts the module, and holds it for a moment until its watchpoints are armed. It is a
// small probe program of our own, on the first instruction that the module runs.
import os from 'node:os';
import { DynamicSection, Tag } from '../../elf/dynamic';
import { ElfFile, withElf } from '../../elf/file';
import { VARIABLES_SIZE } from '../../ebpf/layout';
import { Plan, Site } from '../../plan/plan';
import { InstructionName } from '../../program/instructions';
import { MAX_VARIABLES } from '../../program/machine';
import { Protection, mapShared, unmap } from '../../system/native';
import { LinkStore } from '../link-store';

/** The link store's name for the announcer's variables. Variable `pid % 256` is `pid` once that process is armed. */
export const ANSWERS_NAME = 'answers';

/** Each wait ends by itself after about 10 ms, so a dead daemon costs a starting process this many. */
const WAITS = 4;
const ROUNDS = 60_000;

type Line = [InstructionName, (number | 'again' | 'answered')?];

const MY_VARIABLE: Line[] = [['PushPid'], ['Push', MAX_VARIABLES - 1], ['And']];
const ANNOUNCE: Line[] = [...MY_VARIABLE, ['Push', 0], ['PopLv'], ['Exit']];
const WAIT: Line[] = [
  ['Push', ROUNDS],
  ...MY_VARIABLE,
  ['PushLv'],
  ['PushPid'],
  ['Sub'],
  ['Jz', 'answered'],
  ['Ros', 1],
  ['Loop', 'again'],
  ['Abort'],
];
const LABELS = { again: ANNOUNCE.length + 1, answered: ANNOUNCE.length + WAIT.length - 1 };

/** A program's entry point, or a library's first initialiser. */
function firstInstruction(file: ElfFile): bigint | undefined {
  const dynamic = new DynamicSection(file);
  if (!dynamic.isLibrary) return file.entryPoint;
  const slot = dynamic.value(Tag.InitArray);
  const first = slot === undefined ? undefined : file.bytesAt(slot, file.wordBits / 8);
  const initialiser =
    first?.length === 8 ? first.readBigUInt64LE() : first?.length === 4 ? BigInt(first.readUInt32LE()) : 0n;
  return dynamic.value(Tag.Init) ?? (initialiser || undefined);
}

/** Undefined for a library that runs no code when it is loaded. */
export function announcerPlan({ module, places }: Plan, fileFd: number): Plan | undefined {
  const trigger = withElf(`/proc/self/fd/${fileFd}`, (file) => {
    const address = firstInstruction(file);
    const fileOffset = address === undefined ? undefined : file.fileOffsetOf(address);
    if (address === undefined || fileOffset === undefined) return undefined;
    return { kind: 'breakpoint', address, fileOffset, bytes: new Uint8Array() } as const;
  });
  if (trigger === undefined) return undefined;
  const { at } = places[0];
  // With one CPU, waiting would only keep the daemon from running.
  const waits = Array<number>(os.cpus().length > 1 ? WAITS : 0).fill(ANNOUNCE.length);
  const settings = { major: 0, minor: 0, ignore: 0n, maxHits: -1n, exceptionMask: 0, heapSize: 0 };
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
    },
    code: [...ANNOUNCE, ...WAIT].map(([op, operand = 0]) => ({
      op,
      operand: BigInt(typeof operand === 'number' ? operand : LABELS[operand]),
      at,
    })),
    places: [{ probe: 0, at, location: 'start', address: trigger.address, settings, oneOfSeveral: false }],
    sites: [0, ...waits].map((start): Site => ({ place: 0, role: 'hit', start, trigger })),
  };
}

/** Lets a process that is being held go on. */
export function answer(links: LinkStore, pid: number): void {
  links.use(ANSWERS_NAME, (map) => {
    const memory = mapShared(map, 0, VARIABLES_SIZE, Protection.ReadWrite);
    Atomics.store(new BigUint64Array(memory), pid % MAX_VARIABLES, BigInt(pid));
    unmap(memory);
  });
}
