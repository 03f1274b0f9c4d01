// From the name in a location to the functions that it means.
import { isGlob } from '../../../support/base/glob';
import { demangle } from '../../../binary/elf/demangle';
import { ElfSymbol } from '../../../binary/elf/symbols';
import { limitPlaces, limitWildcards } from '../checks';
import { BindError } from '../problem';
import { FindContext, FoundPlace, refusedPlace } from './finder';
import { explainIfunc } from './ifunc';
import { noteMatches } from './kept-modules';
import { lacksSymbols, unknownSymbol } from './unknown-symbol';

/** Makes the place for one function, under this name. */
export type PlaceMaker = (name: string, address: bigint) => FoundPlace;

function fullName({ name, version, hiddenVersion }: ElfSymbol): string {
  return (demangle(name) ?? name) + (hiddenVersion ? `@${version}` : '');
}

function matchedPlaces(glob: string, { module, options }: FindContext, make: PlaceMaker): FoundPlace[] {
  limitWildcards(module);
  const matches = module.symbols.functionsMatching(glob);
  if (matches.length === 0) {
    throw new BindError(`no function of ${module.file.path} matches "${glob}"`, lacksSymbols(module));
  }
  limitPlaces(matches.length, glob, options.maxProbes);
  noteMatches(matches.length);
  const placeOf = (symbol: ElfSymbol): FoundPlace => {
    const name = fullName(symbol);
    if (symbol.kind !== 'ifunc') return make(name, symbol.address);
    const { message, hint } = explainIfunc(module, symbol);
    return refusedPlace(name, symbol.address, 'EXCLUDED REGION', `${message}; ${hint}`);
  };
  return matches.map((symbol) => ({ byWildcard: true, ...placeOf(symbol) }));
}

/** A place for each function that has this name or, if none has, matches it as a glob. */
export function functionPlaces(text: string, context: FindContext, make: PlaceMaker): FoundPlace[] {
  const { module } = context;
  const named = module.symbols.named(text);
  if (named.length === 0) {
    if (isGlob(text)) return matchedPlaces(text, context, make);
    throw unknownSymbol(module, text);
  }
  const functions = named.filter((symbol) => module.symbols.isFunction(symbol));
  if (functions.length === 0) {
    const cause = `${text} is data, not code; to see who uses it, add "watchpoint = rw"`;
    return [refusedPlace(text, named[0].address, 'INVALID OFFSET', cause)];
  }
  const ifunc = functions.find(({ kind }) => kind === 'ifunc');
  if (ifunc) throw explainIfunc(module, ifunc);
  // Overloads need their parameters to be told apart.
  return functions.map((symbol) => make(functions.length > 1 ? fullName(symbol) : text, symbol.address));
}
