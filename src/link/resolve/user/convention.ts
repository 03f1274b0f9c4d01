// What depends on the calling convention: `push arg`, `push retval`, `push goid` and `return`.
import { bare, sizeOf, typeName } from '../../../binary/ctypes/types';
import { typeOf } from '../../../binary/dwarf/types';
import { ValueCode } from '../../../model/program/binding';
import { Location } from '../../../model/program/location';
import { STACK_POINTER } from '../../../arch/x86/conventions';
import { GO_INTEGER_REGISTERS } from '../../../arch/x86/go-convention';
import { callArgument, loadMemory, op, pushRegister, returnValue } from '../fetch';
import { followingStack, goArgument, goroutineWord } from '../go-fetch';
import { BindError } from '../problem';
import { sourcePlaceAt } from '../source/places';
import { Body } from './body';
import { Exits } from './exits';
import { FoundPlace } from './finder';
import { goCodeOf } from './go';
import { UserModule } from './module';

/** Throws a BindError unless the Go function passes its values in registers. */
export function requireGoRegisters(module: UserModule, { name, address }: Pick<FoundPlace, 'name' | 'address'>): void {
  const why = goCodeOf(module).whyNoRegisters(address);
  if (why === undefined) return;
  throw new BindError(`the calling convention of ${name} is not known: ${why}`, 'use "push r" and "push mem"');
}

export function argumentValue(number: number, place: FoundPlace, module: UserModule): ValueCode {
  if (place.argument) return { fetch: place.argument(number) };
  if (!place.isReturn && !module.isEntry(place.address)) {
    throw new BindError(
      `"push arg" needs a function's entry, its return or a USDT probe, and ${place.name} is none of these`,
      'use "push r" or "push $name" there',
    );
  }
  const isGo = module.isGo(place.address);
  if (isGo) requireGoRegisters(module, place);
  const fetch = isGo ? goArgument(number) : callArgument(number, module.file.wordBits);
  if (!place.isReturn) return { fetch };
  const kept = { atEntry: fetch, fetch: [] };
  return isGo ? followingStack(kept) : kept;
}

/** The variable for where a call will return to, as a link-time address of the module. Scripts' `.callee` reads it. */
export const CALL_SITE = '__dprobes_call_site';

export function callSiteValue(place: FoundPlace, module: UserModule): ValueCode {
  if (!place.isReturn && !module.isEntry(place.address)) throw new BindError(`no function starts at ${place.name}`);
  const { wordBits } = module.file;
  const fetch = [op('PushAddress', 0), pushRegister(STACK_POINTER[wordBits]), loadMemory(wordBits / 8), op('Sub')];
  return place.isReturn ? { atEntry: fetch, fetch: [] } : { fetch };
}

/** Integer word `number` of the results, from 1. */
export function resultValue(place: FoundPlace, module: UserModule, number = 1): ValueCode {
  if (!place.isReturn) {
    throw new BindError(
      `"push retval" needs a return probe, and ${place.name} is not one`,
      'write the location as function%return',
    );
  }
  if (!module.isGo(place.address)) {
    if (number > 1) throw new BindError(`${place.name} is not Go code, so it has one result at most`);
    return { fetch: returnValue(module.file.wordBits) };
  }
  requireGoRegisters(module, place);
  const register = GO_INTEGER_REGISTERS.at(number - 1);
  if (register) return { fetch: [pushRegister(register)] };
  throw new BindError(
    `only the first ${GO_INTEGER_REGISTERS.length} words of a Go function's results are in registers`,
    'name the result, as in "push $retval2"',
  );
}

export function goroutineIdValue(place: FoundPlace, module: UserModule): ValueCode {
  const go = goCodeOf(module);
  const why = go.whyNoGoroutineAt(place);
  if (why) throw new BindError(`the goroutine is not known at ${place.name}: ${why}`);
  return { fetch: goroutineWord(go.goroutineIdOffset()) };
}

/** A 32-bit function that returns a structure, or is `stdcall`, takes arguments off the stack. */
function popsArguments(module: UserModule, address: bigint): boolean {
  const body = module.file.wordBits === 32 ? Body.at(module, address) : undefined;
  return body !== undefined && new Exits(module, body, address).popped.some((bytes) => bytes > 0);
}

/** Throws a BindError unless `return` may skip the function: only its return address may be on the stack there. */
export function checkForcedReturn(location: Location, place: FoundPlace, module: UserModule): void {
  const { name, address, instance } = place;
  if (instance?.isInlined) throw new BindError(`${name} is an inlined copy, which "return" cannot skip`);
  if (location.kind !== 'instruction' || !module.isEntry(address)) {
    throw new BindError(`"return" needs a function's entry, and ${name} is not one`, 'probe the function by its name');
  }
  if (module.isGo(address) || popsArguments(module, address)) {
    throw new BindError(`${name} does not follow the C calling convention, so "return" cannot stand in for it`);
  }
}

/** A script can set only the integer result, so it must not skip a function that is known to return anything else. */
export function checkWordResult({ name, address }: FoundPlace, module: UserModule): void {
  const info = module.source.ifAtHand();
  const func = info && sourcePlaceAt(info, address)?.instance.outermost;
  const type = func && typeOf(func.die, info.wordBits);
  if (!type || bare(type).kind === 'void') return;
  const isWord = ['integer', 'pointer'].includes(bare(type).kind) && sizeOf(type, info.wordBits) <= info.wordBits / 8;
  if (isWord) return;
  throw new BindError(
    `${name} returns ${typeName(type)}, and only an integer or a pointer of one word can be forced`,
    'choose a function that it calls',
  );
}
