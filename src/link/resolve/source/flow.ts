// Which instruction of a function can follow which.
import { remembered } from '../../../support/base/collections';
import { DebugInfo } from '../../../binary/dwarf/debug-info';
import { Scope } from '../../../binary/dwarf/scope';
import { Decoded, fallsThrough, sweep } from '../../../arch/x86/decode';
import { effectsOf, mnemonicOf } from '../../../arch/x86/effects';

export interface Step extends Decoded {
  readonly bytes: Uint8Array;
}

const UNLINKED_JUMP = 5;

const flows = new WeakMap<Scope, FunctionFlow>();

export class FunctionFlow {
  private readonly steps = new Map<bigint, Step>();
  /** Code that no direct jump leads to: the cases of a switch, and exception handlers. */
  private readonly indirectTargets: bigint[];
  /** Where control can start. */
  readonly roots: readonly bigint[];
  /** For each register, the addresses at which it may have changed. */
  private readonly clobbered = new Map<string, Set<bigint>>();

  static of(info: DebugInfo, scope: Scope): FunctionFlow {
    const { outermost } = scope;
    return remembered(flows, outermost, () => new FunctionFlow(info, outermost));
  }

  private constructor(
    private readonly info: DebugInfo,
    private readonly func: Scope,
  ) {
    for (const range of func.ranges) {
      const code = info.code(range) ?? Buffer.alloc(0);
      sweep(code, range.start, info.wordBits, (decoded) => {
        const at = Number(decoded.address - range.start);
        this.steps.set(decoded.address, { ...decoded, bytes: code.subarray(at, at + decoded.length) });
      });
    }
    const steps = [...this.steps.values()];
    const entered = new Set([func.entry, ...steps.map(({ target }) => target)]);
    this.indirectTargets = [];
    for (const step of steps) {
      if (!entered.has(step.address)) {
        if (this.isPadding(step)) continue;
        this.indirectTargets.push(step.address);
      }
      if (fallsThrough(step)) entered.add(step.address + BigInt(step.length));
    }
    const hasSwitch = steps.some(({ flow }) => flow === 'indirectJump');
    this.roots = [func.ranges[0].start, ...(hasSwitch ? [] : this.indirectTargets)];
  }

  /** 32-bit code is padded with instructions that move a register to itself. */
  private isPadding(step: Step): boolean {
    if (['nop', 'xchg', 'int3'].includes(this.mnemonic(step))) return true;
    return this.info.wordBits === 32 && /^8d(76|7426|b6|b426|bf|bc27)0+$/.test(Buffer.from(step.bytes).toString('hex'));
  }

  at(address: bigint): Step | undefined {
    return this.steps.get(address);
  }

  mnemonic(step: Step): string {
    return mnemonicOf(step.bytes, this.info.wordBits);
  }

  successors(address: bigint): readonly bigint[] {
    const step = this.steps.get(address);
    if (!step) return [];
    if (step.flow === 'indirectJump') return this.indirectTargets;
    const after = address + BigInt(step.length);
    // In a kernel module, a jump to the kernel's return thunk is not filled in yet.
    if (step.flow === 'jump' && step.target === after && step.length === UNLINKED_JUMP && this.info.relocatable)
      return [];
    const next = fallsThrough(step) ? [after] : [];
    return step.flow !== 'call' && step.target !== undefined ? [...next, step.target] : next;
  }

  /** The addresses that control reaches from `starts`, which are among them, without going on from any of `stops`. */
  reach(starts: Iterable<bigint>, stops: ReadonlySet<bigint> = new Set()): Set<bigint> {
    const reached = new Set(starts);
    for (const address of reached) {
      if (!stops.has(address)) for (const next of this.successors(address)) reached.add(next);
    }
    return reached;
  }

  /** Whether an argument register surely holds there what it did when the function was entered. */
  keeps(register: string, address: bigint): boolean {
    if (address === this.func.entry) return true;
    const changes = ({ flow, bytes }: Step): boolean =>
      flow === 'call' ||
      effectsOf(bytes, this.info.wordBits).some(({ to }) => to.kind === 'register' && to.name === register);
    let clobbered = this.clobbered.get(register);
    if (!clobbered) {
      const afterChanges = [...this.steps.values()].filter(changes).flatMap((step) => this.successors(step.address));
      clobbered = this.reach([...afterChanges, ...this.roots.slice(1)]);
      this.clobbered.set(register, clobbered);
    }
    return this.steps.has(address) && !clobbered.has(address);
  }
}
