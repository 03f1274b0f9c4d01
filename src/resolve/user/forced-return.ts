// Where the instruction `return` may skip a function's body.
import { Location } from '../../program/location';
import { BindError } from '../problem';
import { Body } from './body';
import { Exits } from './exits';
import { FoundPlace } from './finder';
import { UserModule } from './module';

const RET_AND_POP = 0xc2;

/** A 32-bit function that returns a structure, or is `stdcall`, takes arguments off the stack. */
function popsArguments(module: UserModule, address: bigint): boolean {
  const body = module.file.wordBits === 32 ? Body.at(module, address) : undefined;
  const exits = body && new Exits(module, body, address);
  const returns = exits ? [...exits.own, ...exits.shared] : [];
  return returns.some((each) => module.file.bytesAt(each.address, 1)[0] === RET_AND_POP);
}

/** Throws a BindError unless the return address is all that the function has on the stack there. */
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
