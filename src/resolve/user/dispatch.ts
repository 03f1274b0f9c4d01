// Each kind of location and of value has a file of its own, and one line here.
import { Location, Program } from '../../program/program';
import { clockPlace, isClock } from '../clock';
import { dynamicPlace } from '../dynamic-watchpoint';
import { elapsedValue } from '../elapsed';
import { BindError } from '../problem';
import { needsSource, plainName } from '../source/locations';
import { variableValue, withSourcePlaces } from '../source/user';
import { ValueUse } from '../uses';
import { ValueCode, argumentValue, resultValue } from './convention';
import { FindContext, FoundPlace } from './finder';
import { findInstruction } from './instruction';
import { findReturn } from './return';
import { findUsdt } from './usdt';
import { findWatchpoint } from './watchpoint';

function findBySymbols(location: Location, context: FindContext): FoundPlace[] {
  if (location.kind === 'instruction') return findInstruction(location, context);
  if (location.kind === 'return') return findReturn(location, context);
  if (location.kind === 'usdt') return findUsdt(location, context);
  if (location.kind === 'watchpoint') return findWatchpoint(location, context);
  if (location.kind === 'dynamicWatchpoint') return [dynamicPlace(location)];
  if (isClock(location)) return [clockPlace(location)];
  throw new BindError(`a ${location.kind} location is not in a user module`, 'it takes "modtype = kernel"');
}

export function findPlaces(location: Location, context: FindContext): FoundPlace[] {
  const bySymbols = (): FoundPlace[] => findBySymbols(location, context);
  const usesSource = needsSource(location) || (plainName(location) !== undefined && context.module.source.ifAtHand());
  return usesSource ? withSourcePlaces(location, context, bySymbols) : bySymbols();
}

export function valueAt(use: ValueUse, place: FoundPlace, program: Program, context: FindContext): ValueCode {
  if (use.op === 'PushArg') return argumentValue(use.operand, place, context.module);
  if (use.op === 'PushRetval') return resultValue(place, context.module);
  if (use.op === 'PushElapsed') return elapsedValue(place.name, place.isReturn ?? false, context.module.file.wordBits);
  return variableValue(program.expressions[use.operand], place, context);
}
