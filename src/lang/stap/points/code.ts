// The probe points `function`, `statement`, `label` and `location`, in any kind of module.
import { isGlob } from '../../../support/base/glob';
import { hex } from '../../../support/base/words';
import { Location } from '../../../model/program/location';
import { BindError } from '../../../link/resolve/problem';
import { isUnconventional } from '../../../link/resolve/source/functions';
import { instancesOf } from '../../../link/resolve/source/places';
import { locationIn } from '../../rpn/location';
import { ScriptPlace } from '../places';
import {
  CodePlace,
  Pattern,
  functionPlaces,
  labelPlaces,
  parsePattern,
  quotedName,
  sourceLinePlaces,
  statementPlaces,
} from './code-places';
import { ProbePointParts } from './forms';
import { FunctionSymbol, ProbedModule } from './module';
import { PlaceFacts } from './place';
import { variablesAt } from './variables';

/** A module as a probe point names it. */
export interface NamedModule {
  readonly probed: ProbedModule;
  /** Such as `module("ext4")`. */
  readonly text: string;
  /** Where a pattern's source files are looked for. */
  readonly sourceDir?: string;
  /** Set for `process(PID)`. */
  readonly selector?: ScriptPlace['selector'];
  placeFrom(facts: Omit<PlaceFacts, 'probed'>): ScriptPlace;
}

type Located = Pick<ScriptPlace, 'location' | 'locationText'>;

/** Whether the name can serve as the location. With debug information, the resolver would also probe inlined copies. */
function meansOnlyItself(probed: ProbedModule, { name, isUnique }: FunctionSymbol): boolean {
  const info = probed.debugInfo();
  if (!info) return true;
  return (
    isUnique &&
    !instancesOf(info, name).some((instance) => isUnconventional(info, { instance, address: instance.entry ?? 0n }))
  );
}

function entryOf(probed: ProbedModule, { symbol, address }: CodePlace): Located {
  if (symbol && meansOnlyItself(probed, symbol)) {
    return {
      location: { kind: 'instruction', address: { symbol: symbol.name, offset: 0n } },
      locationText: symbol.name,
    };
  }
  return { location: { kind: 'instruction', address: { offset: address } }, locationText: hex(address) };
}

function returnOf({ symbol, func, line }: CodePlace): Located {
  const file = symbol?.isUnique ? undefined : line?.file;
  const location: Location = { kind: 'return', func: symbol?.name ?? func, file };
  return { location, locationText: `${location.func}${file === undefined ? '' : `@${file}`}%return` };
}

function placeAtAddress(probed: ProbedModule, address: bigint, wantsEntry: boolean): CodePlace[] {
  const holder = probed.functionAt(address);
  // A stripped file has code with no symbol. The binder checks that an instruction starts at the address.
  if (!holder && !wantsEntry && probed.module.type === 'user')
    return [{ address, func: hex(address), isInlined: false, isExported: false }];
  if (!holder) throw new BindError('no function holds that address');
  const at = wantsEntry ? holder.address : address;
  const symbol = at === holder.address ? holder : undefined;
  return [{ address: at, symbol, func: holder.func, isInlined: false, isExported: holder.isExported }];
}

/** The places of a location as a probe file writes it. */
function locationPlaces({ probed, sourceDir }: NamedModule, text: string, isReturn: boolean): CodePlace[] {
  const location = locationIn(text);
  if (location.kind !== 'instruction' && location.kind !== 'line' && location.kind !== 'pattern')
    throw new BindError('this is no place in code', 'write a function, a line, a pattern or an address');
  if (isReturn && (location.kind !== 'instruction' || location.address.offset !== 0n))
    throw new BindError('only a function has a return');
  if (location.kind !== 'instruction') return sourceLinePlaces(probed, location, sourceDir);
  const { symbol: func, offset } = location.address;
  if (func === undefined) return placeAtAddress(probed, offset, false);
  const entries = entriesOf(probed, { func, file: location.file });
  if (offset === 0n) return entries;
  const called = entries.filter(({ isInlined }) => !isInlined);
  if (called.length === 0) throw new BindError(`${func} is only inlined, so it has no offsets`, 'name a line of it');
  return called.flatMap(({ address }) => {
    if (probed.functionAt(address + offset)?.address === address)
      return placeAtAddress(probed, address + offset, false);
    throw new BindError(`the offset ${offset} is outside ${func}`);
  });
}

export function entriesOf(probed: ProbedModule, pattern: Pattern): CodePlace[] {
  return required(probed, pattern, functionPlaces(probed, pattern, true));
}

function codePlacesOf(owner: NamedModule, point: ProbePointParts, argument: string | bigint): CodePlace[] {
  const { probed } = owner;
  if (typeof argument === 'bigint') return placeAtAddress(probed, BigInt.asUintN(64, argument), point.has('function'));
  if (point.has('location')) return locationPlaces(owner, argument, point.has('return'));
  const pattern = parsePattern(argument);
  if (point.has('label')) return required(probed, pattern, labelPlaces(probed, pattern, String(point.get('label'))));
  const places = point.has('function')
    ? functionPlaces(probed, pattern, !point.has('kprobe'))
    : statementPlaces(probed, pattern, point.has('nearest'));
  return required(probed, pattern, places);
}

function required(probed: ProbedModule, pattern: Pattern, places: CodePlace[]): CodePlace[] {
  if (places.length > 0) return places;
  throw pattern.file === undefined
    ? probed.unknownFunction(pattern.func)
    : new BindError(`the debug information has no such function in ${pattern.file}`, probed.types.whyIncomplete?.());
}

function wantedOf(probed: ProbedModule, point: ProbePointParts, places: readonly CodePlace[]): CodePlace[] {
  if (point.has('inline')) probed.requiredInfo();
  const needsCall = ['call', 'return', 'exported'].some((name) => point.has(name));
  const wanted = places.filter(
    (place) => (place.isInlined ? !needsCall : !point.has('inline')) && (!point.has('exported') || place.isExported),
  );
  if (wanted.length > 0) return wanted;
  if (point.has('inline')) throw new BindError('the function is not inlined');
  throw new BindError(`the function is ${point.has('exported') ? 'not exported' : 'only inlined'}`);
}

/** `point` is what `pp()` gives. `more` adds to the place, and to the entry of a return. */
export function placeInCode(
  owner: NamedModule,
  place: CodePlace,
  isReturn: boolean,
  point: string,
  more: (atReturn: boolean) => Pick<PlaceFacts, 'selector' | 'texts'>,
): ScriptPlace {
  const { probed } = owner;
  const isAtCall = probed.module.type === 'user' && place.symbol !== undefined;
  const common = { func: place.func, isAtCall, go: probed.goAt?.(place.address), point };
  const entry = owner.placeFrom({
    variables: variablesAt(probed, place, false),
    ...common,
    ...entryOf(probed, place),
    ...more(false),
  });
  if (!isReturn) return entry;
  return owner.placeFrom({
    variables: variablesAt(probed, place, true),
    entry,
    ...common,
    ...returnOf(place),
    ...more(true),
  });
}

export function codePlaces(owner: NamedModule, point: ProbePointParts): ScriptPlace[] {
  const { probed } = owner;
  const argument = point.get('function') ?? point.get('statement') ?? point.get('location') ?? '';
  const isReturn = point.has('return');
  const kind = point.has('function') || isReturn ? 'function' : 'statement';
  const wanted = wantedOf(probed, point, codePlacesOf(owner, point, argument));
  // Kernel symbols that a wildcard found are known to be traceable, and their addresses may be hidden.
  const obstacleOf = (place: CodePlace): string | undefined =>
    probed.module.type !== 'user' && !place.point && isGlob(String(argument))
      ? undefined
      : probed.obstacle(place.address, isReturn);
  const usable = wanted.filter((place) => obstacleOf(place) === undefined);
  if (usable.length === 0) throw new BindError(obstacleOf(wanted[0]) ?? '');

  const suffix = ['call', 'exported', 'inline', 'return', 'absolute'].flatMap((name) =>
    point.has(name) ? `.${name}` : [],
  );
  const places = usable.map((place) => {
    const { label } = place;
    const name = typeof argument === 'bigint' ? hex(place.address) : quotedName(place);
    const text = `${owner.text}.${kind}(${name})${label === undefined ? suffix.join('') : `.label("${label}")`}`;
    const key = `${place.func} ${label}`;
    return {
      key,
      place: placeInCode(owner, place, isReturn, text, () => (label === undefined ? {} : { texts: { name: label } })),
    };
  });
  // Without debug information, functions of one name are one location.
  return [...new Map(places.map(({ key, place }) => [`${place.locationText} ${key}`, place])).values()];
}
