// `within = func`: the sites that tell when a thread enters and leaves it, in the module or in another file.
import fs from 'node:fs';
import { remembered } from '../../../support/base/collections';
import { isGlob } from '../../../support/base/glob';
import { fingerprintOf } from '../../../binary/elf/fingerprint';
import { identityOf, sameInode } from '../../../model/plan/file-identity';
import { BoundSite, Companion, MAX_COMPANIONS, OnGoroutine } from '../../../model/program/binding';
import { withinText, Within } from '../../../model/program/program';
import { BindError } from '../problem';
import { Body } from './body';
import { findPlaces } from './dispatch';
import { Exits } from './exits';
import { FindContext, FoundPlace } from './finder';
import { goCodeOf, siteAddress } from './go';
import { instructionPlace } from './instruction';
import { locateUserModule } from './locate';
import { UserModule } from './module';
import { sitesAt } from './return';

function sitesOfFunction(module: UserModule, { name, address, refusal }: FoundPlace): BoundSite[] {
  const body = Body.at(module, address);
  if (refusal || !body || !module.startsFunction(address)) {
    throw new BindError(refusal?.cause ?? `no function starts at ${name}`);
  }
  const whyNotInGo = module.isGo(address) ? goCodeOf(module).whyNoGoroutine(address) : undefined;
  if (whyNotInGo) throw new BindError(`Go moves stacks, and "within" cannot follow ${name}: ${whyNotInGo}`);
  // With no returns found there are no `leave` sites. The scope then ends when its return address is overwritten.
  const { obstacle, own } = new Exits(module, body, address);
  const first = body.instructionAt(siteAddress(module, address));
  return [...sitesAt(module, 'enter', [first]), ...sitesAt(module, 'leave', obstacle ? [] : own)];
}

/**
 * A Go function that has recovered from a panic goes on by calling `runtime.deferreturn`. The stack pointer there is
 * not below that of any call that the panic has ended, so it serves as their `leave` site.
 */
function recoverySites(module: UserModule): BoundSite[] {
  const places = module.symbols
    .exactly('runtime.deferreturn')
    .map((each) => instructionPlace(module, each.name, each.address));
  return places.flatMap(({ sites }) => sites.map((site): BoundSite => ({ ...site, role: 'leave' })));
}

/** Set if the place has frames or a scope in Go code. Throws a BindError if only one of the two is there. */
export function goroutineOf(place: FoundPlace, module: UserModule): OnGoroutine | undefined {
  if (!module.hasGo()) return undefined;
  const { name, address, sites } = place;
  const hasFrames = module.isGo(address) && sites.some(({ role }) => role === 'entry');
  const entries = sites.filter(({ role }) => role === 'enter');
  const inGo = entries.filter((site) => site.companion === undefined && module.isGo(site.address));
  if (inGo.length === 0 && !hasFrames) return undefined;
  if (inGo.length < entries.length) {
    throw new BindError(`${name} follows a goroutine, so "within" must name only Go functions`);
  }
  if (inGo.length === 0) return { idAt: 0 };
  const go = goCodeOf(module);
  const why = go.whyNoGoroutineAt(place);
  if (why) throw new BindError(`"within" names a Go function, and the goroutine is not known at ${name}: ${why}`);
  return { idAt: go.goroutineIdOffset() };
}

function sitesIn(func: string, context: FindContext): BoundSite[] {
  const places = findPlaces({ kind: 'instruction', address: { symbol: func, offset: 0n } }, context);
  const called = places.filter(({ instance }) => !instance?.isInlined);
  const hint = 'name a function that calls it';
  if (called.length === 0) throw new BindError(`${func} is inlined everywhere, so it is never on the stack`, hint);
  if (called.length < places.length) context.warn(`${func} is also inlined, and hits there are not within it`, hint);
  const usable = called.filter(({ refusal }) => !refusal);
  const { module } = context;
  const sites = (usable.length > 0 ? usable : called).flatMap((place) => sitesOfFunction(module, place));
  return usable.some(({ address }) => module.isGo(address)) ? [...sites, ...recoverySites(module)] : sites;
}

function defines({ symbols }: UserModule, func: string): boolean {
  return (isGlob(func) ? symbols.functionsMatching(func) : symbols.named(func)).length > 0;
}

/** Finds each function once, and lists the other files that it has had to look in. */
export class Scopes {
  private readonly known = new Map<string, BoundSite[]>();

  constructor(private readonly companions: Companion[]) {}

  /** Throws a UserError. */
  sitesFor(within: Within, context: FindContext): BoundSite[] {
    return remembered(this.known, withinText(within), () => {
      const { func, module = defines(context.module, func) ? undefined : context.options.executable } = within;
      return module === undefined ? sitesIn(func, context) : this.sitesInFile(module, func, context);
    });
  }

  private sitesInFile(file: string, func: string, context: FindContext): BoundSite[] {
    const { root, running } = context.options;
    const own = context.module.file;
    const { name, path, wordBits } = locateUserModule(file, { root, running });
    if (path === undefined) throw new BindError(`${name} does not exist`, 'build it first, or correct the name');
    if (sameInode(identityOf(fs.statSync(path, { bigint: true })), identityOf(own.stats)))
      return sitesIn(func, context);
    if (wordBits !== own.wordBits) throw new BindError(`${name} is ${wordBits}-bit, and the module is not`);
    const module = UserModule.open(path, { root, running });
    try {
      const sites = sitesIn(func, { ...context, module });
      if (sites.some(({ address }) => module.isGo(address))) {
        throw new BindError(`${func} is Go code, which "within" can follow only for probes in the Go code of ${name}`);
      }
      if (!this.companions.some((each) => each.name === name)) {
        if (this.companions.length === MAX_COMPANIONS) {
          throw new BindError(`"within" names more than ${MAX_COMPANIONS} other files, the limit`);
        }
        this.companions.push({ name, buildId: fingerprintOf(module.file) });
      }
      const companion = this.companions.findIndex((each) => each.name === name);
      return sites.map((site) => ({ ...site, companion }));
    } finally {
      module.close();
    }
  }
}
