// The probe point `data`, which is a watchpoint.
import { hex } from '../../../support/base/words';
import { Address } from '../../../model/program/location';
import { WATCH_LENGTHS } from '../../../model/program/operands';
import { BindError } from '../../../link/resolve/problem';
import { rangeRefusal } from '../../../link/resolve/watchpoints';
import { ScriptPlace } from '../places';
import { NamedModule } from './code';
import { ProbePointParts, textOf } from './forms';

/** `linked` is the module's own address for the one that the point gives, if those differ. */
export function dataPlace(owner: NamedModule, point: ProbePointParts, linked?: bigint): ScriptPlace {
  const named = point.get('data') ?? '';
  const access = point.has('rw') ? 'rw' : 'w';
  const asked = (point.get('length') ?? 1n) as bigint;
  const length = WATCH_LENGTHS.find((each) => asked > 0n && each >= asked);
  if (length === undefined) throw new BindError(`a debug register watches from 1 to 8 bytes, not ${asked}`);
  const first: Address =
    typeof named === 'string' ? { symbol: named, offset: 0n } : { offset: linked ?? BigInt.asUintN(64, named) };
  const refusal = rangeRefusal({ address: first.offset, length, access });
  if (refusal) throw new BindError(refusal.cause);
  // This throws if there is no such symbol, so that the point can be optional.
  if (first.symbol !== undefined) owner.probed.addressOfGlobal(first.symbol);

  const start = first.symbol ?? hex(first.offset);
  const suffix = textOf(new Map([...point].filter(([name]) => ['length', 'write', 'rw'].includes(name))));
  return owner.placeFrom({
    location: { kind: 'watchpoint', access, first, last: { ...first, offset: first.offset + BigInt(length - 1) } },
    locationText: `${start}:${start}+${length - 1} ${access}`,
    point: `${owner.text}.data(${typeof named === 'string' ? `"${named}"` : hex(BigInt.asUintN(64, named))}).${suffix}`,
    func: '',
  });
}
