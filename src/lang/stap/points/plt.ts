// The probe point `plt`.
import { BindError } from '../../../link/resolve/problem';
import { PLT_SUFFIX, Stub, stubPlace, stubsMatching } from '../../../link/resolve/user/stub-places';
import { ScriptPlace } from '../places';
import { NamedModule } from './code';
import { ProbePointParts } from './forms';
import { ProbedProgram } from './program';
import { variablesAt } from './variables';

export function pltPlaces(owner: NamedModule, probed: ProbedProgram, point: ProbePointParts): ScriptPlace[] {
  const placeOf = (stub: Stub, isReturn: boolean): ScriptPlace => {
    const { name: func, address } = stub;
    const symbol = func + PLT_SUFFIX;
    return owner.placeFrom({
      location: isReturn ? { kind: 'return', func: symbol } : { kind: 'instruction', address: { symbol, offset: 0n } },
      locationText: isReturn ? `${symbol}%return` : symbol,
      point: `${owner.text}.plt("${func}")${point.has('return') ? '.return' : ''}`,
      func,
      isAtCall: true,
      variables: variablesAt(probed, { address }, isReturn),
      texts: { name: func },
      entry: isReturn ? placeOf(stub, false) : undefined,
    });
  };
  const stubs = stubsMatching(probed.context.module, String(point.get('plt') ?? '*'));
  const obstacleOf = (stub: Stub): string | undefined =>
    stubPlace(probed.context, stub, point.has('return')).refusal?.cause;
  // Two versions of one function have a stub each, and one location.
  const usable = new Map(stubs.filter((stub) => obstacleOf(stub) === undefined).map((stub) => [stub.name, stub]));
  if (usable.size === 0) throw new BindError(obstacleOf(stubs[0]) ?? '');
  return [...usable.values()].map((stub) => placeOf(stub, point.has('return')));
}
