// A function that leaves by a tail call which cannot be followed is seen to return in its callers: it gets a site after
// each call that may lead to it. The return address is never changed, so the target runs as it would without them.
import { remembered } from '../../../support/base/collections';
import { BoundSite, Companion, SiteRole } from '../../../model/program/binding';
import { Decoded } from '../../../arch/x86/decode';
import { BindOptions } from '../interface';
import { listed } from '../problem';
import { Found } from './branches';
import { CallerFiles } from './caller-files';
import { CallerSearch, Callers } from './callers';
import { FindContext, FoundPlace } from './finder';
import { UserModule } from './module';
import { sitesAt } from './return';

/** Each site takes time to attach and to remove. */
const MAX_CALLS = 32768;
/** A call by a pointer passes two sites for each function that it may lead to. */
const MAX_POINTED_TO = 64;

const NO_POINTER_CALL = 'its address is taken, but no call by a pointer was found';

/** The calls that a function may return to. */
interface Returns {
  readonly calls: ReadonlyMap<CallerSearch, Callers['calls']>;
  /** Why there may be others. */
  gap?: string;
}

/** The sites of one call: if it is sure to enter the function, and if it is not. */
type CallSites = Readonly<Record<'certain' | 'uncertain', readonly BoundSite[]>>;

function countOf({ calls }: Returns): number {
  return [...calls.values()].reduce((sum, { size }) => sum + size, 0);
}

export class AfterCalls {
  private readonly own: CallerSearch;
  private readonly files: CallerFiles;
  private readonly returns = new Map<bigint, Returns>();
  private readonly sites = new Map<Found, CallSites | undefined>();
  /** Several calls may share a jump through a table, which needs only one site for each function. */
  private readonly discards = new Map<CallerSearch, Map<bigint, BoundSite>>();
  private readonly pointedTo = new Map<Found, number>();
  private callsLeft = MAX_CALLS;

  /** Files that get sites are added to `companions`. */
  constructor(
    private readonly module: UserModule,
    name: string,
    options: BindOptions,
    companions: Companion[],
  ) {
    this.own = new CallerSearch(module);
    this.files = new CallerFiles(module, name, options, companions);
  }

  close(): void {
    this.files.close();
  }

  /** The places, with the sites in their callers. If not all calls can be watched, the least called functions' are. */
  addTo(places: readonly FoundPlace[], { warn }: FindContext): FoundPlace[] {
    const wanting = places
      .filter(({ returnsElsewhere }) => returnsElsewhere)
      .map((place) => ({ place, returns: remembered(this.returns, place.address, () => this.find(place.address)) }))
      .map((each) => ({ ...each, count: countOf(each.returns) }));
    const completed = new Map<FoundPlace, FoundPlace>();
    for (const { place, returns, count } of wanting.sort((a, b) => a.count - b.count)) {
      const fits = count <= this.callsLeft;
      const { sites, gap } = fits
        ? this.watch(returns)
        : { sites: [], gap: `its ${count} calls are too many to watch` };
      if (fits) this.callsLeft -= count;
      completed.set(place, { ...place, sites: [...place.sites, ...sites] });
      const escapes = place.sites.filter(({ role }) => role === 'escape');
      const warnOf = (cause: string, hint: string): void => {
        const jumps = listed(escapes.map(({ address }) => this.module.describe(address)));
        warn(`${place.name} may miss returns after the tail call at ${jumps}: ${cause}`, hint);
      };
      if (escapes.length === 0 || place.byWildcard) continue;
      if (place.forks)
        warnOf(
          'it calls fork, and the kernel engine neither sees nor counts the return in the child',
          'use --engine process',
        );
      if (gap !== undefined)
        warnOf(gap, 'they count as missed; probe the return of the function that it calls, or use --fast-returns');
    }
    return places.map((place) => completed.get(place) ?? place);
  }

  private find(address: bigint): Returns {
    const { module, own } = this;
    if (module.isGo(address)) return { calls: new Map(), gap: 'calls in Go code are not watched' };
    const offsetTable = module.offsetTable();
    const inModule = own.callersOf([address], []);
    const names = offsetTable.namesAt(address);
    const allNames = [...inModule.entries].flatMap((entry) => offsetTable.namesAt(entry));
    const isTaken = own.takesAddress(inModule, allNames);
    const searches = allNames.length > 0 || isTaken ? this.files.searches() : [];
    const found = new Map([[own, inModule]]);
    for (const search of searches) found.set(search, search.callersOf([], names, allNames));

    const returns: Returns = { calls: new Map([...found].map(([search, { calls }]) => [search, calls])) };
    if (isTaken || [...found].some(([search, callers]) => search !== own && search.takesAddress(callers, allNames))) {
      const gap = this.addPointerCalls(found);
      // Code with no PLT gets the address of each export that it calls, which says nothing of pointers.
      if (gap !== NO_POINTER_CALL || own.takesAddress(inModule, [])) returns.gap = gap;
    }
    if (allNames.length > 0 && module.dynamic().isLibrary && !this.files.program()) {
      returns.gap ??= 'the programs that call it are not known';
    }
    if (countOf(returns) === 0) returns.gap ??= 'no call of it was found';
    return returns;
  }

  /** Says why some such calls may be lacking. */
  private addPointerCalls(found: ReadonlyMap<CallerSearch, Callers>): string | undefined {
    let gap: string | undefined;
    let isAnyFound = false;
    for (const [search, callers] of found) {
      const more = search.pointerCallsOf(callers);
      if (more.isGuess) gap ??= 'its address is taken, and only the likely calls by a pointer are watched';
      for (const call of more.calls) {
        isAnyFound = true;
        if (callers.calls.has(call)) continue;
        const count = (this.pointedTo.get(call) ?? 0) + 1;
        this.pointedTo.set(call, count);
        if (count <= MAX_POINTED_TO) callers.calls.set(call, false);
        else gap = 'too many probed functions share its calls by a pointer';
      }
    }
    return gap ?? (isAnyFound ? undefined : NO_POINTER_CALL);
  }

  private watch(returns: Returns): { sites: BoundSite[]; gap?: string } {
    const sites = new Set<BoundSite>();
    let { gap } = returns;
    for (const [search, calls] of returns.calls) {
      for (const [call, isCertain] of calls) {
        const both = remembered(this.sites, call, () => this.sitesOf(search, call));
        if (!both) gap ??= `the call at ${search.module.describe(call.instruction.address)} cannot be watched`;
        for (const site of both?.[isCertain ? 'certain' : 'uncertain'] ?? []) sites.add(site);
      }
    }
    return { sites: [...sites], gap };
  }

  private sitesOf(search: CallerSearch, found: Found): CallSites | undefined {
    const watched = search.watcher.watch(found);
    if (!watched) return undefined;
    const inFile = search === this.own ? {} : { companion: this.files.companionOf(search) };
    const siteAt = (role: SiteRole, instruction: Decoded): BoundSite => ({
      ...sitesAt(search.module, role, [instruction])[0],
      ...inFile,
    });
    const known = remembered(this.discards, search, () => new Map<bigint, BoundSite>());
    const discardAt = (each: Decoded): BoundSite => remembered(known, each.address, () => siteAt('discard', each));
    const certain = [siteAt('afterCall', watched.after), ...watched.bypasses.map(discardAt)];
    // A call that is sure to enter the function replaces any old frame there.
    return { certain, uncertain: [...certain, discardAt(watched.call)] };
  }
}
