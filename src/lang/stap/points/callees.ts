// The probe points `callee` and `callees`. A callee's place is its entry or return, for the calls that come from the
// named function, which the return address tells.
import fs from 'node:fs';
import { append, remembered } from '../../../support/base/collections';
import { globMatcher } from '../../../support/base/glob';
import { didYouMean } from '../../../support/base/nearest';
import { sweep } from '../../../arch/x86/decode';
import { operation } from '../../../binary/ctypes/storage';
import { Attribute, Tag } from '../../../binary/dwarf/constants';
import { DebugInfo } from '../../../binary/dwarf/debug-info';
import { Scope } from '../../../binary/dwarf/scope';
import { BindError } from '../../../link/resolve/problem';
import { entryPlaces } from '../../../link/resolve/source/places';
import { CALL_SITE } from '../../../link/resolve/user/convention';
import { TargetCode } from '../../tree/ir';
import { ScriptPlace } from '../places';
import { NamedModule, entriesOf, placeInCode } from './code';
import { CodePlace, fileMatcher, ownScopes, parsePattern, placeAtSource, quotedName } from './code-places';
import { ProbePointParts } from './forms';
import { ProbedModule } from './module';
import { placeWithin } from './within';

interface Call {
  readonly callee: CodePlace;
  /** Absent for an inlined copy, which no other call reaches. */
  readonly returnsTo?: bigint;
}

/** With the addresses of the debug information. */
type DirectCall = readonly [target: bigint, returnsTo: bigint];

function decodedCalls(info: DebugInfo, instance: Scope): DirectCall[] {
  const calls: DirectCall[] = [];
  for (const range of instance.outermost.ranges) {
    sweep(info.code(range) ?? Buffer.alloc(0), range.start, info.wordBits, ({ flow, address, length, target }) => {
      if (flow === 'call' && target !== undefined && instance.outermost.innermostAt(address).instance === instance)
        calls.push([target, address + BigInt(length)]);
    });
  }
  return calls;
}

/** The calls in a kernel module's file have no targets until it is loaded, but the debug information lists them. */
function describedCalls(info: DebugInfo, instance: Scope): DirectCall[] {
  const sites = ownScopes(instance).flatMap(({ die }) => die.children(Tag.callSite, Tag.gnuCallSite));
  return sites.flatMap((site) => {
    const returnsTo = site.own(Attribute.callReturnPc) ?? site.own(Attribute.lowPc);
    const origin = site.reference(Attribute.callOrigin) ?? site.reference(Attribute.abstractOrigin);
    const isTailCall = site.own(Attribute.callTailCall) ?? site.own(Attribute.gnuTailCall);
    if (typeof returnsTo !== 'bigint' || origin?.name === undefined || isTailCall) return [];
    // Of several functions with the name, the return address picks the one that is called.
    const called = info.instancesNamed(origin.name).filter(({ isInlined }) => !isInlined);
    return called.flatMap(({ entry }): DirectCall[] => (entry === undefined ? [] : [[entry, returnsTo]]));
  });
}

function callsIn(probed: ProbedModule, info: DebugInfo, instance: Scope): Call[] {
  const placesOf = (instances: readonly Scope[]): CodePlace[] =>
    entryPlaces(info, instances).flatMap((each) => placeAtSource(probed, each, info.declarationOf(each.instance.die)));
  const copies = ownScopes(instance).flatMap(({ children }) => children.filter(({ isInlined }) => isInlined));
  const real = (info.relocatable ? describedCalls : decodedCalls)(info, instance).flatMap(([target, after]) => {
    const entry = probed.ownFunctionBehind?.(target) ?? target;
    const [func, last] = [info.functionAt(entry), probed.fromDebug(after - 1n)];
    if (func?.entry !== entry || last === undefined) return [];
    return placesOf([func]).map((callee) => ({ callee, returnsTo: last + 1n }));
  });
  return [...placesOf(copies).map((callee) => ({ callee })), ...real];
}

/** The calls down to this depth, each once. `isDeep` ones are made by another real function than the first. */
function callsBelow(probed: ProbedModule, top: Scope, depth: number): (Call & { isDeep: boolean })[] {
  const info = probed.requiredInfo();
  const seen = new Set([top]);
  const calls = [];
  for (let level = 0, callers = [top]; level < depth && callers.length > 0; level++) {
    const found = callers.flatMap((caller) =>
      callsIn(probed, info, caller).map((call) => ({ ...call, isDeep: caller.outermost !== top.outermost })),
    );
    calls.push(...found);
    callers = [...new Set(found.flatMap(({ callee }) => callee.point?.instance ?? []))].filter(
      (each) => !seen.has(each),
    );
    for (const caller of callers) seen.add(caller);
  }
  return calls;
}

/** Code that pushes the return address less `origin`, for calls that return near this address. */
function callSiteReader(probed: ProbedModule, near: bigint, isReturn: boolean): { code: TargetCode; origin: bigint } {
  const pin = { op: 'pin', build: probed.types.build() } as const;
  const anchor = probed.anchorFor?.(near - 1n);
  if (!anchor) return { code: [{ op: 'variable', expression: { variable: CALL_SITE, path: [] } }], origin: 0n };
  // A kretprobe replaces the address on the stack, which only the kernel's unwinder sees through.
  const frame = [operation('Push', isReturn ? 0 : 1), operation('PushFrame')];
  return { code: [pin, ...probed.addressOfGlobal(anchor.name), ...frame, operation('Sub')], origin: anchor.address };
}

function selectorOf(owner: NamedModule, returns: readonly bigint[], isReturn: boolean): ScriptPlace['selector'] {
  const { code, origin } = callSiteReader(owner.probed, returns[0], isReturn);
  // Another process than that of `process(PID)` sets high bits, and so matches no address.
  const otherProcess = owner.selector
    ? [
        ...owner.selector.code,
        operation('Push', owner.selector.values[0]),
        operation('Xor'),
        operation('ShlN', 40),
        operation('Xor'),
      ]
    : [];
  return { code: [...code, ...otherProcess], values: [...new Set(returns)].map((each) => each - origin) };
}

function placesBelow(
  owner: NamedModule,
  point: ProbePointParts,
  top: CodePlace,
  calls: ReturnType<typeof callsBelow>,
): ScriptPlace[] {
  const { probed } = owner;
  const isReturn = point.has('return');
  const suffix = ['call', 'return'].flatMap((name) => (point.has(name) ? `.${name}` : [])).join('');
  const groups = new Map<string, typeof calls>();
  for (const call of calls) {
    const anchor = call.returnsTo === undefined ? undefined : probed.anchorFor?.(call.returnsTo - 1n);
    append(groups, [call.callee.address, call.callee.func, call.isDeep, anchor?.name].join(), call);
  }
  return [...groups.values()].map((group) => {
    const [{ callee, isDeep }] = group;
    const returns = group.flatMap(({ returnsTo }) => returnsTo ?? []);
    const text = `${owner.text}.function(${quotedName(top)}).callee(${quotedName(callee)})${suffix}`;
    const place = placeInCode(owner, callee, isReturn, text, (atReturn) =>
      returns.length > 0 ? { selector: selectorOf(owner, returns, atReturn) } : {},
    );
    if (!isDeep) return place;
    const holder = top.symbol?.name ?? top.point?.instance.outermost.name ?? top.func;
    const deep = (each: ScriptPlace): ScriptPlace => ({ ...placeWithin(each, holder), point: text });
    return { ...deep(place), entry: place.entry && deep(place.entry) };
  });
}

export function calleePlaces(owner: NamedModule, point: ProbePointParts): ScriptPlace[] {
  const { probed } = owner;
  const depth = Number(point.get('callees') ?? 1n);
  if (depth < 1) throw new BindError('the depth must be 1 or more');
  probed.requiredInfo();
  if (probed.module.type !== 'user' && !fs.existsSync('/sys/bus/event_source/devices/kprobe'))
    throw new BindError('this kernel has no kprobes, and without them a probe cannot tell its caller');
  const wanted = parsePattern(String(point.get('callee') ?? '*'));
  const [isFunc, isFile] = [globMatcher(wanted.func), fileMatcher(wanted.file ?? '*')];
  const obstacles = new Map<bigint, string | undefined>();
  const isUsable = ({ isInlined, address, symbol }: CodePlace): boolean =>
    (isInlined
      ? !point.has('call') && !point.has('return')
      : symbol !== undefined && !symbol.name.includes('.part.')) &&
    remembered(obstacles, address, () => probed.obstacle(address, point.has('return'))) === undefined;
  const names = new Set<string>();
  const places = entriesOf(probed, parsePattern(String(point.get('function')))).flatMap((top) => {
    const calls = top.point ? callsBelow(probed, top.point.instance, depth) : [];
    for (const { callee } of calls) names.add(callee.func);
    const chosen = calls.filter(
      ({ callee }) => isFunc(callee.func) && isFile(callee.line?.file ?? '') && isUsable(callee),
    );
    return placesBelow(owner, point, top, chosen);
  });
  if (places.length > 0) return places;
  if (names.has(wanted.func))
    throw new BindError([...obstacles.values()].find(Boolean) ?? 'the callee is only inlined there');
  throw new BindError(
    'the function has no such callee',
    didYouMean(wanted.func, names) ??
      'tail calls, calls by a pointer and calls into other files are not callees; in a program, use .within or .plt',
  );
}
