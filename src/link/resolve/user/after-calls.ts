// A function that leaves by a tail call which cannot be followed is seen to return in its callers: it gets a site after
// each call that may lead to it. The return address is never changed, so the target runs as it would without them.
import { remembered } from '../../../support/base/collections';
import { BoundSite, Companion } from '../../../model/program/binding';
import { BindOptions } from '../interface';
import { listed } from '../problem';
import { CallerFiles } from './caller-files';
import { Call, CallerSearch, Callers } from './callers';
import { FindContext, FoundPlace } from './finder';
import { UserModule } from './module';
import { sitesAt } from './return';

/** Each site takes time to attach and to remove. */
const MAX_CALLS_OF_FUNCTION = 2048;
const MAX_CALLS = 32768;
/** A call by a pointer passes two sites for each function that it may lead to. */
const MAX_POINTED_TO = 64;

const TOO_MANY_POINTERS = 'too many calls by a pointer may lead to it';

interface Watched {
  readonly calls: Map<CallerSearch, Callers['calls']>;
  /** Why some callers have no sites. */
  gap?: string;
}

export class AfterCalls {
  private readonly own: CallerSearch;
  private readonly files: CallerFiles;
  private readonly watched = new Map<bigint, Watched>();
  private readonly sites = new Map<Call, Record<'certain' | 'uncertain', BoundSite[]>>();
  private callsLeft = MAX_CALLS;
  private readonly pointedTo = new Map<Call, number>();

  /** Files that get sites are added to `companions`. */
  constructor(
    private readonly module: UserModule,
    name: string,
    private readonly options: BindOptions,
    companions: Companion[],
  ) {
    this.own = new CallerSearch(module);
    this.files = new CallerFiles(module, name, options, companions);
  }

  close(): void {
    this.files.close();
  }

  /** The place with the sites in its callers. */
  addTo(place: FoundPlace, { warn }: FindContext): FoundPlace {
    const watched = remembered(this.watched, place.address, () => this.find(place.address));
    const all = [...watched.calls].flatMap(([search, calls]) => [...calls].map((call) => [search, ...call] as const));
    const taken = all.slice(0, Math.min(MAX_CALLS_OF_FUNCTION, this.callsLeft));
    this.callsLeft -= taken.length;
    const gap = taken.length < all.length ? `only ${taken.length} of its ${all.length} calls are watched` : watched.gap;
    const escapes = place.sites.filter(({ role }) => role === 'escape');
    if (gap !== undefined && escapes.length > 0 && !place.byWildcard) {
      const jumps = listed(escapes.map(({ address }) => this.module.describe(address)));
      warn(
        `${place.name} may miss returns after the tail call at ${jumps}: ${gap}`,
        'they count as missed; probe the return of the function that it calls, or use --fast-returns',
      );
    }
    // Several calls may share a jump through a table.
    const sites = new Map(
      taken.flatMap((each) => this.sitesOf(...each)).map((site) => [`${site.companion} ${site.address} ${site.role}`, site]),
    );
    return { ...place, sites: [...place.sites, ...sites.values()] };
  }

  private find(address: bigint): Watched {
    const { module, own } = this;
    const offsetTable = module.offsetTable();
    const inModule = own.callersOf([address], []);
    const names = offsetTable.namesAt(address);
    const allNames = [...inModule.entries].flatMap((entry) => offsetTable.namesAt(entry));
    const isTaken = own.takesAddress(inModule, allNames);
    const searches = allNames.length > 0 || isTaken ? this.files.searches() : [];
    const found = new Map([[own, inModule]]);
    for (const search of searches) found.set(search, search.callersOf([], names, allNames));

    const watched: Watched = { calls: new Map([...found].map(([search, { calls }]) => [search, calls])) };
    if (isTaken || [...found].some(([search, callers]) => search !== own && search.takesAddress(callers, allNames))) {
      this.addPointerCalls(found, watched);
    }
    if ([...found.values()].some(({ isWhole }) => !isWhole)) watched.gap ??= 'one of its calls can have no site after it';
    if (allNames.length > 0 && module.dynamic().isLibrary && this.options.executable === undefined) {
      watched.gap ??= 'the programs that call it are not known';
    }
    if ([...watched.calls.values()].every(({ size }) => size === 0)) watched.gap ??= 'no call of it was found';
    return watched;
  }

  private addPointerCalls(found: ReadonlyMap<CallerSearch, Callers>, watched: Watched): void {
    const outcomes = [...found].map(([search, callers]) => ({ calls: callers.calls, more: search.pointerCallsOf(callers) }));
    for (const { calls, more } of outcomes) {
      if (!more) watched.gap = TOO_MANY_POINTERS;
      for (const call of more?.filter((each) => !calls.has(each)) ?? []) {
        const count = (this.pointedTo.get(call) ?? 0) + 1;
        this.pointedTo.set(call, count);
        if (count <= MAX_POINTED_TO) calls.set(call, false);
        else watched.gap = TOO_MANY_POINTERS;
      }
    }
    // Code with no PLT gets the address of each export that it calls, which says nothing of pointers.
    const inModule = found.get(this.own);
    if (outcomes.every(({ more }) => more?.length === 0) && inModule && this.own.takesAddress(inModule, [])) {
      watched.gap ??= 'its address is taken, but no call by a pointer was found';
    }
  }

  private sitesOf(search: CallerSearch, call: Call, isCertain: boolean): BoundSite[] {
    const both = remembered(this.sites, call, () => {
      const companion = search === this.own ? undefined : this.files.companionOf(search);
      const inFile = (sites: BoundSite[]): BoundSite[] =>
        companion === undefined ? sites : sites.map((site) => ({ ...site, companion }));
      const { module } = search;
      const certain = inFile([...sitesAt(module, 'afterCall', [call.after]), ...sitesAt(module, 'discard', call.bypasses)]);
      return { certain, uncertain: [...certain, ...inFile(sitesAt(module, 'discard', [call.instruction]))] };
    });
    // A call that is sure to enter the function replaces any old frame there.
    return isCertain ? both.certain : both.uncertain;
  }
}
