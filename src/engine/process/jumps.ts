// Which probed instructions get a jump, and why the others keep their int3.
import { countUpTo } from '../../support/base/collections';
import { RunOptions } from '../engine';
import { Plan } from '../../model/plan/plan';
import { Body, endOf } from '../../link/resolve/user/body';
import { UserModule } from '../../link/resolve/user/module';
import { JUMP_SIZE, Stretch, Stretches } from '../../link/resolve/user/stretches';
import { Decoded } from '../../arch/x86/decode';
import { AgentNeeds, agentNeeds } from './agent-needs';
import { ProbedInstruction, TracedModule } from './sites';
import { Trampoline, jumpTrampoline } from './trampolines';

/** `Jump` in native/tracer/session/plan.h. */
export interface Jump {
  readonly address: bigint;
  readonly fileOffset: bigint;
  readonly bytes: Uint8Array;
  readonly needsKernel: boolean;
  readonly trampoline: Trampoline;
}

export interface Jumps {
  /** By rising address. */
  readonly jumps: readonly Jump[];
  /** For each probed instruction that has no jump, the reason. */
  readonly reasons: ReadonlyMap<ProbedInstruction, string>;
}

const IN_PLACE = 'an instruction there must run in its own place';
const CROWDED = 'another probe, which can have no jump, is in the bytes that a jump would take';

class Chooser implements Jumps {
  readonly jumps: Jump[] = [];
  readonly reasons = new Map<ProbedInstruction, string>();
  private readonly stretches: Stretches;

  constructor(
    private readonly module: UserModule,
    private readonly traced: TracedModule,
    private readonly needs: readonly AgentNeeds[],
  ) {
    this.stretches = new Stretches(module);
    const { obstacle } = this.stretches;
    for (const [index, probed] of traced.instructions.entries()) {
      if (probed.item.address < this.takenUpTo) continue;
      const reason = needs[index].obstacle ?? obstacle ?? this.cover(probed.item.address);
      if (reason !== undefined) this.reasons.set(probed, reason);
    }
  }

  private get takenUpTo(): bigint {
    const last = this.jumps.at(-1);
    return last ? last.address + BigInt(last.bytes.length) : 0n;
  }

  /**
   * Finds a jump that covers the instruction, or gives the reason why there is none. The jump starts at the instruction
   * if it can, or else a little before it. Failing that, the previous jump is extended.
   */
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
    return jumpTrampoline([{ address, bytes: this.module.file.bytesAt(address, length) }]) !== undefined;
  }

  private accept(jump: Jump): undefined {
    this.jumps.push(jump);
    for (const { probed } of jump.trampoline.calls) this.reasons.delete(this.traced.instructions[probed]);
  }

  private jumpOver(body: Body, first: number, last: number): Jump | string {
    const stretch = this.stretches.from(body, first, last);
    if (typeof stretch === 'string') return stretch;
    const { start, end, instructions } = stretch;
    const probedUpTo = (address: bigint): number =>
      countUpTo(this.traced.instructions, address, ({ item }) => item.address);
    const needs = this.needs.slice(probedUpTo(start - 1n), probedUpTo(end - 1n));
    if (needs.some(({ obstacle }) => obstacle !== undefined) || this.isWatched(stretch)) return CROWDED;

    const { file } = this.module;
    const bytes = file.bytesAt(start, end - start);
    const trampoline = jumpTrampoline(
      instructions.map(({ address, length }) => {
        const index = probedUpTo(address) - 1;
        const offset = Number(address - start);
        const isProbed = index >= 0 && this.traced.instructions[index].item.address === address;
        return { address, bytes: bytes.subarray(offset, offset + length), probed: isProbed ? index : undefined };
      }),
    );
    if (!trampoline) return IN_PLACE;
    if (trampoline.calls.length !== needs.length) return CROWDED;
    const needsKernel = needs.some((each) => each.needsKernel);
    return { address: start, fileOffset: file.fileOffsetOf(start) ?? 0n, bytes, needsKernel, trampoline };
  }

  private isWatched({ start, end }: Stretch): boolean {
    return this.traced.watches.some(
      ({ item }) => item.kind === 'watchpoint' && item.address > start && item.address < end,
    );
  }
}

function whyNone({ module }: TracedModule, options: RunOptions): string | undefined {
  if (options.jumps === false) return 'jumps are turned off';
  if (options.jumpObstacle !== undefined) return options.jumpObstacle;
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
  if (reason !== undefined || traced.instructions.length === 0) {
    return { jumps: [], reasons: new Map(traced.instructions.map((probed) => [probed, reason ?? ''])) };
  }
  const byUnit = plans.map((plan) => agentNeeds(plan, options));
  const needs = traced.instructions.map(({ sites }) => {
    const all = sites.map((site) => byUnit[site.unit](site));
    return { obstacle: all.find((each) => each.obstacle)?.obstacle, needsKernel: all.some((each) => each.needsKernel) };
  });
  const { jumps, reasons } = new Chooser(module, traced, needs);
  return { jumps, reasons };
}
