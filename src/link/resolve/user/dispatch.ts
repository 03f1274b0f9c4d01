// Finds the places of each kind of location in a user module, and the code for each kind of value there.
import { ValueCode } from '../../../model/program/binding';
import { Location, KindIn, LocationKind, LocationOf } from '../../../model/program/location';
import { Program } from '../../../model/program/program';
import { clockPlace } from '../clock';
import { elapsedValue } from '../fetch';
import { BindError } from '../problem';
import { needsSource, plainName, SourceLocation } from '../source/functions';
import { variableValue, withSourcePlaces } from '../source/user';
import { ValueUse } from '../uses';
import { dynamicPlace } from '../watchpoints';
import { CALL_SITE, argumentValue, callSiteValue, goroutineIdValue, resultValue } from './convention';
import { FindContext, FoundPlace, Finder } from './finder';
import { checkFormula, floatValue } from './floats';
import { findInstruction } from './instruction';
import { findReturn } from './return';
import { findStubs } from './stub-places';
import { warnOfUnread } from './unknown-symbol';
import { findUsdt } from './usdt';
import { findWatchpoint } from './watchpoint';

/** Adds what debug information knows to the places that symbols give. */
function withDebugInformation<L extends SourceLocation>(findBySymbols: Finder<L> = () => []): Finder<L> {
  return (location, context) => {
    const bySymbols = (): FoundPlace[] => findBySymbols(location, context);
    const usesSource = needsSource(location) || (plainName(location) !== undefined && context.module.source.ifAtHand());
    const places = usesSource ? withSourcePlaces(location, context, bySymbols) : bySymbols();
    warnOfUnread(context.module, context.warn);
    return places;
  };
}

const FINDERS: { readonly [Kind in KindIn<'user'>]: Finder<LocationOf<Kind>> } = {
  instruction: withDebugInformation<LocationOf<'instruction'>>(findInstruction),
  return: withDebugInformation<LocationOf<'return'>>(findReturn),
  line: withDebugInformation(),
  pattern: withDebugInformation(),
  watchpoint: findWatchpoint,
  usdt: findUsdt,
  timer: (location) => [clockPlace(location)],
  profile: (location) => [clockPlace(location)],
  dynamicWatchpoint: (location) => [dynamicPlace(location)],
};

export function findPlaces(location: Location, context: FindContext): FoundPlace[] {
  const find = (FINDERS as Partial<Record<LocationKind, Finder<Location>>>)[location.kind];
  if (!find) throw new BindError(`a ${location.kind} location is not in a user module`, 'it takes "modtype = kernel"');
  return findStubs(location, context) ?? find(location, context);
}

export function valueAt(use: ValueUse, place: FoundPlace, program: Program, context: FindContext): ValueCode {
  if (use.op === 'PushArg') return argumentValue(use.operand, place, context.module);
  if (use.op === 'PushRetval') return resultValue(place, context.module);
  if (use.op === 'PushRetvalN') return resultValue(place, context.module, use.operand);
  if (use.op === 'PushGoid') return goroutineIdValue(place, context.module);
  if (use.op === 'PushElapsed') return elapsedValue(place.name, place.isReturn ?? false, context.module.file.wordBits);
  if (use.op === 'PushDouble') return floatValue('double', use.operand, place, context.module);
  if (use.op === 'PushFloat') return floatValue('float', use.operand, place, context.module);
  const expression = program.expressions[use.operand];
  if (expression.variable === CALL_SITE) return callSiteValue(place, context.module);
  const isBare = expression.path.length === 0 && !expression.takesAddress;
  const fetch = isBare ? place.wideArgument?.(expression.variable) : undefined;
  return fetch ? { fetch } : checkFormula(variableValue(expression, place, context), expression, program);
}
