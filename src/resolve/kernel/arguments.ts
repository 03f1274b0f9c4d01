// `push arg`, `push retval` and `push $name` at a kernel function, by the calling convention and BTF.
import { Storage } from '../../ctypes/storage';
import { FunctionType, sizeOf } from '../../ctypes/types';
import { fetchExpression, suggestName } from '../../ctypes/walk';
import { Fetch } from '../../program/binding';
import { expressionText } from '../../program/expression-text';
import { Program, VariableExpression } from '../../program/program';
import { callArgument, returnValue } from '../fetch';
import { BindError } from '../problem';
import { ValueUse } from '../uses';
import { ValueCode } from './found';
import { KernelImage } from './image';

export interface FunctionPoint {
  /** As `--query` shows it. */
  readonly name: string;
  readonly func: string;
  readonly position: 'entry' | 'body' | 'return';
}

const REGISTER_ARGUMENTS = 6;
const LARGEST_IN_REGISTERS = 2;

/** The words in which each parameter arrives, numbered as `push arg` does. The kernel passes no floats. */
function parameterWords(type: FunctionType): number[][] {
  const wordsIn = (size: number): number => Math.ceil(size / 8);
  // A large result goes to an address that the caller passes first.
  let nextRegister = wordsIn(sizeOf(type.result(), 64)) > LARGEST_IN_REGISTERS ? 2 : 1;
  let nextSlot = REGISTER_ARGUMENTS + 1;
  return type.parameters().map((parameter) => {
    const length = wordsIn(sizeOf(parameter.type(), 64));
    const inRegisters = length <= LARGEST_IN_REGISTERS && nextRegister + length - 1 <= REGISTER_ARGUMENTS;
    return Array.from({ length }, () => (inRegisters ? nextRegister++ : nextSlot++));
  });
}

function storageOf(words: readonly Fetch[]): Storage {
  return { kind: 'pieces', pieces: words.map((value) => ({ bitSize: 64, storage: { kind: 'value', value } })) };
}

function parameterValue(expression: VariableExpression, type: FunctionType, point: FunctionPoint): ValueCode {
  const parameters = type.parameters();
  const index = parameters.findIndex(({ name }) => name === expression.variable);
  if (index < 0) {
    const names = parameters.map(({ name }) => name);
    const hint = suggestName(expression.variable, names, 'arguments') ?? 'it takes none';
    throw new BindError(`${point.func} has no argument "${expression.variable}"`, hint);
  }
  const words = parameterWords(type)[index].map((number) => callArgument(number, 64));
  const read = (from: readonly Fetch[]): Fetch =>
    fetchExpression({ type: parameters[index].type(), storage: storageOf(from) }, expression, 64);
  if (point.position === 'entry') return { fetch: read(words) };
  // The argument is as it was at entry, and what it points to as it is at the return.
  return words.length === 1 ? { atEntry: words[0], fetch: read([[]]) } : { atEntry: read(words), fetch: [] };
}

/** Undefined if the image has no types. */
export function variableValue(
  expression: VariableExpression,
  point: FunctionPoint,
  image: KernelImage,
): ValueCode | undefined {
  const text = expressionText(expression);
  if (point.position === 'body') {
    throw new BindError(
      `${text} needs debug information at ${point.name}, which is past the function's entry`,
      'probe the entry or the return, or name a vmlinux or .ko that has debug information',
    );
  }
  const types = image.types();
  if (!types) return undefined;
  const type = types.function(point.func)?.type;
  if (!type) {
    throw new BindError(
      `the type information (BTF) of ${image.title} does not describe ${point.func}`,
      'use "push arg"',
    );
  }
  if (image.symbols.named(point.func).length > 1) {
    throw new BindError(
      `several functions are named ${point.func}, and BTF does not say which is which`,
      'use "push arg"',
    );
  }
  if (point.position !== 'return' || expression.variable !== 'retval') return parameterValue(expression, type, point);
  return { fetch: fetchExpression({ type: type.result(), storage: storageOf([returnValue(64)]) }, expression, 64) };
}

export function needsReturn(name: string): BindError {
  return new BindError(`"push retval" needs a return probe, and ${name} is not one`, 'add %return to the location');
}

/** Undefined if the image has no types. */
export function functionValue(
  use: ValueUse,
  program: Program,
  point: FunctionPoint,
  image: KernelImage,
): ValueCode | undefined {
  if (use.op === 'PushVariable') return variableValue(program.expressions[use.operand], point, image);
  if (use.op === 'PushRetval') {
    if (point.position !== 'return') throw needsReturn(point.name);
    return { fetch: returnValue(64) };
  }
  if (point.position === 'body') {
    throw new BindError(`"push arg" needs a function's entry or return, and ${point.name} is neither`, 'use "push r"');
  }
  const fetch = callArgument(use.operand, 64);
  return point.position === 'return' ? { atEntry: fetch, fetch: [] } : { fetch };
}
