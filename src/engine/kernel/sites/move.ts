// Moves a uprobe on a function's entry or `ret` to a nearby instruction that the kernel emulates, to save a single
// step. Control passes both or neither, and the instructions between them cannot fault and change nothing that a
// handler sees.
import { append, countUpTo, lazy, remembered } from '../../../support/base/collections';
import { SegmentFlag } from '../../../binary/elf/file';
import { readUsdtProbes } from '../../../binary/elf/usdt';
import { Breakpoint, Plan, Site } from '../../../model/plan/plan';
import { isCallerRole } from '../../../model/program/binding';
import { Body } from '../../../link/resolve/user/body';
import { UserModule } from '../../../link/resolve/user/module';
import { Stretches } from '../../../link/resolve/user/stretches';
import { Decoded } from '../../../arch/x86/decode';
import { effectsOf } from '../../../arch/x86/effects';
import { isNop, uprobeExclusion } from '../../../arch/x86/exclusions';
import { Load, harmlessLoad } from '../../../arch/x86/harmless';
import { hasShadowStacks } from './kernel-faults';
import { ModuleOf } from './modules';
import { Observed, Observer } from './observed';
import { costsStep } from './stepping';

const MOST_SKIPPED = 16;
/** This many bytes above the stack pointer are taken to be readable: they hold arguments and saved registers. */
const STACK_REACH = 256;
const WORD = 8n;

/** What the instructions between the two sites do. */
interface Skipped {
  readonly changed: ReadonlySet<string>;
  readonly stackGrowth: number;
  readonly loads: boolean;
}

interface Destination extends Skipped {
  readonly instruction: Decoded;
  /** The move is away from a function's entry, not back from a `ret`. */
  readonly isForward: boolean;
  /** As in `Breakpoint.standsFor`. */
  readonly stackShift: number;
}

/** Finds, for one file, where a uprobe could go. */
class Destinations {
  private readonly stretches: Stretches;
  private readonly usdtAddresses = lazy(() => new Set(readUsdtProbes(this.module.file).map(({ address }) => address)));

  constructor(private readonly module: UserModule) {
    this.stretches = new Stretches(module);
  }

  /** `accepts` is called before the search for jumps into the skipped code, which reads the whole file. */
  from(address: bigint, accepts: (destination: Destination) => boolean): Destination | undefined {
    const body = this.stretches.obstacle ?? this.stretches.bodyAt(address);
    if (typeof body === 'string') return undefined;
    const { instructions } = body;
    const own = countUpTo(instructions, address, (each) => each.address) - 1;
    if (instructions[own].address !== address) return undefined;
    const isForward = instructions[own].flow !== 'return';
    if (isForward && !this.module.isEntry(address)) return undefined;
    const other = isForward ? this.emulatedAfter(body, own) : this.nopBefore(body, own);
    if (other === undefined) return undefined;

    const [first, last] = isForward ? [own, other] : [other + 1, own];
    const skipped = this.effectsOf(instructions.slice(first, last));
    if (!skipped) return undefined;
    const stackShift = isForward ? skipped.stackGrowth : -skipped.stackGrowth;
    const destination = { ...skipped, instruction: instructions[other], isForward, stackShift };
    return accepts(destination) && this.stretches.runsWhole(body, Math.min(own, other), last) ? destination : undefined;
  }

  bytesOf({ address, length }: Decoded): Uint8Array {
    return new Uint8Array(this.module.file.bytesAt(address, length));
  }

  /** The first emulated instruction. The search stops at a `nop`, which may be a USDT probe or room for a hot patch. */
  private emulatedAfter({ instructions }: Body, own: number): number | undefined {
    const { wordBits } = this.module.file;
    for (const [distance, instruction] of instructions.slice(own, own + MOST_SKIPPED + 1).entries()) {
      const bytes = this.bytesOf(instruction);
      if (isNop(bytes)) return undefined;
      if (costsStep(bytes, wordBits)) continue;
      // Most kernels emulate a call without its push to the shadow stack, and the process dies at the return.
      const kills = instruction.flow === 'call' && hasShadowStacks();
      return kills || uprobeExclusion(bytes, wordBits) ? undefined : own + distance;
    }
    return undefined;
  }

  /** The last 1-byte `nop` before the `ret`. A USDT probe's is left free, for a uprobe with its semaphore. */
  private nopBefore({ instructions }: Body, own: number): number | undefined {
    const earliest = Math.max(0, own - MOST_SKIPPED);
    for (let index = own - 1; index >= earliest && instructions[index].flow === 'next'; index--) {
      const { length, address } = instructions[index];
      if (length > 1 || !isNop(this.bytesOf(instructions[index]))) continue;
      return this.usdtAddresses().has(address) ? undefined : index;
    }
    return undefined;
  }

  private isSafe(load: Load, stackGrowth: number): boolean {
    if (load.kind === 'stack') return load.offset >= stackGrowth && load.offset < stackGrowth + STACK_REACH;
    if (load.kind !== 'fixed') return true;
    const segment = this.module.file.segmentAt(load.address);
    // Code may be mapped for execution alone.
    if (!segment || segment.flags & SegmentFlag.Execute) return false;
    return load.address + WORD <= segment.address + segment.memorySize;
  }

  /** Undefined if any of the instructions can fault or writes memory. */
  private effectsOf(instructions: readonly Decoded[]): Skipped | undefined {
    const { wordBits } = this.module.file;
    const skipped = { changed: new Set(['rflags']), stackGrowth: 0, loads: false };
    for (const instruction of instructions) {
      const bytes = this.bytesOf(instruction);
      const load = harmlessLoad(bytes, instruction.address, wordBits);
      if (!load || !this.isSafe(load, skipped.stackGrowth)) return undefined;
      skipped.loads ||= load.kind !== 'none';
      for (const effect of effectsOf(bytes, wordBits)) {
        if (effect.to.kind !== 'register') return undefined;
        if (effect.to.name !== 'rsp') skipped.changed.add(effect.to.name);
        else if (effect.kind === 'add' && effect.from === 'rsp') skipped.stackGrowth -= Number(effect.amount);
        else return undefined;
      }
    }
    return skipped;
  }
}

function canTell(observed: Observed, { changed, loads, isForward }: Destination): boolean {
  const { registers, writesMemory, reachesStackTop, seesThread } = observed;
  // Past the entry, a uretprobe of any other tool or set has replaced the return address with the return trampoline.
  if (isForward && reachesStackTop) return true;
  return seesThread || (writesMemory && loads) || [...changed].some((name) => registers.has(name));
}

export interface MoveRequest {
  readonly plan: Plan;
  readonly moduleOf: ModuleOf;
  readonly observe: Observer;
  /** Places whose sites stay where they are. */
  readonly staying: ReadonlySet<number>;
  /** Addresses in the module at which other plans' handlers run, on the same variables. */
  readonly neighbours: readonly bigint[];
}

/** Sites at one address move together and pass no other site, so handlers keep their order. */
export function movedSites({ plan, moduleOf, observe, staying, neighbours }: MoveRequest): readonly Site[] {
  const keyOf = (address: bigint, companion?: number): string => `${companion} ${address}`;
  const groups = new Map<string, Site[]>();
  for (const site of plan.sites) {
    const { trigger } = site;
    if ('address' in trigger) append(groups, keyOf(trigger.address, (trigger as Breakpoint).companion), site);
  }
  const neighbouring = new Set(neighbours);
  const taken = new Set([...groups.keys(), ...neighbours.map((address) => keyOf(address))]);
  const isWatching = plan.sites.some(({ trigger }) => 'access' in trigger);
  const files = new Map<number | undefined, Destinations>();
  const moved = new Map<Site, Site>();

  for (const sites of groups.values()) {
    const triggers = sites.flatMap(({ trigger }) => (trigger.kind === 'breakpoint' ? trigger : []));
    if (triggers.length < sites.length || sites.some(({ place }) => staying.has(place))) continue;
    if (sites.some(({ role }) => isCallerRole(role))) continue;
    const [{ address, companion, bytes }] = triggers;
    if (!costsStep(bytes, plan.module.wordBits) || triggers.some(({ semaphore }) => semaphore)) continue;
    // Another plan has sites at this address, which cannot move with ours.
    if (companion === undefined && neighbouring.has(address)) continue;

    const passesAnother = (to: bigint): boolean => {
      const step = to > address ? 1n : -1n;
      for (let at = to; at !== address; at -= step) if (taken.has(keyOf(at, companion))) return true;
      return false;
    };
    const fits = (site: Site, index: number, destination: Destination): boolean =>
      // The kernel takes the word on top of the stack for the return address.
      triggers[index].isReturn ? destination.stackShift === 0 : !canTell(observe(site), destination);
    const file = remembered(files, companion, () => new Destinations(moduleOf(companion)));
    const destination = file.from(
      address,
      (each) =>
        !(isWatching && each.loads) &&
        !passesAnother(each.instruction.address) &&
        sites.every((site, index) => fits(site, index, each)),
    );
    if (!destination) continue;

    const { instruction, stackShift } = destination;
    const there = { address: instruction.address, bytes: file.bytesOf(instruction) };
    for (const [index, trigger] of triggers.entries()) {
      const fileOffset = trigger.fileOffset + instruction.address - address;
      const standsFor = trigger.standsFor ?? { address, stackShift };
      moved.set(sites[index], { ...sites[index], trigger: { standsFor, ...trigger, ...there, fileOffset } });
    }
  }
  return plan.sites.map((site) => moved.get(site) ?? site);
}
