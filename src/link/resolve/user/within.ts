// `within = func`: the sites that tell when a thread enters and leaves it, in the module or in another file.
import fs from 'node:fs';
import { remembered } from '../../../support/base/collections';
import { isGlob } from '../../../support/base/glob';
import { fingerprintOf } from '../../../binary/elf/fingerprint';
import { identityOf, sameInode } from '../../../model/plan/file-identity';
import { BoundSite, Companion, MAX_COMPANIONS } from '../../../model/program/binding';
import { withinText, Within } from '../../../model/program/program';
import { BindError } from '../problem';
import { Body } from './body';
import { findPlaces } from './dispatch';
import { Exits } from './exits';
import { FindContext, FoundPlace } from './finder';
import { locateUserModule } from './locate';
import { UserModule } from './module';
import { sitesAt } from './return';

function sitesOfFunction(module: UserModule, { name, address, refusal }: FoundPlace): BoundSite[] {
  const body = Body.at(module, address);
  if (refusal || !body || !module.startsFunction(address)) {
    throw new BindError(refusal?.cause ?? `no function starts at ${name}`);
  }
  if (module.isGo(address)) throw new BindError(`${name} is Go code, whose stack moves, so "within" cannot follow it`);
  // With no returns found there are no `leave` sites. The scope then ends when its return address is overwritten.
  const { obstacle, own } = new Exits(module, body, address);
  return [...sitesAt(module, 'enter', [body.instructionAt(address)]), ...sitesAt(module, 'leave', obstacle ? [] : own)];
}

function sitesIn(func: string, context: FindContext): BoundSite[] {
  const places = findPlaces({ kind: 'instruction', address: { symbol: func, offset: 0n } }, context);
  const called = places.filter(({ instance }) => !instance?.isInlined);
  const hint = 'name a function that calls it';
  if (called.length === 0) throw new BindError(`${func} is inlined everywhere, so it is never on the stack`, hint);
  if (called.length < places.length) context.warn(`${func} is also inlined, and hits there are not within it`, hint);
  const usable = called.filter(({ refusal }) => !refusal);
  return (usable.length > 0 ? usable : called).flatMap((place) => sitesOfFunction(context.module, place));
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
