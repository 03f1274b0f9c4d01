// Which probed instructions get a jump, and why the others keep their int3.
import { countUpTo } from '../../base/collections';
import { RunOptions } from '../../engine/engine';
import { Plan } from '../../plan/plan';
import { Body, endOf } from '../../resolve/user/body';
import { UserModule } from '../../resolve/user/module';
import { Decoded } from '../../x86/decode';
import { Slot, jumpSlot } from '../slots';
import { TracedModule, Trap } from '../traps';
import { AgentNeeds, agentNeeds } from './handlers';
import { JUMP_SIZE, Stretch, Stretches } from './stretches';

/** `Jump` in native/tracer/session/plan.h. */
export interface Jump {
  readonly address: bigint;
  readonly fileOffset: bigint;
  readonly bytes: Uint8Array;
  readonly needsKernel: boolean;
  readonly slot: Slot;
}

export interface Jumps {
  /** By rising address. */
  readonly jumps: readonly Jump[];
  /** For each trap that has none, the reason. */
  readonly reasons: ReadonlyMap<Trap, string>;
}

const IN_PLACE = 'an instruction there must run in its own place';
const CROWDED = 'another probe, which can have no jump, is in the bytes that a jump would take';

class Chooser implements Jumps {
  readonly jumps: Jump[] = [];
  readonly reasons = new Map<Trap, string>();
  private readonly stretches: Stretches;

  constructor(
    private readonly module: UserModule,
    private readonly traced: TracedModule,
    private readonly needs: readonly AgentNeeds[],
  ) {
    this.stretches = new Stretches(module);
    const { obstacle } = this.stretches;
    for (const [index, trap] of traced.traps.entries()) {
      if (trap.item.address < this.takenUpTo) continue;
      const reason = needs[index].obstacle ?? obstacle ?? this.cover(trap.item.address);
      if (reason !== undefined) this.reasons.set(trap, reason);
    }
  }

  private get takenUpTo(): bigint {
    const last = this.jumps.at(-1);
    return last ? last.address + BigInt(last.bytes.length) : 0n;
  }

  /** The jump starts at the instruction if it can, else a little before it, else where the last jump does. */
  private cover(address: bigint): string | undefined {
    const body = this.stretches.bodyAt(address);
    if (typeof body === 'string') return body;
    const { instructions } = body;
    const indexOf = (start: bigint): number => countUpTo(instructions, start, (each) => each.address) - 1;
    const last = indexOf(address);
    if (instructions[last].address !== address) return 'it lies inside another instruction';
    const { takenUpTo } = this;
    let reason: string | undefined;
    for (let first = last; first >= 0 && instructions[first].address >= takenUpTo; first--) {
      const jump = this.jumpOver(body, first, last);
      if (typeof jump !== 'string') return this.accept(jump);
      reason ??= this.canMove(instructions[last]) ? jump : IN_PLACE;
      if (endOf(instructions[last]) - instructions[first].address >= JUMP_SIZE) return reason;
    }
    const previous = this.jumps.at(-1)?.address ?? -1n;
    const longer = previous >= body.extent.start ? this.jumpOver(body, indexOf(previous), last) : reason;
    if (typeof longer !== 'object') return reason;
    this.jumps.pop();
    return this.accept(longer);
  }

  private canMove({ address, length }: Decoded): boolean {
    return jumpSlot([{ address, bytes: this.module.file.bytesAt(address, length) }]) !== undefined;
  }

  private accept(jump: Jump): undefined {
    this.jumps.push(jump);
    for (const { trap } of jump.slot.calls) this.reasons.delete(this.traced.traps[trap]);
  }

  private jumpOver(body: Body, first: number, last: number): Jump | string {
    const stretch = this.stretches.from(body, first, last);
    if (typeof stretch === 'string') return stretch;
    const { start, end, instructions } = stretch;
    const trapsUpTo = (address: bigint): number => countUpTo(this.traced.traps, address, ({ item }) => item.address);
    const [firstTrap, endTrap] = [trapsUpTo(start - 1n), trapsUpTo(end - 1n)];
    const needs = this.needs.slice(firstTrap, endTrap);
    if (needs.some(({ obstacle }) => obstacle !== undefined) || this.isWatched(stretch)) return CROWDED;

    const { file } = this.module;
    const bytes = file.bytesAt(start, end - start);
    const slot = jumpSlot(
      instructions.map(({ address, length }) => {
        const trap = trapsUpTo(address) - 1;
        const offset = Number(address - start);
        const isProbed = trap >= 0 && this.traced.traps[trap].item.address === address;
        return { address, bytes: bytes.subarray(offset, offset + length), trap: isProbed ? trap : undefined };
      }),
    );
    if (!slot) return IN_PLACE;
    if (slot.calls.length !== needs.length) return CROWDED;
    const needsKernel = needs.some((each) => each.needsKernel);
    return { address: start, fileOffset: file.fileOffsetOf(start) ?? 0n, bytes, needsKernel, slot };
  }

  private isWatched({ start, end }: Stretch): boolean {
    return this.traced.watches.some(
      ({ item }) => item.kind === 'watchpoint' && item.address > start && item.address < end,
    );
  }
}

function whyNone({ module }: TracedModule, options: RunOptions): string | undefined {
  if (options.jumps === false) return 'jumps are turned off';
  if (options.stopCpus) return '--stop-cpus needs the tracer at each hit';
  return module.wordBits === 32 ? 'a 32-bit program has no jumps' : undefined;
}

export function chooseJumps(
  traced: TracedModule,
  module: UserModule,
  plans: readonly Plan[],
  options: RunOptions,
): Jumps {
  const reason = whyNone(traced, options);
  if (reason !== undefined || traced.traps.length === 0) {
    return { jumps: [], reasons: new Map(traced.traps.map((trap) => [trap, reason ?? ''])) };
  }
  const byUnit = plans.map((plan) => agentNeeds(plan, options));
  const needs = traced.traps.map(({ sites }) => {
    const all = sites.map((site) => byUnit[site.unit](site));
    return { obstacle: all.find((each) => each.obstacle)?.obstacle, needsKernel: all.some((each) => each.needsKernel) };
  });
  const { jumps, reasons } = new Chooser(module, traced, needs);
  return { jumps, reasons };
}
