// What a module offers to probe, for the listings.
import { lazy } from '../../../support/base/collections';
import { typeName } from '../../../binary/ctypes/types';
import { DebugInfo } from '../../../binary/dwarf/debug-info';
import { readableName } from '../../../binary/elf/demangle';
import { readUsdtProbes } from '../../../binary/elf/usdt';
import { Warn } from '../../../model/program/diagnostic';
import { Location, kindRow } from '../../../model/program/location';
import { limitPlaces } from '../checks';
import { BindOptions, LocatedModule } from '../interface';
import { functionsMatching } from '../kernel/functions';
import { KernelImage } from '../kernel/image';
import { kernelEvents, openImage } from '../kernel/listings';
import { moduleNamed } from '../locate';
import { BindError } from '../problem';
import { findPlaces } from '../user/dispatch';
import { UserModule } from '../user/module';
import { isColdPart } from '../user/symbol-index';
import { warnOfUnread } from '../user/unknown-symbol';
import { SourceLocation, needsSource, plainName, sourcePlaces } from './functions';
import { KernelDebug } from './kernel-debug';
import { ListedPlace, listVariables } from './listings';
import { userVariables } from './user';
import { ValueSite } from './variables';

export interface ListedEvent {
  /** As `offset` takes it. */
  readonly location: string;
  /** What a handler can push there. */
  readonly values: readonly string[];
}

export interface Catalogue {
  functions(warn?: Warn): string[];
  events(wanted: (location: string) => boolean): ListedEvent[];
  debugInfo(): DebugInfo;
  /** Each place that the location names, with its variables. */
  places(location: Location, externs: boolean): ListedPlace[];
  close(): void;
}

function isInCode(location: Location): location is SourceLocation {
  return ['instruction', 'return', 'line', 'pattern'].includes(location.kind);
}

function notInCode(): BindError {
  return new BindError('--vars takes a function or a line', '--events shows what a handler can read at an event');
}

function userCatalogue(path: string, options: BindOptions): Catalogue {
  const module = UserModule.open(path, options);
  return {
    functions(warn) {
      if (warn) warnOfUnread(module, warn);
      return module.symbols.all
        .filter((symbol) => symbol.kind !== 'label' && module.symbols.isFunction(symbol) && !isColdPart(symbol))
        .map(({ name }) => readableName(name));
    },
    events: (wanted) =>
      readUsdtProbes(module.file)
        .map((probe) => ({
          location: `usdt:${probe.provider}:${probe.name}`,
          values: probe.arguments.map((_, index) => `arg ${index + 1}`),
        }))
        .filter(({ location }) => wanted(location)),
    debugInfo: () => module.source.required(),
    places(location, externs) {
      const info = module.source.required();
      if (kindRow(location).category !== 'code') throw notInCode();
      const places = findPlaces(location, { module, options, savesAtEntry: false, warn: () => undefined });
      const usable = places.filter(({ refusal }) => !refusal);
      const [{ refusal }] = places;
      if (refusal && usable.length === 0) throw new BindError(refusal.cause);
      limitPlaces(usable.length, usable[0].name, options.maxProbes);
      return usable.map((place) => listVariables(info, userVariables(module), place, externs));
    },
    close: () => module.close(),
  };
}

/** Without debug information, BTF still names the arguments at a function's entry and return. */
function argumentsByTypes(image: KernelImage, location: SourceLocation): ListedPlace | undefined {
  const func = needsSource(location) ? undefined : plainName(location);
  const type = func === undefined ? undefined : image.types()?.function(func)?.type;
  if (func === undefined || !type) return undefined;
  return {
    location: `${func}+0`,
    address: image.symbols.addressOf(func) ?? 0n,
    variables: type.parameters().map((parameter) => ({ name: parameter.name, type: typeName(parameter.type()) })),
  };
}

function kernelCatalogue(module: LocatedModule, options: BindOptions): Catalogue {
  const image = lazy(() => openImage(module, options.symbolFile));
  const debug = (): KernelDebug => KernelDebug.of(image());
  return {
    functions: () => functionsMatching(image(), '*').map(({ name }) => name),
    events(wanted) {
      if (module.type === 'kmod')
        throw new BindError("a module's tracepoints are among the kernel's", 'use --name kernel');
      return kernelEvents()
        .filter(({ location }) => wanted(location))
        .map(({ location, fields }) => ({ location, values: fields().map(({ name }) => `$${name}`) }));
    },
    debugInfo: () => debug().info,
    places(location, externs) {
      if (!isInCode(location)) throw notInCode();
      const byTypes = debug().source.ifAtHand() ? undefined : argumentsByTypes(image(), location);
      if (byTypes) return [byTypes];
      const { info } = debug();
      const listed = (site: ValueSite): ListedPlace => listVariables(info, debug().variables(site), site, externs);
      if (location.kind === 'instruction' && location.address.symbol === undefined) {
        return [listed({ address: debug().fromImage(image().origin + location.address.offset) ?? 0n })];
      }
      const places = sourcePlaces(info, location, options.sourceDir, () => undefined);
      limitPlaces(places.length, places[0].name, options.maxProbes);
      return places.map((place) => listed({ ...place, isReturn: location.kind === 'return' }));
    },
    close: () => undefined,
  };
}

export function openCatalogue(name: string, options: BindOptions): Catalogue {
  const module = moduleNamed(name);
  if (module.type !== 'user') return kernelCatalogue(module, options);
  if (module.path === undefined) throw new BindError(`${name} does not exist`);
  return userCatalogue(module.path, options);
}
