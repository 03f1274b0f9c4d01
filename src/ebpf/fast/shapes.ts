// Finds the handlers that may take the fast form, and which of them are the same.
import { remembered } from '../../base/collections';
import { Plan } from '../../plan/plan';
import { runsCode } from '../../plan/roles';
import { INSTRUCTIONS } from '../../program/instructions';
import { Operation } from '../../program/program';

/** A handler that only jumps forward. Its labels count from its start. */
export interface Shape {
  readonly id: number;
  readonly code: readonly Operation[];
  readonly exceptionMask: number;
}

const MAX_LENGTH = 1000;

function forwardCode({ code, settings }: Plan, start: number): Operation[] | undefined {
  const handler: Operation[] = [];
  let furthest = start;
  let jumps = 0;
  for (let index = start; index < start + MAX_LENGTH; index++) {
    const { op, operand } = code[index];
    const hasLabel = INSTRUCTIONS[op].operand === 'label';
    if (hasLabel && (operand <= index || ++jumps > settings.jmpMax)) return undefined;
    if (hasLabel) furthest = Math.max(furthest, Number(operand));
    handler.push({ op, operand: hasLabel ? operand - BigInt(start) : operand });
    if (INSTRUCTIONS[op].effects.endsFlow && !hasLabel && index >= furthest) return handler;
  }
  return undefined;
}

/** The shape of each site of the plan that has one. */
export function shapesOf(plan: Plan): (Shape | undefined)[] {
  const byCode = new Map<string, Shape>();
  const byStart = new Map<string, Shape | undefined>();

  const shared = (code: readonly Operation[], exceptionMask: number): Shape => {
    const key = `${exceptionMask} ${code.map(({ op, operand }) => `${op} ${operand}`).join(' ')}`;
    return remembered(byCode, key, () => ({ id: byCode.size, code, exceptionMask }));
  };
  return plan.sites.map((site) => {
    const { place, start } = site;
    if (!runsCode(site)) return shared([{ op: 'Abort', operand: 0n }], 0);
    const { exceptionMask } = plan.places[place].settings;
    return remembered(byStart, `${exceptionMask} ${start}`, () => {
      const code = forwardCode(plan, start);
      return code && shared(code, exceptionMask);
    });
  });
}
