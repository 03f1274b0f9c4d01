// The registers and the two memories of microcode.
import { MICRO_REGISTERS, MicroField } from '../../plan/micro';
import { PlannedData } from '../../plan/plan';
import { DATA_BASE, MAX_SPAN, layOutData } from '../../program/data-layout';
import { Assembly, Memory, R0, R8, Reg, at } from '../asm/assembly';
import { OPERAND } from '../interpreter/stepper';
import { Target } from '../machine';
import { SCRATCH } from '../scratch';

/** Points at the registers, which the rest of the state and then the hit's own memory follow. */
const MICRO = R8;

const REGISTERS_SIZE = MICRO_REGISTERS * 8;
const field = (index: number): Memory => at(MICRO, REGISTERS_SIZE + index * 8);

export const MicroState = {
  /** A Holding */
  lock: field(0),
  waitingSince: field(1),
  stepsLeft: field(2),
} as const;

export const Holding = { No: 0, Yes: 1, Wanted: 2 } as const;

const WORK = REGISTERS_SIZE + Object.keys(MicroState).length * 8;
/** Loops read whole words, and a string is measured with its NUL. */
const SLACK = 16;

export function microSize({ workSize, span }: PlannedData): number {
  return WORK + workSize + span + SLACK;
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

/** The register that a field of the operand names. Leaves its address in `via`. */
export function named(asm: Assembly, name: keyof typeof MicroField, via: Reg): Memory {
  asm.set(via, OPERAND, '>>=', MicroField[name] - 3, '&=', (MICRO_REGISTERS - 1) * 8, '+=', MICRO);
  return at(via);
}

/** Turns an address into a pointer with `span` bytes after it, or ends the hit. Goes through R0. */
export function locate(asm: Assembly, target: Target, address: Reg): void {
  const { shape, workSize, map } = dataOf(target);
  const inArea = (): void => {
    asm.compute(address, '-=', DATA_BASE);
    asm.when(address, '>', layOutData(shape).size - MAX_SPAN, () => asm.return(1));
    asm.mapValue(R0, map);
    asm.compute(address, '+=', R0);
  };
  asm.when(address, '<=', workSize, () => asm.compute(address, '+=', MICRO, '+=', WORK), inArea);
}
