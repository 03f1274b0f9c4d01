// Decides which declared variables can be sharded, and so avoid the data area's lock: see docs/internals/microcode.md.
import {
  accessesFrom,
  canBeSharded,
  chooseSharing,
  isChange,
  sharingByUse,
  variableOf,
  withSharing,
} from '../../link/jit/sharing';
import { variableUseOf } from '../../link/microcode/microcode';
import { Locks, MicroOp, microOpIn } from '../../model/plan/micro';
import { Access, Plan, Site, VariableUse } from '../../model/plan/plan';
import { leadingTo } from '../../model/plan/reach';
import { BoundProgram } from '../../model/program/binding';
import { DataShape } from '../../model/program/data';
import { Sharing } from '../../model/program/data-layout';
import { Sharding, fitShards, layOutShards } from '../../model/program/kernel-shards';
import { Operation } from '../../model/program/program';
import { onlineCpus } from '../../support/system/kernel';

interface Unit {
  readonly bound: BoundProgram;
  readonly plan: Plan;
}

function runsBesideProbes({ trigger }: Site): boolean {
  return trigger.kind !== 'host' || !['begin', 'end', 'error'].includes(trigger.event.kind);
}

function accessesBesideProbes(host?: Plan): Access[] {
  if (!host) return [];
  const starts = host.sites.filter(runsBesideProbes).map(({ start }) => start);
  return accessesFrom(host, starts);
}

/** A number that probes only read is `fixed`, unless a timer or a procfs file can set it. */
function withFixed({ declarations }: DataShape, sharing: readonly Sharing[], host?: Plan): Sharing[] {
  const changing = new Set(accessesBesideProbes(host).filter(isChange).map(variableOf));
  return declarations.map(({ keys, value }, variable) => {
    const isFixed = keys.length === 0 && value === 'number' && !changing.has(variable);
    const shared = sharing.at(variable) ?? 'locked';
    return shared === 'constant' && isFixed ? 'fixed' : shared;
  });
}

function fit(shape: DataShape, sharing: Sharing[], plans: readonly Plan[], host?: Plan): Sharding | undefined {
  if (!plans.every(canBeSharded)) return undefined;
  const sharding = fitShards(shape, withFixed(shape, sharing, host), onlineCpus().length);
  const keepsOrder = accessesBesideProbes(host).some((access) => sharing.at(variableOf(access)) === 'sum');
  return sharding && { ...sharding, keepsOrder };
}

/** For a foreground run, whose plans are the only ones that will ever use the area. */
export function shardingFor(shape: DataShape, plans: readonly Plan[], host?: Plan): Sharding | undefined {
  return fit(shape, chooseSharing(plans, host), plans, host);
}

function usesIn({ bound: { program } }: Unit): VariableUse[] {
  return program.code.flatMap((operation, index) => variableUseOf(operation, program.code.at(index + 1)) ?? []);
}

function hasSitesForAllProbes({ bound, plan }: Unit): boolean {
  return new Set(plan.sites.map(({ place }) => plan.places[place].probe)).size === bound.program.probes.length;
}

/** Every handler of the source counts, since a later build of a file may give places to probes that have none now. */
function lastingSharing({ declarations }: DataShape, units: readonly Unit[], host?: Plan): Sharing[] {
  const plans = units.map(({ plan }) => plan);
  const linked = units.every(hasSitesForAllProbes) ? chooseSharing(plans, host) : [];
  return sharingByUse(declarations, units.flatMap(usesIn)).map((shared, variable) =>
    linked.at(variable) === 'thread' ? 'thread' : shared,
  );
}

export function insertedSharding(shape: DataShape, units: readonly Unit[], host?: Plan): Sharding | undefined {
  const plans = units.map(({ plan }) => plan);
  return units.length === 0 ? undefined : fit(shape, lastingSharing(shape, units, host), plans, host);
}

/** A variable keeps its sharing if the added handlers leave it alone, or use it in the same way. */
export function mergedSharding(sharding: Sharding, added: Unit): Sharding {
  const shape = added.bound.program.data;
  if (!shape) return sharding;
  const used = new Set(usesIn(added).map(variableOf));
  const wanted = withFixed(shape, lastingSharing(shape, [added]));
  const agrees = (shared: Sharing, variable: number): boolean => {
    // With two number keys, the two files might put the thread id in different ones.
    const numberKeys = shape.declarations[variable].keys.filter((key) => key === 'number').length;
    return shared === wanted[variable] && (shared !== 'thread' || numberKeys === 1);
  };
  const sharing = sharding.sharing.map((shared, variable) =>
    !used.has(variable) || agrees(shared, variable) ? shared : 'locked',
  );
  return { ...sharding, sharing };
}

/** Adds `Locks.steady` to the sites that can print. Paths after an exception, which all print, are ignored. */
function withSteadyPrinting(plan: Plan): Plan {
  const code = plan.code.map((each): Operation => (each.op === 'Sx' ? { op: 'Nop', operand: 0n } : each));
  const prints = ({ op, operand }: Operation): boolean => op === 'Micro' && microOpIn(operand) === MicroOp.Emit;
  const emits = [...code.keys()].filter((index) => prints(code[index]));
  const printing = leadingTo(code, emits);
  const sites = plan.sites.map(({ locks = 0, ...site }, index) =>
    locks & Locks.shard && printing.has(site.start) ? { ...site, locks: locks | Locks.steady } : plan.sites[index],
  );
  return { ...plan, sites };
}

/** The plan with the microcode for these shards. */
export function sharded(plan: Plan, sharding?: Sharding): Plan {
  if (!sharding || !plan.data?.accesses.length) return plan;
  const result = withSharing(plan, sharding.sharing, layOutShards(plan.data.shape, sharding));
  return sharding.keepsOrder ? withSteadyPrinting(result) : result;
}
