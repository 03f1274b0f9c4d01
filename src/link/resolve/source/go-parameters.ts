// The parameters of a Go function at its entry. For some in every hundred, the compiler's DWARF repeats a piece or names
// another parameter's registers, so the calling convention comes first.
import { DebugInfo } from '../../../binary/dwarf/debug-info';
import { Die } from '../../../binary/dwarf/die';
import { orUnavailable } from '../../../binary/dwarf/evaluate';
import { ObjectLocation } from '../../../binary/dwarf/location';
import { Scope } from '../../../binary/dwarf/scope';
import { Unavailable } from '../../../binary/dwarf/term';
import { typeOf } from '../../../binary/dwarf/types';
import { layoutOf, onStack, parametersIn } from './go-results';
import { locate } from './locate';

function firstIntegerRegister(location?: ObjectLocation | Unavailable | number): string | undefined {
  if (typeof location !== 'object' || location instanceof Unavailable) return undefined;
  if (location.kind === 'pieces') return firstIntegerRegister(location.pieces.at(0)?.location);
  const name = location.kind === 'value' && location.value.kind === 'register' ? location.value.name : undefined;
  return name?.startsWith('r') ? name : undefined;
}

/** Undefined unless the convention is sure. `argumentBytes` is what Go's own table says of the function. */
export function locateParameter(
  info: DebugInfo,
  die: Die,
  func: Scope,
  argumentBytes?: number,
): ObjectLocation | undefined {
  const given = parametersIn(func, argumentBytes);
  const index = given?.dies.indexOf(die) ?? -1;
  if (!given || index < 0) return undefined;
  const { dies, homes } = given;
  const home = homes[index];
  const isConfirmed = (other: Die, at: number): boolean => {
    const described = firstIntegerRegister(orUnavailable(() => locate(info, other, func.entry ?? 0n, func)));
    return described !== undefined && described === firstIntegerRegister(homes[at]);
  };
  // A parameter that DWARF leaves out can hide in the padding of a small one, but would move all later registers.
  const padded = dies.slice(0, index + 1).findLastIndex((each) => layoutOf(typeOf(each, 64)).size % 8 !== 0);
  const hasOnlyIntegers =
    typeof home !== 'number' && layoutOf(typeOf(die, 64)).scalars?.every(({ isFloat }) => !isFloat);
  if (padded >= 0 && !(hasOnlyIntegers && dies.some((other, at) => at > padded && isConfirmed(other, at))))
    return undefined;
  return typeof home === 'number' ? onStack(home) : home;
}
