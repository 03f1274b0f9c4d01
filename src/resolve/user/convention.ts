// `push arg` and `push retval`.
import { ValueCode } from '../../program/binding';
import { callArgument, returnValue } from '../fetch';
import { BindError } from '../problem';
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
