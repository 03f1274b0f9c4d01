// `symbol`, `symbol+n`, `symbol%return`, wildcards and addresses.
import { isGlob } from '../../../support/base/glob';
import { didYouMean } from '../../../support/base/nearest';
import { hex } from '../../../support/base/words';
import { Address, Location } from '../../../model/program/location';
import { Probe } from '../../../model/program/program';
import { ENDBR_LENGTH, FTRACE_LENGTH, ftraceSiteIn } from '../../../arch/x86/kernel-entry';
import { limitWildcards } from '../checks';
import { BindError, listed, mayLookForHint } from '../problem';
import { FoundPlace } from './found';
import { KernelImage } from './image';
import { instructionAt, instructionAtAddress, offsetName } from './instruction';
import { loadedModuleSymbols } from './running';
import { KernelSymbol, isFunction } from './symbols';

/** What a location that needs no debug information names; undefined for the others. */
export function plainAddress(location: Location): Address | undefined {
  if (location.kind === 'instruction' && location.file === undefined) return location.address;
  if (location.kind === 'return' && location.file === undefined) return { symbol: location.func, offset: 0n };
  return undefined;
}

export function unknownSymbol(image: KernelImage, name: string): BindError {
  const missing = `${image.title} has no symbol "${name}"`;
  if (!mayLookForHint(image)) return new BindError(missing);
  const clones = image.symbols.matching(`${name}.*`).filter(isFunction);
  if (clones.length > 0) {
    const names = listed([...new Set(clones.map((clone) => `"${clone.name}"`))]);
    return new BindError(missing, `the compiler left only ${names}, whose arguments may differ`);
  }
  const owner = loadedModuleSymbols().find((symbol) => symbol.name === name)?.module;
  if (owner !== undefined)
    return new BindError(missing, `a module has it: write "modtype = kmod" and "name = ${owner}"`);
  const fallback = 'it may have been inlined; "dprobes --funcs" lists the functions';
  return new BindError(missing, didYouMean(name, image.symbols.names()) ?? fallback);
}

/** The kernel probes no function that it was told not to trace, and those have no ftrace call. */
export function isTraceable(image: KernelImage, { address }: KernelSymbol): boolean {
  if (image.hidden !== undefined) return true;
  if (image.whyExcluded?.(address) !== undefined) return false;
  const code = image.hasFtrace ? image.code(address, ENDBR_LENGTH + FTRACE_LENGTH) : undefined;
  return code === undefined || ftraceSiteIn(code) !== undefined;
}

/** The functions that a wildcard stands for, by address; of several names for one function, the first. */
export function functionsMatching(image: KernelImage, glob: string): KernelSymbol[] {
  const matches = image.symbols.matching(glob).filter(isFunction);
  return matches.filter(
    (func, index) =>
      (image.hidden !== undefined || func.address !== matches[index - 1]?.address) && isTraceable(image, func),
  );
}

function symbolsFor(image: KernelImage, name: string): KernelSymbol[] {
  if (isGlob(name)) {
    limitWildcards(image);
    const matches = functionsMatching(image, name);
    if (matches.length > 0) return matches;
    throw new BindError(`no function of ${image.title} that can be probed matches "${name}"`);
  }
  const named = image.symbols.named(name);
  if (named.length === 0) throw unknownSymbol(image, name);
  return named.some(({ isCode }) => isCode) ? named.filter(({ isCode }) => isCode) : named.slice(0, 1);
}

export function findFunctions(image: KernelImage, probe: Probe, { symbol, offset }: Address): FoundPlace[] {
  if (symbol === undefined) {
    if (image.hidden !== undefined) throw new BindError(image.hidden);
    const number = BigInt.asUintN(64, offset);
    return [
      instructionAtAddress(image, probe, { name: hex(number), address: BigInt.asUintN(64, image.origin + number) }),
    ];
  }
  const suffix = probe.location.kind === 'return' ? '%return' : '';
  const symbols = symbolsFor(image, symbol);
  const byWildcard = isGlob(symbol);
  return symbols.map((func) => {
    const name = byWildcard ? offsetName(func.name, offset) + suffix : probe.locationText;
    return { ...instructionAt(image, probe, { name, func, offset }), byWildcard };
  });
}
