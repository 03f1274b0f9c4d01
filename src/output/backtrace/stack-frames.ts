// What the addresses of a stack value mean, by the mappings that the engine has noted.
import { append, remembered } from '../../support/base/collections';
import { StackFrame } from '../record/backtrace';
import { BoundedCache } from './cache';
import { Rules } from './code-file';
import { CodeNote, mappedCode } from './mapped-code';
import { fileOf } from './mapped-files';
import { Mapping } from './snapshot';
import { ifReadable } from './untrusted';
import { frameIn } from './user-frames';

/** A mapping, with the processes that had it at that address. `pid` is the last of them. */
interface Noted {
  readonly mapping: Mapping;
  readonly pids: Set<number>;
  pid: number;
}

/** Mappings are found by the regions of 1 GiB that they touch, since a run may have thousands of processes. */
const REGION_BITS = 30n;

class NoteIndex {
  private count = 0;
  private readonly byMapping = new Map<string, Noted>();
  private readonly byRegion = new Map<bigint, Noted[]>();

  constructor(private readonly notes: readonly CodeNote[]) {}

  at(address: bigint): Noted[] {
    while (this.count < this.notes.length) this.add(this.notes[this.count++]);
    const near = this.byRegion.get(address >> REGION_BITS) ?? [];
    return near.filter(({ mapping }) => address >= mapping.start && address < mapping.end);
  }

  private add({ pid, mapping: bytes }: CodeNote): void {
    const noted = remembered(this.byMapping, bytes.toString('latin1'), () => {
      const made = { mapping: new Mapping(bytes), pids: new Set<number>(), pid };
      const { start, end } = made.mapping;
      for (let region = start >> REGION_BITS; region <= end >> REGION_BITS; region++)
        append(this.byRegion, region, made);
      return made;
    });
    noted.pids.add(pid);
    noted.pid = pid;
  }
}

const indexes = new BoundedCache<readonly CodeNote[], NoteIndex>(1);

function notedAt(address: bigint): Noted[] {
  const notes = mappedCode();
  return indexes.get(notes, () => new NoteIndex(notes)).at(address);
}

function frameOf(noted: Noted, address: bigint, isReturn: boolean): StackFrame {
  const { pid, mapping } = noted;
  const fileOffset = address - mapping.start + mapping.member('offset');
  const back = isReturn ? 1n : 0n;
  const file = fileOf(mapping, pid);
  const inside = file?.code.loadedAddressOf(fileOffset - back);
  if (!file || inside === undefined)
    return { kind: 'file', file: { path: mapping.path, buildId: '' }, offset: fileOffset, isReturn };
  // The address of the sigreturn stub follows no call.
  return frameIn(file, inside + back, isReturn && !rulesAt(noted, address)?.isSignalFrame);
}

function rulesAt({ pid, mapping }: Noted, address: bigint): Rules | undefined {
  const code = fileOf(mapping, pid)?.code;
  const linked = code?.addressOf(address - mapping.start + mapping.member('offset'));
  return linked === undefined ? undefined : ifReadable(() => code?.rulesAt(linked));
}

/** Whether the next address of the stack is that of an interrupted instruction, and so follows no call. */
function hasInterrupted(noted: Noted, address: bigint): boolean {
  const { isSignalFrame = false, isInjected = false } = rulesAt(noted, address) ?? {};
  return isSignalFrame || isInjected;
}

/**
 * The frames that the address may be: several if different code has been there, and none if no stack has passed
 * through its mapping. With `pid`, only what was noted of that process counts.
 */
export function notedFrames(address: bigint, isReturn: boolean, pid?: number): StackFrame[] {
  return notedMappings(address, pid).map((noted) => frameOf(noted, address, isReturn));
}

/** One mapping for each file and offset that the address may be. */
export function notedMappings(address: bigint, pid?: number): Noted[] {
  const candidates = notedAt(address).filter((noted) => pid === undefined || noted.pids.has(pid));
  const keyOf = ({ mapping }: Noted): string => `${mapping.start - mapping.member('offset')} ${mapping.key}`;
  return [...new Map(candidates.map((noted) => [keyOf(noted), noted])).values()];
}

/** How far the address is into its function, by the call-frame information of the file at `path`. */
export function notedFunctionOffset(address: bigint, isReturn: boolean, path: string): bigint | undefined {
  const noted = notedAt(address).find(({ mapping }) => mapping.path === path);
  if (!noted) return undefined;
  const { pid, mapping } = noted;
  const back = isReturn ? 1n : 0n;
  const code = fileOf(mapping, pid)?.code;
  const linked = code?.addressOf(address - back - mapping.start + mapping.member('offset'));
  const start = linked === undefined ? undefined : code?.functionStartOf(linked);
  return linked === undefined || start === undefined ? undefined : linked + back - start;
}

/** `notedFrames` for each address of a stack, the innermost first. */
export function notedStack(addresses: readonly bigint[]): StackFrame[][] {
  return addresses.map((address, depth) => {
    const inner = addresses[depth - 1];
    const isReturn = depth > 0 && !notedAt(inner).some((noted) => hasInterrupted(noted, inner));
    return notedFrames(address, isReturn);
  });
}
