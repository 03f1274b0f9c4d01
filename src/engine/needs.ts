import { Plan, startsOf } from '../model/plan/plan';
import { reachable } from '../model/plan/reach';
import { Diagnostic } from '../model/program/diagnostic';
import { INSTRUCTIONS, Need } from '../model/program/instructions';
import { Operation } from '../model/program/program';
import { RegisterKind, registerNumbered } from '../arch/x86/registers';

const FACILITY_NEEDS: readonly Need[] = ['stopProcess', 'crashDump', 'coreDump'];

const REGISTER_NEEDS: Partial<Record<RegisterKind, Need>> = {
  float: 'floatRegisters',
  base: 'segmentBases',
  privileged: 'privilege',
};

function describe({ op, operand }: Operation): { spelling: string; needs: Need[] } {
  const { syntax, need, operand: kind } = INSTRUCTIONS[op];
  if (kind === 'facility') return { spelling: `${syntax} ${operand}`, needs: [FACILITY_NEEDS[Number(operand) - 1]] };
  const register = kind === 'register' ? registerNumbered(Number(operand)) : undefined;
  const needs = [register && REGISTER_NEEDS[register.kind], need].filter((each) => each !== undefined);
  return { spelling: register ? `${syntax}, ${register.name}` : syntax.replace(/ (u\d+)$/, ', $1'), needs };
}

/** An error for each reachable instruction that needs what the engine lacks. `whyNot` gives cause and remedy. */
export function refuseNeeds(
  plan: Plan,
  whyNot: (need: Exclude<Need, 'privilege'>) => string | undefined,
): Diagnostic[] {
  // Keyed by source position, since the linker may have copied an instruction for each place.
  const refusals = new Map<string, Diagnostic>();
  for (const index of reachable(plan.code, startsOf(plan.sites))) {
    const { at } = plan.code[index];
    const { spelling, needs } = describe(plan.code[index]);
    for (const need of needs) {
      const cause = need === 'privilege' ? 'no present kernel lets a probe do it' : whyNot(need);
      if (cause === undefined) continue;
      refusals.set(JSON.stringify(at), { severity: 'error', at, message: `"${spelling}" cannot run: ${cause}`, cause });
      break;
    }
  }
  return [...refusals.values()];
}
