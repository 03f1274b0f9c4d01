// Prepares the plans of one run for the agent: shards their variables, and compiles the handlers of their jumps.
import { DataArea } from '../data-area';
import { RunOptions } from '../engine';
import { namesOf } from '../../output/report/report';
import { COMPILE_BUDGET, Compiler } from '../../link/jit/compile';
import { PLACE_COUNTERS } from '../../link/jit/counters';
import { canBeSharded, chooseSharing, withSharing } from '../../link/jit/sharing';
import { hasEffect } from '../../model/plan/effects';
import { Place, Plan, runsCode } from '../../model/plan/plan';
import { Sharing } from '../../model/program/data-layout';
import { startTickClock } from './agent-ring';
import { SharedMemory } from './shared-memory';
import { ProbedInstruction } from './sites';
import { Surveyed } from './survey';

const CODE_ALIGNMENT = 16;
/** `OwnCounts` in native/vm/hit.h. */
const ABORTS_COUNTER = 1;

export interface Programs {
  readonly plans: readonly Plan[];
  readonly area?: DataArea;
  readonly isAreaInTarget: boolean;
  readonly slowPath?: string;
  /** For each of the unit's sites the offset of its handler, or 0 if it is interpreted; and then the code. */
  codeOf(unit: number): Buffer;
  /** A handler that the trampoline runs without calling the agent, if this instruction can have one. */
  lightCodeOf(probed: ProbedInstruction): Buffer | undefined;
}

/** Empty if the variables are not sharded. */
function sharingFor(plans: readonly Plan[], area?: DataArea, host?: Plan): Sharing[] {
  const fits = (plan: Plan): boolean => canBeSharded(plan) && plan.module.wordBits === 64;
  return area && area.shardCount > 0 && plans.every(fits) ? chooseSharing(plans, host) : [];
}

function joinCode(handlers: readonly (Buffer | undefined)[]): Buffer {
  const offsets = new Map<Buffer | undefined, number>([[undefined, 0]]);
  let size = 8 * handlers.length;
  for (const code of handlers) {
    if (!code || offsets.has(code)) continue;
    size += -size & (CODE_ALIGNMENT - 1);
    offsets.set(code, size);
    size += code.length;
  }
  const whole = Buffer.alloc(size);
  for (const [code, offset] of offsets) code?.copy(whole, offset);
  handlers.forEach((code, site) => whole.writeUInt32LE(offsets.get(code) ?? 0, 8 * site));
  return whole;
}

export function compilePrograms(
  request: {
    plans: readonly Plan[];
    area?: DataArea;
    host?: Plan;
    options: Pick<RunOptions, 'maxRate' | 'shortRecords'>;
  },
  modules: readonly Surveyed[],
  shared: SharedMemory,
): Programs {
  const jumped = new Set(
    modules.flatMap(({ instructions, reasons }) => instructions.filter((probed) => !reasons.has(probed))),
  );
  const { area, host } = request;
  const isAreaInTarget = jumped.size > 0 && request.plans.some(({ code }) => hasEffect(code, 'usesDataArea'));
  const sharing = isAreaInTarget ? sharingFor(request.plans, area, host) : [];
  area?.share(sharing);
  const plans = sharing.length > 0 ? request.plans.map((plan) => withSharing(plan, sharing)) : request.plans;
  const isShort = request.options.shortRecords === true && startTickClock();
  const compilers = plans.map((plan, unit) => new Compiler(plan, shared.counterLayoutOf(unit), sharing, isShort));
  const handlers = plans.map(({ sites }) => Array<Buffer | undefined>(sites.length).fill(undefined));
  const interpreted = new Set<Place>();
  for (const { unit, index, place } of [...jumped].flatMap(({ sites }) => sites).filter(runsCode)) {
    handlers[unit][index] = compilers[unit].handlerOf(plans[unit].sites[index]);
    if (!handlers[unit][index]) interpreted.add(plans[unit].places[place]);
  }
  const cause = `a run compiles at most ${COMPILE_BUDGET} instructions of a module's handlers; probe fewer places`;
  return {
    plans,
    area,
    isAreaInTarget,
    slowPath:
      interpreted.size > 0 ? `the handlers of ${namesOf([...interpreted])} are interpreted: ${cause}` : undefined,
    codeOf: (unit) => joinCode(handlers[unit]),
    lightCodeOf(probed) {
      if (!jumped.has(probed) || probed.sites.length > 1 || request.options.maxRate !== undefined) return undefined;
      const [{ unit, index, place }] = probed.sites;
      const abortsAt = shared.units[unit].ownCountsAt + 8 * (PLACE_COUNTERS * place + ABORTS_COUNTER);
      return compilers[unit].lightHandlerOf(plans[unit].sites[index], abortsAt);
    },
  };
}
