// The guru-mode functions that make a call fail or slow, or send its thread a signal.
import { didYouMean } from '../../../support/base/nearest';
import { operation } from '../../../binary/ctypes/storage';
import { errorAt } from '../../../model/program/diagnostic';
import { ERRNO_NAMES, HIGHEST_ERRNO, errnoNamed } from '../../../model/program/errno';
import { MAX_KERNEL_DELAY } from '../../../model/program/machine';
import { forceReturn } from '../../tree/forced-return';
import { Build, Value } from '../../tree/ir';
import { needsGuruMode } from '../problems';
import { raise } from './functions';
import { BuiltIn, Call, Lowering, taking } from './scope';

const NO_ERRNO = 'errno cannot be set: no file of the process has the symbol __errno_location';

function requireGuruMode({ frame }: Lowering, { name, at }: Call): void {
  if (!frame.compilation.guruMode) throw needsGuruMode(at, `${name} changes what the target does`);
}

function requireThread(lowering: Lowering, call: Call): void {
  const { name, at } = call;
  requireGuruMode(lowering, call);
  if (lowering.frame.place.module.type === 'host')
    throw errorAt(at, `${name} acts on the thread that hit a probe, and here is none`, 'call it in a process probe');
}

/** Throws unless the call may change the registers of a program's thread. */
export function requireProgram(lowering: Lowering, call: Call): void {
  requireThread(lowering, call);
  if (lowering.frame.place.module.type === 'user') return;
  const cause = `${call.name} cannot run in the kernel, where a handler may change neither registers nor memory`;
  throw errorAt(call.at, cause, 'call it in a probe of the program, or of its C library');
}

function injecting(lower: (build: Build, argument: Value) => Value, check = requireProgram): BuiltIn {
  return taking([1], (lowering, call, build) => {
    check(lowering, call);
    return lower(build, lowering.value(call.args[0]));
  });
}

function errnoOf(argument: Value): number {
  const { at } = argument;
  if (argument.kind === 'number' && argument.value >= 0 && argument.value <= HIGHEST_ERRNO)
    return Number(argument.value);
  if (argument.kind !== 'string')
    throw errorAt(at, `set_errno takes a constant from 0 to ${HIGHEST_ERRNO}, or a name such as "ENOMEM"`);
  const number = errnoNamed(argument.value);
  if (number !== undefined) return number;
  throw errorAt(at, `there is no errno "${argument.value}"`, didYouMean(argument.value, ERRNO_NAMES));
}

function setErrno(build: Build, argument: Value): Value {
  const { at } = build;
  const code = [operation('SetErrno', errnoOf(argument))];
  const body = build.evaluate({ kind: 'raw', at, code, args: [], takes: [], gives: undefined, isPure: false });
  const handler = build.evaluate(raise(build, build.string(NO_ERRNO)));
  return build.sequence({ kind: 'try', at, body, handler }, build.number(0));
}

const delay = (build: Build, microseconds: Value): Value =>
  build.instruction('Delay', undefined, [microseconds, 'number']);

/** In the kernel a delay keeps its CPU busy. Each slice takes one of MAXACTION, which so bounds a hit's delays. */
function delayInSlices(build: Build, microseconds: Value): Value {
  const [left, slice] = [build.local(), build.number(MAX_KERNEL_DELAY)];
  const body = build.when(
    build.binary(left, '<', slice),
    build.evaluate(delay(build, left)),
    build.evaluate(delay(build, slice)),
  );
  const slices = build.loop(build.binary(left, '>', build.number(0)), build.set(left, slice, '-'), body, 1);
  return build.sequence(build.block(build.set(left, microseconds), slices), build.number(0));
}

function delaying(unit: number): BuiltIn {
  return taking([1], (lowering, call, build) => {
    requireGuruMode(lowering, call);
    const { type } = lowering.frame.place.module;
    const microseconds = build.binary(lowering.value(call.args[0]), '*', build.number(unit));
    return (type === 'user' || type === 'host' ? delay : delayInSlices)(build, microseconds);
  });
}

const signal = (build: Build, number: Value): Value => build.instruction('Signal', undefined, [number, 'number']);

export const INJECTION_FUNCTIONS: readonly (readonly [string, BuiltIn])[] = [
  ['force_return', injecting(forceReturn)],
  ['set_errno', injecting(setErrno)],
  ['raise', injecting(signal, requireThread)],
  ['udelay', delaying(1)],
  ['mdelay', delaying(1000)],
];
