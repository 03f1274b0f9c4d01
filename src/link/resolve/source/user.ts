// Source locations and `push $expr` in a user module.
import { WordBits } from '../../../support/base/words';
import { Piece } from '../../../binary/ctypes/storage';
import { CType, bare, floatTypeOf, sizeOf, typeName } from '../../../binary/ctypes/types';
import { fetchExpression } from '../../../binary/ctypes/walk';
import { DebugInfo } from '../../../binary/dwarf/debug-info';
import { typeOf } from '../../../binary/dwarf/types';
import { ValueCode, Fetch } from '../../../model/program/binding';
import { Location } from '../../../model/program/location';
import { VariableExpression } from '../../../model/program/program';
import { wordsLeftBy } from '../../../model/program/stack-effect';
import { limitPlaces } from '../checks';
import { op, pushRegister } from '../fetch';
import { followingStack } from '../go-fetch';
import { BindError } from '../problem';
import { addressFetch, dataAddress } from '../user/address';
import { requireGoRegisters, resultValue } from '../user/convention';
import { FindContext, FoundPlace } from '../user/finder';
import { floatResult } from '../user/floats';
import { goCodeOf } from '../user/go';
import { instructionPlace } from '../user/instruction';
import { UserModule } from '../user/module';
import { returnPlace } from '../user/return';
import { describedThreadLocal } from '../user/thread-local';
import { hasWildcard, isUnconventional, placesWithCopies, sourcePlaces, needsSource, plainName } from './functions';
import { locateParameter } from './go-parameters';
import { locateResult } from './go-results';
import { NamedSourcePlace, sourcePlaceAt } from './places';
import { returnedRecord } from './returned-record';
import { VariableBinder, undescribed } from './variables';

export function userVariables(module: UserModule): VariableBinder {
  const { symbols } = module;
  return new VariableBinder(module.source.required(), {
    ofData: (address) => dataAddress(module, address),
    ofThreadLocal: (offset, name) => describedThreadLocal(module, offset, name),
    ofSymbol(symbol) {
      const isKnown = symbols.named(symbol).length > 0 || symbols.imports.some(({ name }) => name === symbol);
      return isKnown ? addressFetch({ symbol, offset: 0n }, { module, warn: () => undefined }) : undefined;
    },
    ofResult(result, func) {
      const { entry: address = 0n, name } = func;
      requireGoRegisters(module, { name, address });
      return locateResult(result, func, goCodeOf(module).argumentBytes(address));
    },
    ofParameter(parameter, func) {
      const { entry = 0n } = func;
      const go = goCodeOf(module);
      return go.whyNoRegisters(entry)
        ? undefined
        : locateParameter(module.source.required(), parameter, func, go.argumentBytes(entry));
    },
    ofKeptPointer: (code, entry) => (module.isGo(entry) ? followingStack(code) : code),
  });
}

function placeAt(info: DebugInfo, source: NamedSourcePlace, module: UserModule): FoundPlace {
  const place = { ...instructionPlace(module, source.name, source.address), instance: source.instance };
  if (!isUnconventional(info, source)) return place;
  return { ...place, argument: (number) => userVariables(module).argument(number, source).fetch };
}

/** `bySymbol` gives the places that are known without debug information. */
export function withSourcePlaces(location: Location, context: FindContext, bySymbol: () => FoundPlace[]): FoundPlace[] {
  const { module, options } = context;
  if (needsSource(location)) {
    const info = module.source.required();
    const inSource = sourcePlaces(info, location, options.sourceDir, context.warn);
    limitPlaces(inSource.length, inSource[0].name, options.maxProbes);
    const byWildcard = hasWildcard(location);
    if (location.kind !== 'return') return inSource.map((source) => ({ ...placeAt(info, source, module), byWildcard }));
    return inSource.map(({ name, address }) => ({
      ...returnPlace(context, `${name}%return`, address),
      byWildcard,
    }));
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
    atCopy: (source) => placeAt(info, source, module),
  });
}

export function variableValue(expression: VariableExpression, place: FoundPlace, { module }: FindContext): ValueCode {
  const isCResult = place.isReturn && expression.variable === 'retval' && !module.isGo(place.address);
  if (!isCResult) return userVariables(module).value(expression, place);
  return (
    returnedRecord(module.source.required(), place.address, expression) ?? {
      fetch: typedResult(expression, place, module),
    }
  );
}

/** `bits` leaves one word, or for a double in 32 bits the high and then the low. */
function floatResultView(type: CType, bits: Fetch, expression: VariableExpression, wordBits: WordBits): Fetch {
  const low = [...bits, op('Xchg'), op('Ros', 1)];
  const words = wordsLeftBy(bits, wordBits) === 1 ? [bits] : [low, [...bits, op('Ros', 1)]];
  return fromWords(type, words, expression, wordBits);
}

function fromWords(type: CType, words: readonly Fetch[], expression: VariableExpression, wordBits: WordBits): Fetch {
  const pieces = words.map((value): Piece => ({ bitSize: wordBits, storage: { kind: 'value', value } }));
  return fetchExpression({ type, storage: { kind: 'pieces', pieces } }, expression, wordBits);
}

/** `push $retval`: the function's result, with its type. */
function typedResult(expression: VariableExpression, place: FoundPlace, module: UserModule): Fetch {
  const info = module.source.required();
  const { wordBits } = info;
  const func = sourcePlaceAt(info, place.address)?.instance;
  if (!func) throw undescribed(info, place.address);
  const type = typeOf(func.die, wordBits);
  const { kind } = bare(type);
  if (kind === 'void') throw new BindError(`${func.name} returns nothing`);
  const floatType = floatTypeOf(type);
  if (floatType && expression.path.length === 0 && !expression.takesAddress) {
    const bits = floatResult(floatType, place, module);
    return expression.view ? floatResultView(type, bits, expression, wordBits) : bits;
  }
  if ((kind !== 'integer' && kind !== 'pointer') || sizeOf(type, wordBits) > 8) {
    throw new BindError(
      `${func.name} returns ${typeName(type)}, and $retval reads only pointers and numbers of up to 64 bits`,
      'use "push retval" or "push r"',
    );
  }
  const words = [resultValue(place, module).fetch, ...(wordBits === 32 ? [[pushRegister('edx')]] : [])];
  return fromWords(type, words, expression, wordBits);
}
