// Sorts declared variables by how hits use them, and gives those that need no common lock their sharded microcode.
import { append } from '../../support/base/collections';
import { Microcode } from '../microcode/microcode';
import { locksFor } from '../microcode/variables';
import { Access, Plan, Site, VariableUse, machineBits, runsCode } from '../../model/plan/plan';
import { leadingTo, reachable } from '../../model/plan/reach';
import { Declaration, declarationIn } from '../../model/program/data';
import { Sharing, layOutData } from '../../model/program/data-layout';
import { InstructionName } from '../../model/program/instructions';
import { KernelShards } from '../../model/program/kernel-shards';
import { MAX_LINKED_INSTRUCTIONS } from '../../model/program/machine';
import { COMPILE_BUDGET } from './compile';
import { lower } from './lower';
import { Machine } from './machine';

interface Use {
  readonly changes: boolean;
  /** Set if the instruction names one element, whose keys are under this many words on the stack. */
  readonly wordsAboveKeys?: number;
}

const ELEMENT_READ: Use = { changes: false, wordsAboveKeys: 0 };
const USES: Partial<Record<InstructionName, Use>> = {
  Get: ELEMENT_READ,
  Has: ELEMENT_READ,
  Filled: ELEMENT_READ,
  StatCount: ELEMENT_READ,
  StatSum: ELEMENT_READ,
  StatMin: ELEMENT_READ,
  StatMax: ELEMENT_READ,
  StatAvg: ELEMENT_READ,
  StatVariance: ELEMENT_READ,
  StatPrint: ELEMENT_READ,
  StatSprint: ELEMENT_READ,
  StatBucket: { changes: false, wordsAboveKeys: 1 },
  Size: { changes: false },
  Set: { changes: true, wordsAboveKeys: 1 },
  Bump: { changes: true, wordsAboveKeys: 1 },
  Sample: { changes: true, wordsAboveKeys: 1 },
  Delete: { changes: true, wordsAboveKeys: 0 },
};

/** Room for the routines that sharding adds. */
const MOST_ADDED_INSTRUCTIONS = MAX_LINKED_INSTRUCTIONS / 4;

export const variableOf = ({ operand }: VariableUse): number => declarationIn(operand);
const onlyAdds = ({ op, isResultUnused }: VariableUse): boolean => op === 'Sample' || (op === 'Bump' && isResultUnused);

export function accessesFrom({ code, data }: Plan, starts: Iterable<number>): Access[] {
  const reached = new Set(reachable(code, starts));
  return data?.accesses.filter(({ start }) => reached.has(start)) ?? [];
}

/** A bit for each of the access's number keys that is the thread's id. */
function threadKeys(m: Machine, { op }: Access, { keys, value }: Declaration): number {
  const above = op === 'Set' && value === 'string' ? 0 : USES[op]?.wordsAboveKeys;
  if (above === undefined) return 0;
  const isThread = keys
    .filter((key) => key === 'number')
    .map((_, depth) => m.peek(above + depth) === m.stateWord('tid'));
  return isThread.reduce((bits, each) => 2 * bits + Number(each), 0);
}

/** Of these variables, those that have one key which is the thread's id on every path to every access. */
function keyedByThread(plans: readonly Plan[], candidates: readonly number[]): number[] {
  const common = new Map(candidates.map((variable) => [variable, -1]));
  const narrow = (variable: number, bits: number): unknown => common.set(variable, (common.get(variable) ?? 0) & bits);
  let budget = COMPILE_BUDGET;
  for (const plan of plans) {
    const { shape, accesses = [] } = plan.data ?? {};
    if (!shape) continue;
    const byStart = new Map(accesses.map((access) => [access.start, access]));
    const source = {
      plan,
      locks: 0,
      areaSize: layOutData(shape).size,
      counters: { variablesAt: 0, ownCounterAt: () => 0 },
    };
    const unseen = new Set<number>();
    const handlers = plan.sites
      .filter(runsCode)
      .map(({ start, place }) => [start, plan.places[place].settings.exceptionMask]);
    for (const [start, exceptionMask] of new Map(handlers.map((each) => [each.join(), each])).values()) {
      if (budget < 0) {
        unseen.add(start);
        continue;
      }
      let seen: [variable: number, bits: number][] = [];
      const { cost, interpreted } = lower({ ...source, start, exceptionMask }, () => {
        seen = [];
        return (m) => {
          const access = byStart.get(m.index);
          if (access) seen.push([variableOf(access), threadKeys(m, access, shape.declarations[variableOf(access)])]);
        };
      });
      budget -= cost;
      for (const [variable, bits] of seen) narrow(variable, bits);
      for (const each of interpreted) unseen.add(each);
    }
    for (const access of accessesFrom(plan, unseen)) narrow(variableOf(access), 0);
  }
  return candidates.filter((variable) => common.get(variable) !== 0);
}

const usesOf = (plans: readonly Plan[]): VariableUse[] => plans.flatMap(({ data }) => data?.accesses ?? []);

export function isChange({ op }: VariableUse): boolean {
  return USES[op]?.changes !== false;
}

/** Never gives `thread`, which takes the analysis of keys in `chooseSharing`. */
export function sharingByUse(declarations: readonly Declaration[], all: readonly VariableUse[]): Sharing[] {
  const uses = new Map<number, VariableUse[]>();
  for (const use of all) append(uses, variableOf(use), use);
  return declarations.map(({ wraps }, variable): Sharing => {
    const own = uses.get(variable) ?? [];
    if (!own.some(isChange)) return 'constant';
    return own.every(onlyAdds) && !wraps ? 'sum' : 'locked';
  });
}

/** `host` is a script's host unit. It takes every lock and sums the shards, but cannot see a `thread` array. */
export function chooseSharing(plans: readonly Plan[], host?: Plan): Sharing[] {
  const declarations = plans.find(({ data }) => data)?.data?.shape.declarations ?? [];
  const sharing = sharingByUse(declarations, usesOf(plans));
  const hosts = new Set(host?.data?.accesses.map(variableOf));
  const mayBeByThread = (variable: number): boolean =>
    sharing[variable] === 'locked' && declarations[variable].keys.includes('number') && !hosts.has(variable);
  const hasThreadIds = plans.some(({ code }) => code.some(({ op }) => op === 'PushTid'));
  const candidates = hasThreadIds ? [...declarations.keys()].filter(mayBeByThread) : [];
  for (const variable of candidates.length > 0 ? keyedByThread(plans, candidates) : []) sharing[variable] = 'thread';
  return sharing;
}

export function canBeSharded({ code }: Plan): boolean {
  return code.length < MOST_ADDED_INSTRUCTIONS;
}

/**
 * The plan with the microcode for this sharing; with `shards`, for the kernel engine. A site takes all the locks that
 * it may need at its first access.
 */
export function withSharing(plan: Plan, sharing: readonly Sharing[], shards?: KernelShards): Plan {
  const { data } = plan;
  if (!data?.accesses.length) return plan;
  const code = [...plan.code];
  const programData = { ...data.shape, stringSlots: data.stringSlots, texts: [] };
  const wordBits = machineBits(plan.module);
  const microcode = new Microcode(programData, wordBits, code, (each) => code.push(each), sharing, shards);
  const startsByLocks = new Map<number, number[]>();
  for (const access of data.accesses) {
    const shared = sharing[variableOf(access)];
    if (shared !== 'locked') microcode.replace(access);
    append(startsByLocks, locksFor(shared, shards !== undefined), access.start);
  }
  microcode.placeRoutines();

  const needs = [...startsByLocks].map(([locks, starts]) => ({ locks, from: leadingTo(plan.code, starts) }));
  const locksFrom = (start: number): number =>
    needs.reduce((all, { locks, from }) => (from.has(start) ? all | locks : all), 0);
  const withLocks = (site: Site): Site => (runsCode(site) ? { ...site, locks: locksFrom(site.start) } : site);
  return { ...plan, code, sites: plan.sites.map(withLocks), data: { ...data, shards } };
}
