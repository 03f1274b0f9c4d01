// What a module offers to probe, for the listings.
import { DebugInfo } from '../../dwarf/debug-info';
import { readUsdtProbes } from '../../elf/usdt';
import { Location } from '../../program/program';
import type { BindOptions } from '../bind';
import { BindError } from '../problem';
import { locateUserModule } from '../user/locate';
import { findPlaces } from '../user/dispatch';
import { UserModule } from '../user/module';
import { isColdPart } from '../user/symbol-index';
import { userVariables } from './user';
import { ValueSite, VariableBinder } from './variables';

export interface ListedEvent {
  /** As `offset` takes it. */
  readonly location: string;
  /** What a handler can push there. */
  readonly values: readonly string[];
}

export interface Catalogue {
  functions(): string[];
  events(wanted: (location: string) => boolean): ListedEvent[];
  debugInfo(): DebugInfo;
  variables(): VariableBinder;
  /** Where a probe with this location would be, in the addresses of the debug information. */
  sites(location: Location): ValueSite[];
  close(): void;
}

function userCatalogue(path: string, options: BindOptions): Catalogue {
  const module = UserModule.open(path, options);
  return {
    functions: () =>
      module.symbols.all
        .filter((symbol) => symbol.kind !== 'label' && module.symbols.isFunction(symbol) && !isColdPart(symbol))
        .map(({ name }) => name),
    events: (wanted) =>
      readUsdtProbes(module.file)
        .map((probe) => ({
          location: `usdt:${probe.provider}:${probe.name}`,
          values: probe.arguments.map((_, index) => `arg ${index + 1}`),
        }))
        .filter(({ location }) => wanted(location)),
    debugInfo: () => module.source.required(),
    variables: () => userVariables(module),
    sites(location) {
      const places = findPlaces(location, { module, options, savesAtEntry: false, warn: () => undefined });
      const usable = places.filter(({ refusal }) => !refusal);
      const [{ refusal }] = places;
      if (refusal && usable.length === 0) throw new BindError(refusal.cause);
      return usable;
    },
    close: () => module.close(),
  };
}

export function openCatalogue(name: string, options: BindOptions): Catalogue {
  const { path } = locateUserModule(name);
  if (path === undefined) throw new BindError(`${name} does not exist`);
  return userCatalogue(path, options);
}
