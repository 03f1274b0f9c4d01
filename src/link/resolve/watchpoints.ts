// Watchpoints in any type of module: what a debug register can watch, and `dynamic:n`.
import { hex } from '../../support/base/words';
import { Watchpoint, Plan } from '../../model/plan/plan';
import { Refusal, BoundPlace } from '../../model/program/binding';
import { DiagnosticError } from '../../model/program/diagnostic';
import { INSTRUCTIONS } from '../../model/program/instructions';
import { WATCH_LENGTHS } from '../../model/program/operands';
import { Program } from '../../model/program/program';

export function invalidRange(cause: string): Refusal {
  return { status: 'WATCHPOINT RANGE INVALID', cause };
}

export function rangeRefusal({ address, length, access }: Omit<Watchpoint, 'kind'>): Refusal | undefined {
  if (length < 1) return invalidRange('the range is empty; write it as first:last, both included');
  if (access === 'x' && length !== 1) return invalidRange('an "x" watchpoint takes the first byte of one instruction');
  if (!WATCH_LENGTHS.includes(length)) {
    return invalidRange(
      `a debug register watches 1, 2, 4 or 8 bytes, not ${length}; write a range of one of these as first:last`,
    );
  }
  if (address % BigInt(length) !== 0n)
    return invalidRange(`${length} bytes must start at a multiple of ${length}, unlike ${hex(address)}`);
  return undefined;
}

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
