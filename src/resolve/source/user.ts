// Source locations and `push $expr` in a user module.
import { isGlob } from '../../base/glob';
import { DebugInfo } from '../../dwarf/debug-info';
import { Location, VariableExpression } from '../../program/program';
import { limitPlaces } from '../checks';
import { addressFetch, dataAddress } from '../user/address';
import { FindContext, FoundPlace } from '../user/finder';
import { instructionPlace } from '../user/instruction';
import { UserModule } from '../user/module';
import { returnPlace, warnOfEscapes } from '../user/return';
import { aboutCopies, copiesOf, isUnconventional, needsSource, returnOfInlined, sourcePoints } from './functions';
import { NamedPoint } from './points';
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

/** A plain name also means the function's copies, unless an `opcode` says that it is about one instruction. */
function withCopies(func: string, isReturn: boolean, context: FindContext, bySymbol: () => FoundPlace[]): FoundPlace[] {
  const { module } = context;
  const hasSymbol = module.symbols.named(func).length > 0;
  const isImported = !hasSymbol && module.symbols.imports.some(({ name }) => name === func);
  // The C library's headers wrap some of its functions in inline ones of the same name.
  const info = isImported ? undefined : module.source.ifAtHand();
  const copies = info ? copiesOf(info, func) : [];
  if (!info || copies.length === 0) return bySymbol();
  const onlyInlined = !hasSymbol && copies.every(({ instance }) => instance.isInlined);
  if (isReturn && onlyInlined) throw returnOfInlined(func, copies);
  const leavesCopies = isReturn || (context.statesOpcode && !onlyInlined);
  const places = hasSymbol || leavesCopies ? bySymbol() : [];
  const others = copies.filter((copy) => !places.some(({ address }) => address === copy.address));
  if (!leavesCopies) return [...places, ...others.map((copy) => placeAt(info, { ...copy, name: func }, module))];
  if (others.length > 0) {
    context.warn(aboutCopies(func, others), isReturn ? undefined : 'to probe those too, write "opcode = any"');
  }
  return places;
}

/** `bySymbol` gives the places that are known without debug information. */
export function withSourcePlaces(location: Location, context: FindContext, bySymbol: () => FoundPlace[]): FoundPlace[] {
  const { module, options } = context;
  if (needsSource(location)) {
    const info = module.source.required();
    const points = sourcePoints(info, location, options.sourceDir, context.warn);
    limitPlaces(points.length, points[0].name, options.maxProbes);
    const func = location.kind === 'instruction' ? location.address.symbol : location.func;
    const byWildcard = isGlob(func ?? '');
    if (location.kind !== 'return') return points.map((point) => ({ ...placeAt(info, point, module), byWildcard }));
    const places = points.map(({ name, address }) => ({
      ...returnPlace(context, `${name}%return`, address),
      byWildcard,
    }));
    warnOfEscapes(places, context);
    return places;
  }
  if (location.kind === 'return') return withCopies(location.func, true, context, bySymbol);
  if (location.kind !== 'instruction' || location.address.symbol === undefined || location.address.offset !== 0n) {
    return bySymbol();
  }
  return withCopies(location.address.symbol, false, context, bySymbol);
}

export function variableValue(expression: VariableExpression, place: FoundPlace, { module }: FindContext): Value {
  return userVariables(module).value(expression, place);
}
