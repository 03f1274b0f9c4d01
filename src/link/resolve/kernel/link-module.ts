// Fits a program to a kernel module that may be loaded, installed or neither.
import { append, lazy } from '../../../support/base/collections';
import { Plan } from '../../../model/plan/plan';
import { BoundPlace, BoundProgram } from '../../../model/program/binding';
import { DiagnosticError, Diagnostics } from '../../../model/program/diagnostic';
import { Program } from '../../../model/program/program';
import { isModuleLoaded } from '../../../support/system/kernel';
import { isClock } from '../clock';
import { op } from '../fetch';
import { LinkOptions } from '../interface';
import { OtherBuildError } from '../problem';
import { symbolFetches } from '../uses';
import { ModulePlaces, resolveInModule } from './bind-module';
import { addressIn } from './data';
import { lackingValue, throwErrors } from './found';
import { plainAddress } from './functions';
import { loadedBuildId } from './loaded-module';
import { localModule } from './locate';
import { isModulePath } from './module-path';
import { symbolUsers, symbolValueAdder, withSymbolsAsValues } from './module-symbols';
import { planOf } from './plan';
import { visibleKernel } from './running';
import { checkName } from './symbols';

/** Whether the program names its module and places only by name, and so can be applied to any build of the module. */
function fitsAnyBuild({ module, probes }: Program): boolean {
  const isNamed = probes.every(({ location }) => isClock(location) || plainAddress(location)?.symbol !== undefined);
  return isNamed && !isModulePath(module.name);
}

function boundPlaces({ binding }: BoundProgram, probes: readonly number[]): ModulePlaces | undefined {
  const all = new Map<number, BoundPlace[]>();
  for (const place of binding.places) if (place.refusal || place.sites.length > 0) append(all, place.probe, place);
  if (!probes.every((probe) => all.has(probe))) return undefined;
  return { places: new Map(probes.map((probe) => [probe, all.get(probe) ?? []])), symbols: [...binding.symbols] };
}

/** The binding's own places if they are complete and for this build; else those of the module on this machine. */
function placesFor(bound: BoundProgram, options: LinkOptions, diagnostics: Diagnostics): ModulePlaces {
  const { program, binding } = bound;
  const { name, buildId } = binding;
  const local = lazy(() => localModule(name));
  const byName = fitsAnyBuild(program);
  const present = isModuleLoaded(name) ? loadedBuildId(name) : byName ? local()?.buildId : undefined;
  const isOther = (id?: string): boolean => Boolean(id && buildId && id !== buildId);
  const known = isOther(present) ? undefined : boundPlaces(bound, options.probes);
  if (known && !lackingValue(program, [...known.places.values()].flat())) return known;
  if (!byName && isOther(present ?? local()?.buildId)) {
    throw new OtherBuildError(
      `the module ${name} of this machine is another build than the probes were built for; build them again from its own .ko`,
    );
  }
  return known && !local() ? known : resolveInModule(program, name, local(), { ...options, diagnostics });
}

export function linkModule(bound: BoundProgram, options: LinkOptions): Plan {
  const { program, binding } = bound;
  const name = checkName(binding.name);
  const diagnostics = new Diagnostics();
  const resolved = placesFor(bound, options, diagnostics);
  throwErrors(diagnostics);
  const lacking = lackingValue(program, [...resolved.places.values()].flat());
  if (lacking) {
    const message = `this needs the type information (BTF) of ${name}, as built for the running kernel`;
    const hint = 'load or install the module first, or use "push arg"';
    throw new DiagnosticError([{ severity: 'error', at: lacking.at, message, hint }]);
  }

  const kernel = lazy(visibleKernel);
  const applied = [...resolved.places.values()].flat().filter(({ refusal }) => !refusal);
  const usersOf = symbolUsers(program, applied);
  const symbols = symbolFetches(program, diagnostics, (symbol, index) => {
    const known = resolved.symbols.at(index) ?? [];
    return known.length > 0 || usersOf(index).length === 0 ? known : [op('Push', addressIn(kernel(), symbol))];
  });
  throwErrors(diagnostics);
  const addSymbols = symbolValueAdder(program, symbols);
  return planOf({
    program: withSymbolsAsValues(program),
    name,
    places: new Map([...resolved.places].map(([probe, places]) => [probe, places.map(addSymbols)])),
    symbols: [],
    verifyOpcodes: options.verifyOpcodes && binding.verifyOpcodes,
  });
}
