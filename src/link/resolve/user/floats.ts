// Floating-point arguments and results by the calling convention: `fp double`, `fp float` and a floating `$retval`.
import { readBits } from '../../../binary/ctypes/storage';
import { compile, register } from '../../../binary/dwarf/term';
import { Fetch, ValueCode } from '../../../model/program/binding';
import { FLOAT_RESULT, FloatType, computesFloats } from '../../../model/program/floats';
import { Program, VariableExpression, expressionText } from '../../../model/program/program';
import { FLOAT_ARGUMENT_REGISTERS, X87_RESULT } from '../../../arch/x86/conventions';
import { GO_FLOAT_REGISTERS } from '../../../arch/x86/go-convention';
import { registerNamed } from '../../../arch/x86/registers';
import { callArgument, op } from '../fetch';
import { BindError, needsReturn } from '../problem';
import { ValueUse } from '../uses';
import { requireGoRegisters } from './convention';
import { FoundPlace } from './finder';
import { UserModule } from './module';

/** The number in the low bits of an SSE register of a 64-bit program. */
function inSseRegister(index: number, type: FloatType): Fetch {
  const value = compile(register(`xmm${index}`), 64, () => []);
  return readBits({ kind: 'value', value }, { offset: 0, size: type === 'float' ? 32 : 64, signed: false }, 64) ?? [];
}

export function isFloatResult({ op: name, operand }: ValueUse): boolean {
  return (name === 'PushDouble' || name === 'PushFloat') && operand === FLOAT_RESULT;
}

export function floatResult(type: FloatType, place: FoundPlace, module: UserModule): Fetch {
  if (!place.isReturn) throw needsReturn(place.name, `fp ${type}, retval`);
  if (module.isGo(place.address)) requireGoRegisters(module, place);
  if (module.file.wordBits === 64) return inSseRegister(0, type);
  return [op('PushU', registerNamed(X87_RESULT[type])?.number)];
}

/** A 32-bit program has all its arguments on the stack, so there the number counts words of every type. */
function argumentAtEntry(type: FloatType, number: number, place: FoundPlace, module: UserModule): Fetch {
  const isGo = module.isGo(place.address);
  if (isGo) requireGoRegisters(module, place);
  if (module.file.wordBits === 32)
    return [...(type === 'double' ? callArgument(number + 1, 32) : []), ...callArgument(number, 32)];
  const most = isGo ? GO_FLOAT_REGISTERS.length : FLOAT_ARGUMENT_REGISTERS;
  if (number <= most) return inSseRegister(number - 1, type);
  throw new BindError(
    `only the first ${most} floating-point arguments are in registers, and where the others are depends on the types`,
    'name the parameter, which needs debug information',
  );
}

export function floatValue(type: FloatType, source: number, place: FoundPlace, module: UserModule): ValueCode {
  if (source === FLOAT_RESULT) return { fetch: floatResult(type, place, module) };
  if (place.argument || !(place.isReturn || module.isEntry(place.address))) {
    throw new BindError(
      `a floating-point argument is found by its number only where a function is called as usual, and not at ${place.name}`,
      'name the parameter, or use "push arg" at a USDT probe',
    );
  }
  if (module.isGo(place.address)) requireGoRegisters(module, place);
  const fetch = argumentAtEntry(type, source, place, module);
  return place.isReturn ? { atEntry: fetch, fetch: [] } : { fetch };
}

/** Gives the code back, unless it has floating-point arithmetic where no microcode can run. */
export function checkFormula(code: ValueCode, expression: VariableExpression, { data }: Program): ValueCode {
  const complaint = (): string => `${expressionText(expression)} is computed with floating-point arithmetic`;
  if (computesFloats(code.atEntry ?? [])) throw new BindError(`${complaint()}, which a return probe cannot keep`);
  if (data || !computesFloats(code.fetch)) return code;
  throw new BindError(`${complaint()}, which this file does not use`, 'show it with %g, or use an "fp" instruction');
}
