// `function` and `statement`, in any kind of module.
import { isGlob } from '../../base/glob';
import { hex } from '../../base/words';
import { Location } from '../../program/program';
import { BindError } from '../../resolve/problem';
import { isUnconventional } from '../../resolve/source/functions';
import { instancesOf } from '../../resolve/source/points';
import { Match } from '../matches';
import { Point } from './forms';
import { Place } from './match';
import { NamedSpot, functionSpots, parsePattern, statementSpots } from './spots';
import { FunctionSymbol, Subject } from './subject';
import { variablesAt } from './variables';

/** A module as a probe point names it. */
export interface Owner {
  readonly subject: Subject;
  /** Such as `module("ext4")`. */
  readonly text: string;
  matchAt(place: Omit<Place, 'subject'>): Match;
}

type Located = Pick<Match, 'location' | 'locationText'>;

/** To the resolver, a function's name also means its inlined copies, where it has debug information. */
function meansOnlyItself(subject: Subject, { name, isUnique }: FunctionSymbol): boolean {
  const info = subject.debugInfo();
  if (!info) return true;
  return (
    isUnique &&
    !instancesOf(info, name).some((instance) => isUnconventional(info, { instance, address: instance.entry ?? 0n }))
  );
}

function entryOf(subject: Subject, { symbol, address }: NamedSpot): Located {
  if (symbol && meansOnlyItself(subject, symbol)) {
    return {
      location: { kind: 'instruction', address: { symbol: symbol.name, offset: 0n } },
      locationText: symbol.name,
    };
  }
  return { location: { kind: 'instruction', address: { offset: address } }, locationText: hex(address) };
}

function returnOf({ symbol, func, line }: NamedSpot): Located {
  const file = symbol?.isUnique ? undefined : line?.file;
  const location: Location = { kind: 'return', func: symbol?.name ?? func, file };
  return { location, locationText: `${location.func}${file === undefined ? '' : `@${file}`}%return` };
}

function spotAtAddress(subject: Subject, address: bigint, wantsEntry: boolean): NamedSpot[] {
  const holder = subject.functionAt(address);
  if (!holder) throw new BindError('no function holds that address');
  const at = wantsEntry ? holder.address : address;
  const symbol = at === holder.address ? holder : undefined;
  return [{ address: at, symbol, func: holder.func, isInlined: false, isExported: holder.isExported }];
}

function spotsOf(subject: Subject, point: Point, argument: string | bigint): NamedSpot[] {
  if (typeof argument === 'bigint') return spotAtAddress(subject, BigInt.asUintN(64, argument), point.has('function'));
  const pattern = parsePattern(argument);
  const spots = point.has('function')
    ? functionSpots(subject, pattern, !point.has('kprobe'))
    : statementSpots(subject, pattern, point.has('nearest'));
  if (spots.length > 0) return spots;
  throw pattern.file === undefined
    ? subject.unknownFunction(pattern.func)
    : new BindError(`the debug information has no such function in ${pattern.file}`);
}

function wantedOf(subject: Subject, point: Point, spots: readonly NamedSpot[]): NamedSpot[] {
  if (point.has('inline')) subject.requiredInfo();
  const needsCall = ['call', 'return', 'exported'].some((name) => point.has(name));
  const wanted = spots.filter(
    (spot) => (spot.isInlined ? !needsCall : !point.has('inline')) && (!point.has('exported') || spot.isExported),
  );
  if (wanted.length > 0) return wanted;
  const complaint = point.has('inline')
    ? 'is not inlined'
    : point.has('exported')
      ? 'is not exported'
      : 'is only inlined';
  throw new BindError(`the function ${complaint}`);
}

export function codeMatches(owner: Owner, point: Point): Match[] {
  const { subject } = owner;
  const kind = point.has('function') ? 'function' : 'statement';
  const argument = point.get(kind) ?? '';
  const isReturn = point.has('return');
  const wanted = wantedOf(subject, point, spotsOf(subject, point, argument));
  // The symbols of the kernel that a wildcard finds are checked already, and may have no addresses.
  const obstacleOf = (spot: NamedSpot): string | undefined =>
    subject.module.type !== 'user' && !spot.point && isGlob(String(argument))
      ? undefined
      : subject.obstacle(spot.address, isReturn);
  const usable = wanted.filter((spot) => obstacleOf(spot) === undefined);
  if (usable.length === 0) throw new BindError(obstacleOf(wanted[0]) ?? '');

  const suffix = ['call', 'exported', 'inline', 'return'].flatMap((name) => (point.has(name) ? `.${name}` : []));
  const matches = usable.map((spot) => {
    const { func, line } = spot;
    const name =
      typeof argument === 'bigint' ? hex(spot.address) : `"${func}${line ? `@${line.file}:${line.line}` : ''}"`;
    const isAtCall = subject.module.type === 'user' && spot.symbol !== undefined;
    const common = { func, isAtCall, point: `${owner.text}.${kind}(${name})${suffix.join('')}` };
    const atEntry = (): Match =>
      owner.matchAt({ ...common, ...entryOf(subject, spot), variables: variablesAt(subject, spot, false) });
    if (!isReturn) return atEntry();
    return owner.matchAt({
      ...common,
      ...returnOf(spot),
      variables: variablesAt(subject, spot, true),
      entry: atEntry(),
    });
  });
  // Without debug information, functions of one name are one location.
  return [...new Map(matches.map((match) => [`${match.locationText} ${match.func}`, match])).values()];
}
