// `dynamic:n`, which needs nothing from its module, and the instructions that name it.
import { Plan } from '../plan/plan';
import { BoundPlace } from '../program/binding';
import { DiagnosticError } from '../program/diagnostic';
import { INSTRUCTIONS } from '../program/instructions';
import { Program } from '../program/program';

export function dynamicPlace({ length }: { readonly length: number }): Omit<BoundPlace, 'probe' | 'values'> {
  const sites = [{ role: 'hit', address: 0n, bytes: new Uint8Array() }] as const;
  return { name: `dynamic:${length}`, address: 0n, length, sites };
}

/** Gives `arm` and `disarm` the place of the probe that they name. */
export function withWatchpointPlaces(plan: Plan, { probes }: Program): Plan {
  if (!probes.some(({ location }) => location.kind === 'dynamicWatchpoint')) return plan;
  const places = new Map(plan.places.map(({ probe }, place) => [BigInt(probe), BigInt(place)]));
  const code = plan.code.map((instruction) => {
    const { op, operand, at } = instruction;
    if (INSTRUCTIONS[op].operand !== 'watchpoint') return instruction;
    const place = places.get(operand);
    if (place !== undefined) return { op, operand: place, at };
    const message = `the watchpoint "${probes[Number(operand)].label}" is not among the probes that are applied`;
    throw new DiagnosticError([{ severity: 'error', at, message, hint: 'ask for its group or type too' }]);
  });
  return { ...plan, code };
}
