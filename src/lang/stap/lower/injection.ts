// The guru-mode functions that make a call fail, or slow.
import { didYouMean } from '../../../support/base/nearest';
import { operation } from '../../../binary/ctypes/storage';
import { errorAt } from '../../../model/program/diagnostic';
import { ERRNO_NAMES, HIGHEST_ERRNO, errnoNamed } from '../../../model/program/errno';
import { forceReturn } from '../../tree/forced-return';
import { Build, Value } from '../../tree/ir';
import { needsGuruMode } from '../problems';
import { raise } from './functions';
import { BuiltIn, taking } from './scope';

const NO_ERRNO = 'errno cannot be set: no file of the process has the symbol __errno_location';

function injecting(lower: (build: Build, argument: Value) => Value): BuiltIn {
  return taking([1], (lowering, { name, args, at }, build) => {
    const { compilation, place } = lowering.frame;
    if (!compilation.guruMode) throw needsGuruMode(at, `${name} changes what the target does`);
    if (place.module.type === 'host')
      throw errorAt(at, `${name} acts on the thread that hit a probe, and here is none`, 'call it in a process probe');
    if (place.module.type !== 'user') {
      const cause = `${name} cannot run in the kernel, where a handler may neither sleep nor change registers`;
      throw errorAt(at, cause, 'call it in a probe of the program, or of its C library');
    }
    return lower(build, lowering.value(args[0]));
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

export const INJECTION_FUNCTIONS: readonly (readonly [string, BuiltIn])[] = [
  ['force_return', injecting(forceReturn)],
  ['set_errno', injecting(setErrno)],
  ['udelay', injecting(delay)],
  ['mdelay', injecting((build, milliseconds) => delay(build, build.binary(milliseconds, '*', build.number(1000))))],
];
