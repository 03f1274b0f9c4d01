// Microcode's registers and its two memories: the hit's work memory, and the shared data area.
import { NEAR_BYTES } from '../../../../link/jit/micro-meanings';
import { MICRO_REGISTERS, MicroField } from '../../../../model/plan/micro';
import { PlannedData, areaSizeOf } from '../../../../model/plan/plan';
import { DATA_BASE, MAX_SPAN } from '../../../../model/program/data-layout';
import { Assembly, Memory, R0, R8, Reg, at } from '../asm/assembly';
import { OPERAND } from '../interpreter/stepper';
import { Target } from '../machine';
import { SCRATCH } from '../scratch';

/** Points at microcode's registers. `MicroState` follows them, and then the work memory. */
const MICRO = R8;

const REGISTERS_SIZE = MICRO_REGISTERS * 8;
const field = (index: number): Memory => at(MICRO, REGISTERS_SIZE + index * 8);

export const MicroState = {
  /** The `Locks` that the hit holds, and those that its site needs. */
  held: field(0),
  siteLocks: field(1),
  /** Set by a step in the sleepable loop, which cannot take the locks itself. */
  wantsLocks: field(2),
  stepsLeft: field(3),
  /** While a hit waits: since when, for the lock at which offset, and how many holders it has found on its own CPU. */
  waitingSince: field(4),
  awaited: field(5),
  interrupted: field(6),
  hasSucceeded: field(7),
  /** The offset of the place's list of constants. */
  constants: field(8),
} as const;

const WORK = REGISTERS_SIZE + Object.keys(MicroState).length * 8;
/** Loops read whole words, and a string is measured with its NUL. */
const SLACK = 16;

export function microSize({ workSize, span }: PlannedData): number {
  return WORK + workSize + Math.max(span, NEAR_BYTES) + SLACK;
}

export function dataOf({ plan, maps }: Target): PlannedData & { readonly map: number } {
  if (!plan.data || maps.data === undefined) throw new Error('microcode needs a data area');
  return { ...plan.data, map: maps.data };
}

export function pointAtMicro(asm: Assembly, target: Target): void {
  asm.set(MICRO, SCRATCH, '+=', target.scratch.micro);
}

export function numbered(register: number): Memory {
  return at(MICRO, register * 8);
}

/** A word of `Claim`. Leaves its address in `via`. */
export function claimed(asm: Assembly, target: Target, claim: number, via: Reg): Memory {
  asm.set(via, MICRO, '+=', WORK + dataOf(target).claims + claim);
  return at(via);
}

/** An address in the work memory. The result's offset may be too large for one instruction. */
export function inWork(address: number): Memory {
  return at(MICRO, WORK + address);
}

/** The register that a field of the operand names. Leaves its address in `via`. */
export function named(asm: Assembly, name: keyof typeof MicroField, via: Reg): Memory {
  asm.set(via, OPERAND, '>>=', MicroField[name] - 3, '&=', (MICRO_REGISTERS - 1) * 8, '+=', MICRO);
  return at(via);
}

/** Turns a microcode address into a pointer with `span` bytes after it, or ends the hit. Clobbers R0. */
export function locate(asm: Assembly, target: Target, address: Reg): void {
  const data = dataOf(target);
  const { workSize, map } = data;
  const inArea = (): void => {
    asm.compute(address, '-=', DATA_BASE);
    asm.when(address, '>', areaSizeOf(data) - MAX_SPAN, () => asm.return(1));
    asm.mapValue(R0, map);
    asm.compute(address, '+=', R0);
  };
  asm.when(address, '<=', workSize, () => asm.compute(address, '+=', MICRO, '+=', WORK), inArea);
}
