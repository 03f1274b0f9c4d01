// What depends on the C calling convention: `push arg`, `push retval` and `return`.
import { ValueCode } from '../../../model/program/binding';
import { Location } from '../../../model/program/location';
import { callArgument, returnValue } from '../fetch';
import { BindError } from '../problem';
import { Body } from './body';
import { Exits } from './exits';
import { FoundPlace } from './finder';
import { UserModule } from './module';

function refuseGo(module: UserModule, place: FoundPlace): void {
  if (!module.isGo(place.address)) return;
  throw new BindError(
    `${place.name} is Go code, which does not follow the C calling convention`,
    'use "push r": 64-bit Go passes arguments and results in rax, rbx, rcx, rdi, rsi and r8 to r11',
  );
}

export function argumentValue(number: number, place: FoundPlace, module: UserModule): ValueCode {
  if (place.argument) return { fetch: place.argument(number) };
  refuseGo(module, place);
  const fetch = callArgument(number, module.file.wordBits);
  if (place.isReturn) return { atEntry: fetch, fetch: [] };
  if (module.isEntry(place.address)) return { fetch };
  throw new BindError(
    `"push arg" needs a function's entry, its return or a USDT probe, and ${place.name} is none of these`,
    'use "push r" or "push $name" there',
  );
}

export function resultValue(place: FoundPlace, module: UserModule): ValueCode {
  if (!place.isReturn) {
    throw new BindError(
      `"push retval" needs a return probe, and ${place.name} is not one`,
      'write the location as function%return',
    );
  }
  refuseGo(module, place);
  return { fetch: returnValue(module.file.wordBits) };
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
