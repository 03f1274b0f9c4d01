// Source locations and `push $expr` in a user module.
import { DebugInfo } from '../../dwarf/debug-info';
import { Location } from '../../program/location';
import { VariableExpression } from '../../program/program';
import { limitPlaces } from '../checks';
import { addressFetch, dataAddress } from '../user/address';
import { FindContext, FoundPlace } from '../user/finder';
import { instructionPlace } from '../user/instruction';
import { UserModule } from '../user/module';
import { returnPlace, warnOfEscapes } from '../user/return';
import { hasWildcard, isUnconventional, placesWithCopies, sourcePoints } from './functions';
import { needsSource, plainName } from './locations';
import { NamedPoint } from './points';
import { typedResult } from './result';
import { Value, VariableBinder } from './variables';

export function userVariables(module: UserModule): VariableBinder {
  const { symbols } = module;
  return new VariableBinder(module.source.required(), {
    ofData: (address) => dataAddress(module, address),
    ofSymbol(symbol) {
      const isKnown = symbols.named(symbol).length > 0 || symbols.imports.some(({ name }) => name === symbol);
      return isKnown ? addressFetch({ symbol, offset: 0n }, { module, warn: () => undefined }) : undefined;
    },
  });
}

function placeAt(info: DebugInfo, point: NamedPoint, module: UserModule): FoundPlace {
  const place = { ...instructionPlace(module, point.name, point.address), instance: point.instance };
  if (!isUnconventional(info, point)) return place;
  return { ...place, argument: (number) => userVariables(module).argument(number, point).fetch };
}

/** `bySymbol` gives the places that are known without debug information. */
export function withSourcePlaces(location: Location, context: FindContext, bySymbol: () => FoundPlace[]): FoundPlace[] {
  const { module, options } = context;
  if (needsSource(location)) {
    const info = module.source.required();
    const points = sourcePoints(info, location, options.sourceDir, context.warn);
    limitPlaces(points.length, points[0].name, options.maxProbes);
    const byWildcard = hasWildcard(location);
    if (location.kind !== 'return') return points.map((point) => ({ ...placeAt(info, point, module), byWildcard }));
    const places = points.map(({ name, address }) => ({
      ...returnPlace(context, `${name}%return`, address),
      byWildcard,
    }));
    warnOfEscapes(places, context);
    return places;
  }
  const func = plainName(location);
  if (func === undefined) return bySymbol();
  const hasSymbol = module.symbols.named(func).length > 0;
  // The C library's headers wrap some of its functions in inline ones of the same name.
  const isImported = !hasSymbol && module.symbols.imports.some(({ name }) => name === func);
  const info = isImported ? undefined : module.source.ifAtHand();
  if (!info) return bySymbol();
  return placesWithCopies(info, func, {
    hasSymbol,
    isReturn: location.kind === 'return',
    statesOpcode: context.statesOpcode ?? false,
    warn: context.warn,
    bySymbol,
    atCopy: (point) => placeAt(info, point, module),
  });
}

export function variableValue(expression: VariableExpression, place: FoundPlace, { module }: FindContext): Value {
  if (place.isReturn && expression.variable === 'retval') return { fetch: typedResult(expression, place, module) };
  return userVariables(module).value(expression, place);
}
