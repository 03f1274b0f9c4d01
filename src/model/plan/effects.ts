// The effects of linked code: those in the tables, and those that depend on an operand.
import { DATA_BASE } from '../program/data-layout';
import { Effects } from '../program/effects';
import { INSTRUCTIONS } from '../program/instructions';
import { Operation } from '../program/program';
import { registerNumbered } from '../../arch/x86/registers';
import { MICRO_EFFECTS, MicroField, isJump, microOpIn } from './micro';
import { leadingTo } from './reach';

/** Microcode reaches the data area only through a constant address or after `Lock`, so the operand shows every use. */
function microEffects(operand: bigint): Effects {
  const op = microOpIn(operand);
  const constant = Number(operand >> BigInt(MicroField.n));
  const namesArea = !isJump(op) && constant >= DATA_BASE && constant < 2 * DATA_BASE;
  return namesArea ? { ...MICRO_EFFECTS[op], usesDataArea: true } : MICRO_EFFECTS[op];
}

export function effectsOf({ op, operand }: Operation): Effects {
  const { operand: kind, effects } = INSTRUCTIONS[op];
  if (kind === 'micro') return microEffects(operand);
  if (kind !== 'register') return effects;
  // The agent has the general registers, and can read the SSE ones and the base of fs.
  const register = registerNumbered(Number(operand));
  const isReadable = register?.name.startsWith('xmm') || register?.name === 'fs_base';
  const isAtHand = register?.kind === 'general' || (isReadable && !effects.writesRegisters);
  return isAtHand ? effects : { ...effects, asksTracer: 'often' };
}

export function hasEffect(code: readonly Operation[], effect: Exclude<keyof Effects, 'asksTracer'>): boolean {
  return code.some((operation) => effectsOf(operation)[effect]);
}

/** The instructions from which a hit can come to one whose effects pass the test. */
export function leadingToEffect(code: readonly Operation[], test: (effects: Effects) => boolean): ReadonlySet<number> {
  return leadingTo(
    code,
    [...code.keys()].filter((index) => test(effectsOf(code[index]))),
  );
}
