// Lowers `@entry`, which evaluates an expression at a function's entry for the handler of its return.
import { remembered } from '../../../support/base/collections';
import { operation, pushRegister } from '../../../binary/ctypes/storage';
import { errorAt } from '../../../model/program/diagnostic';
import { GOROUTINE, STACK_DEPTH, followingStack } from '../../../link/resolve/go-fetch';
import { Action, Build, GlobalVariable, TargetCode, Value } from '../../tree/ir';
import { Expression } from '../syntax/tree';
import { constantNumber } from './place-constants';
import { Lowering, newFrame } from './scope';
import { pointsToOf, targetValue } from './target';

/** As many calls as the kernel engine keeps frames for. */
const MOST_GO_CALLS = 1n << 15n;

/** Puts a serial number above the bits in which the stack pointers of one thread differ. */
const SERIAL_SHIFT = 44n;

const serialCounts = new WeakMap<Expression, bigint>();

/**
 * A number of the place's own, at its entry and at its return. Places share the arrays of an `@entry`, and a function that
 * is tail-called has the stack of its caller, so only this keeps their values apart.
 */
function serialOf({ frame: { place } }: Lowering, expression: Expression, build: Build, shift = 0n): [Value, Value] {
  const next = (): bigint => {
    const serial = serialCounts.get(expression) ?? 0n;
    serialCounts.set(expression, serial + 1n);
    return serial << shift;
  };
  if (!place.family || !place.entry?.family) {
    const serial = build.number(next());
    return [serial, serial];
  }
  const serials = new Map<string | undefined, bigint>();
  const atEntry = place.entry.family.constants(({ locationText }) => [remembered(serials, locationText, next)]);
  const atReturn = place.family.constants(({ entry }) => [remembered(serials, entry?.locationText, next)]);
  return [constantNumber(build, atEntry), constantNumber(build, atReturn)];
}

/**
 * In Go the array's keys are the process, the goroutine and the depth of its stack, which stay the same when the call
 * changes its thread or its stack moves. Each entry overwrites what a panic may have left there. A return that finds no
 * value counts as missed.
 */
function goroutineEntry({ frame }: Lowering, name: string, value: Value, serials: [Value, Value], build: Build): Value {
  const { compilation, place } = frame;
  const { at } = build;
  const why = place.go?.whyNoGoroutine;
  if (why) {
    compilation.problems.warning(
      at,
      `@entry cannot follow the goroutine in ${place.func}: ${why}`,
      "if Go moves the stack during such a call, the return counts as missed, or gets an older call's value",
    );
  }
  const codes = why ? [[operation('Push', 0)], [pushRegister('rsp')]] : [GOROUTINE, STACK_DEPTH];
  const [goroutine, depth] = codes.map((code): Value => ({ kind: 'target', at, code, computed: [] }));
  const [held, heldDepth, serial, result] = [build.local(), build.local(), build.local(), build.local()];
  const keys = [build.instruction('PushPid', 'number'), goroutine, heldDepth, serial];
  const slot = build.element(compilation.names.hiddenGlobal(name, at, true, MOST_GO_CALLS), keys);
  result.local.pointsTo = pointsToOf(value);
  const { atEntry = [], fetch } = followingStack({ fetch: [] });
  const followed = (pointer: Value, code: TargetCode): Value =>
    why || !result.local.pointsTo
      ? pointer
      : { kind: 'target', at, code: [{ op: 'computed', number: 0 }, ...code], computed: [pointer] };
  frame.entries.push({
    local: result.local,
    save: build.block(
      build.set(held, followed(value, atEntry)),
      build.set(heldDepth, depth),
      build.set(serial, serials[0]),
      build.set(slot, held),
    ),
    restore: build.block(
      build.set(heldDepth, depth),
      build.set(serial, serials[1]),
      build.when(build.access('Has', slot), build.block(), build.evaluate(build.instruction('Miss', undefined))),
      build.set(result, followed(slot, fetch)),
      build.delete(slot),
    ),
  });
  return result;
}

/** What tells a call from the others of its thread, and the actions that must come before it is read. */
function callKey(
  lowering: Lowering,
  expression: Expression,
  build: Build,
): { call: Value; findAtEntry: Action[]; findAtReturn: Action[] } {
  const plain = { findAtEntry: [], findAtReturn: [] };
  if (lowering.frame.place.module.type !== 'user') return { ...plain, call: build.number(0) };
  const stack: Value = { kind: 'target', at: build.at, code: [pushRegister('rsp')], computed: [] };
  const [atEntry, atReturn] = serialOf(lowering, expression, build, SERIAL_SHIFT);
  if (atEntry.kind === 'number' && atEntry.value === 0n) return { ...plain, call: stack };
  const call = build.local();
  const find = (serial: Value): Action[] => [build.set(call, build.binary(stack, '+', serial))];
  return { call, findAtEntry: find(atEntry), findAtReturn: find(atReturn) };
}

/**
 * The value goes from entry to return in an array, by thread and by depth of recursion. A program's frames are also
 * told apart by their stack pointers, since an exception or a `longjmp` leaves one with no return. A return whose entry
 * was not seen, such as that of a system call older than the script, runs no handler. Once the array has been full, it
 * may have dropped the value, so such a return counts as missed.
 */
export function entryValue(lowering: Lowering, expression: Expression): Value {
  const { frame, file } = lowering;
  const { compilation, place } = frame;
  const { at } = expression;
  const isArgument = expression.kind === 'target' && /^\$\w+$/.test(expression.name);
  const kept = isArgument && !frame.routine ? targetValue(lowering, expression) : undefined;
  if (place.entry === undefined || frame.routine) throw errorAt(at, '@entry belongs in the handler of a return probe');
  // A return probe's arguments are already as they were at entry.
  if (kept?.kind === 'target') return kept;

  const build = new Build(at);
  const capacity = BigInt(compilation.limits.MAXACTIVE) || undefined;
  const hidden = (what: string): GlobalVariable =>
    compilation.names.hiddenGlobal(`$entry${compilation.entries.size}${what}`, at, true, capacity);
  const { depths, values } = remembered(compilation.entries, expression, () => ({
    depths: hidden('depths'),
    values: hidden('values'),
  }));

  const value = lowering.within(newFrame(compilation, { ...place.entry, name: place.name }), file).value(expression);
  if (value.kind === 'fault') return value;
  if (place.go)
    return goroutineEntry(
      lowering,
      `${values.definition.name}InGo`,
      value,
      serialOf(lowering, expression, build),
      build,
    );
  const thread = build.instruction('PushTid', 'number');
  const [held, level, result] = [build.local(), build.local(), build.local()];
  const { call, findAtEntry, findAtReturn } = callKey(lowering, expression, build);
  const keys = [thread, call];
  const [depth, slot] = [build.element(depths, keys), build.element(values, [...keys, level])];
  const one = build.number(1);
  const missIfFilled = build.when(build.access('Filled', slot), build.evaluate(build.instruction('Miss', undefined)));
  result.local.pointsTo = pointsToOf(value);
  frame.entries.push({
    local: result.local,
    save: build.block(
      build.set(held, value),
      ...findAtEntry,
      build.set(level, build.assign(depth, one, '+')),
      build.set(slot, held),
    ),
    restore: build.block(
      ...findAtReturn,
      build.set(level, depth),
      build.when(build.access('Has', slot), build.block(), build.block(missIfFilled, build.jump('next'))),
      build.set(result, slot),
      build.delete(slot),
      build.when(build.binary(level, '>', one), build.set(depth, one, '-'), build.delete(depth)),
    ),
  });
  return result;
}
