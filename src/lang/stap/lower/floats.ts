// The functions for floating-point numbers: SystemTap's `fp_` ones, and those that read the target with no types.
import { operation } from '../../../binary/ctypes/storage';
import { errorAt } from '../../../model/program/diagnostic';
import { FLOAT_RESULT, FloatOperation, FloatType, Rounding, fp, parseDouble } from '../../../model/program/floats';
import { Operation } from '../../../model/program/program';
import { Build, Embedded, Numeric, Value } from '../../tree/ir';
import { BuiltIn, Lowering, taking } from './scope';

type Raw = Value & { kind: 'raw' };
type Parameter = NonNullable<Raw['argumentUses']>[number];

function raw({ at }: Build, code: readonly Embedded[], numeric: Numeric, args: readonly Value[] = []): Raw {
  return { kind: 'raw', at, code, args, takes: args.map(() => 'number'), gives: 'number', numeric, isPure: true };
}

export function doubleConstant(build: Build, bits: bigint): Value {
  return raw(build, [operation('Push', bits)], 'double');
}

function computing(parameters: readonly Parameter[], code: readonly Embedded[], result: Numeric | 'string'): BuiltIn {
  return taking([parameters.length], (lowering, { args }, build) => ({
    ...raw(
      build,
      code,
      result === 'string' ? 'integer' : result,
      args.map((arg) => lowering.value(arg)),
    ),
    ...(result === 'string' && { gives: result }),
    argumentUses: parameters,
  }));
}

const binary = (name: FloatOperation, result: Numeric): [string, BuiltIn] => [
  `fp_${name}`,
  computing(['doubleBits', 'doubleBits'], [...(name === 'sub' ? [operation('Xchg')] : []), fp(name)], result),
];

/** SystemTap's third argument asks for an exception flag, which no script can read. */
const toLong: BuiltIn = taking([1, 2, 3], (lowering, call, build) => {
  const [, mode] = call.args;
  if (mode?.kind === 'number' && !Object.values(Rounding).some((each) => BigInt(each) === mode.value)) {
    const hint = 'use 0 for nearest, 1 toward zero, 2 down, 3 up, 4 nearest with a tie away from zero, or 6 to odd';
    throw errorAt(mode.at, `there is no rounding mode ${mode.value}`, hint);
  }
  const parameters = call.args.map((_, index): Parameter => (index === 0 ? 'doubleBits' : 'integer'));
  const code = mode ? [operation('Ros', parameters.length - 2), fp('round')] : [fp('int')];
  return computing(parameters, code, 'integer')(lowering, call, build);
});

const fromString: BuiltIn = taking([1], (lowering, { args }, build) => {
  const text = lowering.value(args[0]);
  if (text.kind !== 'string') return { ...raw(build, [fp('parse')], 'double', [text]), takes: ['string'] };
  const bits = parseDouble(text.value);
  if (bits === undefined) throw errorAt(text.at, `${JSON.stringify(text.value)} is not a decimal number`);
  return doubleConstant(build, bits);
});

/** A 32-bit program's double is read as its high and its low word. */
function read({ frame }: Lowering, build: Build, type: FloatType, source: bigint): Value {
  const isSplit = type === 'double' && frame.place.wordBits === 32;
  const join: Operation[] = isSplit ? [operation('Xchg'), operation('ShlN', 32), operation('Or')] : [];
  return raw(build, [operation(type === 'float' ? 'PushFloat' : 'PushDouble', source), ...join], type);
}

function readers(type: FloatType): [string, BuiltIn][] {
  const argument: BuiltIn = (lowering, { name, args, at }, build) => {
    const number = lowering.value(args[0]);
    if (number.kind === 'number' && number.value >= 1n && number.value <= 255n)
      return read(lowering, build, type, number.value);
    throw errorAt(at, `${name} takes a constant from 1 to 255`);
  };
  return [
    [`${type}_arg`, taking([1], argument)],
    [`${type}_returnval`, taking([0], (lowering, _call, build) => read(lowering, build, type, BigInt(FLOAT_RESULT)))],
    [`user_${type}`, computing(['suspectBits'], [operation(type === 'float' ? 'PushMem32' : 'PushMem64')], type)],
  ];
}

export const FLOAT_FUNCTIONS: readonly (readonly [string, BuiltIn])[] = [
  ...(['add', 'sub', 'mul', 'div', 'rem'] as const).map((name) => binary(name, 'double')),
  ...(['eq', 'lt', 'le'] as const).map((name) => binary(name, 'integer')),
  ['fp_sqrt', computing(['doubleBits'], [fp('sqrt')], 'double')],
  ['fp_to_long', toLong],
  ['long_to_fp', computing(['suspectBits'], [fp('from')], 'double')],
  ['fp32_to_fp64', computing(['floatBits'], [fp('widen')], 'double')],
  ['fp64_to_fp32', computing(['doubleBits'], [fp('narrow')], 'float')],
  ['fp_to_string', computing(['doubleBits', 'integer'], [operation('Xchg'), { op: 'Sprint', text: '%.*f' }], 'string')],
  ['string_to_fp', fromString],
  ...readers('float'),
  ...readers('double'),
];
