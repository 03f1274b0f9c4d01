// `func%return`. The sites are the function's `ret` instructions: no return address is ever changed, so exceptions,
// longjmp, and runtimes that walk or move stacks see the program as it is.
import { remembered } from '../../../support/base/collections';
import { BoundSite, SiteRole } from '../../../model/program/binding';
import { Decoded } from '../../../arch/x86/decode';
import { Body } from './body';
import { Exits } from './exits';
import { FindContext, Finder, FoundPlace, refusedPlace } from './finder';
import { functionPlaces } from './functions';
import { goCodeOf } from './go';
import { instructionPlace } from './instruction';
import { UserModule } from './module';

export function sitesAt({ file }: UserModule, role: SiteRole, instructions: readonly Decoded[]): BoundSite[] {
  return instructions.map(({ address, length }) => ({
    role,
    address,
    bytes: new Uint8Array(file.bytesAt(address, length)),
  }));
}

type ExitSummary = Pick<
  Exits,
  'own' | 'shared' | 'interposable' | 'obstacle' | 'restarts' | 'reenters' | 'leaves' | 'forks'
> & {
  readonly escapes: readonly Decoded[];
  /** As `Exits.hasOtherEntries`. */
  readonly isShared: boolean;
};

/** A cache: a script's compiler asks about each function, and then the binder does. */
const summaries = new WeakMap<Body, Map<bigint, ExitSummary>>();

function exitsOf(module: UserModule, body: Body, entry: bigint): ExitSummary {
  const byEntry = remembered(summaries, body, () => new Map<bigint, ExitSummary>());
  return remembered(byEntry, entry, () => {
    const exits = new Exits(module, body, entry);
    const { own, shared, interposable, obstacle, restarts, reenters, leaves, forks } = exits;
    const isShared = obstacle === undefined && own.length > 0 && exits.hasOtherEntries();
    return {
      own,
      shared,
      interposable,
      obstacle,
      restarts,
      reenters,
      leaves,
      forks,
      escapes: [...exits.escapes.values()],
      isShared,
    };
  });
}

export function returnPlace({ module, savesAtEntry }: FindContext, name: string, entry: bigint): FoundPlace {
  const start = instructionPlace(module, name, entry);
  const body = Body.at(module, entry);
  if (start.refusal || !body) return start;
  const excluded = (why: string): FoundPlace => refusedPlace(name, entry, 'EXCLUDED REGION', why);
  if (!module.startsFunction(entry))
    return refusedPlace(name, entry, 'INVALID OFFSET', `no function starts at ${name}`);

  const exits = exitsOf(module, body, entry);
  if (exits.obstacle) return excluded(exits.obstacle);
  const { escapes, isShared } = exits;
  const hasTailCalls = exits.shared.length + escapes.length + exits.interposable.length > 0 || exits.reenters;
  if (!hasTailCalls && exits.own.length === 0) return excluded('the function never returns');
  const sitesOf = sitesAt.bind(undefined, module);
  const place = { isReturn: true, ...start };
  if (!savesAtEntry && !hasTailCalls && !isShared) return { ...place, sites: sitesOf('hit', exits.own) };

  const whyNotInGo = module.isGo(entry) ? goCodeOf(module).whyNoGoroutine(entry) : undefined;
  if (whyNotInGo) return excluded(`Go moves stacks, and this call cannot be matched with its return: ${whyNotInGo}`);
  // A Go function's site is past the check of its stack, from which alone it starts again.
  const [{ address: callStart }] = start.sites;
  if (savesAtEntry && exits.restarts && callStart === entry) {
    return excluded('it loops back to its first instruction, so its arguments there may not be those of the call');
  }
  const first = [body.instructionAt(callStart)];
  const sites = [
    ...sitesOf('escape', exits.reenters ? first : []),
    ...sitesOf('entry', first),
    ...sitesOf(isShared ? 'sharedReturn' : 'return', exits.own),
    ...sitesOf('sharedReturn', exits.shared),
    ...sitesOf('interposable', exits.interposable),
    ...sitesOf('escape', escapes),
  ];
  return { returnsElsewhere: exits.leaves, forks: exits.forks, ...place, sites };
}

export const findReturn: Finder<{ readonly func: string }> = ({ func }, context) =>
  functionPlaces(func, context, (name, address) => returnPlace(context, `${name}%return`, address));
