// Finds which sites run the same code, though the linker gave each a copy, so that it is compiled once.
import { remembered } from '../../../../support/base/collections';
import { effectsOf } from '../../../../model/plan/effects';
import { MicroField, MicroOp, isJump, microOpIn, microSuccessors } from '../../../../model/plan/micro';
import { Plan, runsCode } from '../../../../model/plan/plan';
import { INSTRUCTIONS } from '../../../../model/program/instructions';
import { Operation } from '../../../../model/program/program';

export interface Shape {
  readonly id: number;
  /**
   * The start of the first copy, which the interpreter also runs for the others. Absent for a site that runs no code.
   */
  readonly start?: number;
  readonly exceptionMask: number;
  /** It has no call and no loop, so the cost of compiling it is linear in its length. */
  readonly isStraight: boolean;
}

const MAX_LENGTH = 1000;

function jumpTarget({ op, operand }: Operation, index: number): number | undefined {
  if (op !== 'Micro') return INSTRUCTIONS[op].operand === 'label' ? Number(operand) : undefined;
  const micro = microOpIn(operand);
  return isJump(micro) && micro !== MicroOp.Call ? microSuccessors(operand, index).at(-1) : undefined;
}

const isCall = ({ op, operand }: Operation): boolean =>
  op === 'Call' || (op === 'Micro' && microOpIn(operand) === MicroOp.Call);

/**
 * The handler as text, with labels relative to its start. Undefined if it is long, or jumps to code before its start.
 */
function describe(code: readonly Operation[], start: number): { text: string; isStraight: boolean } | undefined {
  const parts: string[] = [];
  let [furthest, isStraight] = [start, true];
  for (let index = start; index < start + MAX_LENGTH; index++) {
    const { op, operand } = code[index];
    const target = jumpTarget(code[index], index);
    if (target !== undefined && target < start) return undefined;
    const shift = op === 'Micro' ? BigInt(MicroField.target) : 0n;
    parts.push(`${op} ${target === undefined ? operand : operand - (BigInt(start) << shift)}`);
    furthest = Math.max(furthest, target ?? 0);
    isStraight &&= !isCall(code[index]) && (target ?? Infinity) > index;
    if (index >= furthest && effectsOf(code[index]).endsFlow) return { text: parts.join(), isStraight };
  }
  return undefined;
}

/** The shape of each site. A stack trace shows where in the code it was made, so with `hasTraces` copies stay apart. */
export function shapesOf(plan: Plan, hasTraces: boolean): Shape[] {
  const [byText, byStart] = [new Map<string, Shape>(), new Map<string, Shape>()];
  const shared = (text: string, shape: Omit<Shape, 'id'>): Shape =>
    remembered(byText, text, () => ({ id: byText.size, ...shape }));
  return plan.sites.map((site) => {
    if (!runsCode(site)) return shared('', { exceptionMask: 0, isStraight: true });
    const { start, place } = site;
    const { exceptionMask } = plan.places[place].settings;
    return remembered(byStart, `${exceptionMask} ${start}`, () => {
      const { text, isStraight = false } = describe(plan.code, start) ?? {};
      const identity = hasTraces ? start : (text ?? start);
      return shared(`${exceptionMask} ${identity}`, { start, exceptionMask, isStraight });
    });
  });
}
