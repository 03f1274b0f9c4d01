// `usdt:provider:name`: every site of a statically defined probe.
import { append, remembered } from '../../../support/base/collections';
import { globMatcher, isGlob } from '../../../support/base/glob';
import { didYouMean } from '../../../support/base/nearest';
import { UsdtProbe, readUsdtProbes } from '../../../binary/elf/usdt';
import { Fetch } from '../../../model/program/binding';
import { LocationOf } from '../../../model/program/location';
import { BindError, listed } from '../problem';
import { Finder } from './finder';
import { instructionPlace } from './instruction';
import { UserModule } from './module';
import { isWideArgument, usdtArgument } from './usdt-argument';

const byModule = new WeakMap<UserModule, Map<string, UsdtProbe[]>>();

function nameOf({ provider, name }: Pick<UsdtProbe, 'provider' | 'name'>): string {
  return `usdt:${provider}:${name}`;
}

function probesByName(module: UserModule): Map<string, UsdtProbe[]> {
  return remembered(byModule, module, () => {
    const probes = new Map<string, UsdtProbe[]>();
    for (const probe of readUsdtProbes(module.file)) append(probes, nameOf(probe), probe);
    return probes;
  });
}

function argumentOf(probe: UsdtProbe, number: number, module: UserModule): Fetch {
  const text = probe.arguments.at(number - 1);
  if (text === undefined) {
    throw new BindError(`${nameOf(probe)} has no argument ${number}`, `it has ${probe.arguments.length}`);
  }
  if (!isWideArgument(text, module.file.wordBits)) return usdtArgument(text, probe, module);
  throw new BindError('this USDT argument has 64 bits, and a word only 32', `"push $arg${number}" gives both halves`);
}

function wideArgumentOf(probe: UsdtProbe, variable: string, module: UserModule): Fetch | undefined {
  const text = probe.arguments.find((_, index) => variable === `arg${index + 1}`);
  const isWide = text !== undefined && isWideArgument(text, module.file.wordBits);
  return isWide ? usdtArgument(text, probe, module) : undefined;
}

export const findUsdt: Finder<LocationOf<'usdt'>> = (location, { module }) => {
  const wanted = nameOf(location);
  const known = probesByName(module);
  const byWildcard = isGlob(wanted);
  // DTrace spells the two underscores in a name as a dash.
  const names = byWildcard
    ? [...known.keys()].filter(globMatcher(wanted))
    : [known.has(wanted) ? wanted : wanted.replaceAll('-', '__')];
  const probes = names.flatMap((name) => known.get(name) ?? []);
  if (probes.length === 0) {
    const has = known.size > 0 ? `it has ${listed([...known.keys()])}` : 'it was built with no USDT probes';
    throw new BindError(`${module.file.path} has no probe ${wanted}`, didYouMean(wanted, known.keys()) ?? has);
  }
  return probes.map((probe) => ({
    ...instructionPlace(module, nameOf(probe), probe.address),
    semaphore: probe.semaphore,
    byWildcard,
    argument: (number) => argumentOf(probe, number, module),
    wideArgument: (variable) => wideArgumentOf(probe, variable, module),
  }));
};
