// `push arg`, `push retval` and `push $name` at a kernel function, by the calling convention and BTF.
import { Storage } from '../../../binary/ctypes/storage';
import { FunctionType, sizeOf } from '../../../binary/ctypes/types';
import { fetchExpression, suggestName } from '../../../binary/ctypes/walk';
import { Fetch, ValueCode } from '../../../model/program/binding';
import { expressionText, isTextView, Program, VariableExpression } from '../../../model/program/program';
import { callArgument, returnValue } from '../fetch';
import { splitAtDisplay } from '../source/at-return';
import { BindError, needsReturn } from '../problem';
import { ValueUse } from '../uses';
import { KernelImage } from './image';

export interface FunctionPlace {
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

function parameterValue(expression: VariableExpression, type: FunctionType, place: FunctionPlace): ValueCode {
  const parameters = type.parameters();
  const index = parameters.findIndex(({ name }) => name === expression.variable);
  if (index < 0) {
    const names = parameters.map(({ name }) => name);
    const hint = suggestName(expression.variable, names, 'arguments') ?? 'it takes none';
    throw new BindError(`${place.func} has no argument "${expression.variable}"`, hint);
  }
  const words = parameterWords(type)[index].map((number) => callArgument(number, 64));
  const read = (from: readonly Fetch[]): Fetch =>
    fetchExpression({ type: parameters[index].type(), storage: storageOf(from) }, expression, 64);
  if (place.position === 'entry') return { fetch: read(words) };
  // The argument is as it was at entry, and what it points to as it is at the return.
  if (words.length > 1 && isTextView(expression.view)) return splitAtDisplay(read(words));
  return words.length === 1 ? { atEntry: words[0], fetch: read([[]]) } : { atEntry: read(words), fetch: [] };
}

/** `push $expr`. Undefined if the image has no types. */
export function variableValue(
  expression: VariableExpression,
  place: FunctionPlace,
  image: KernelImage,
): ValueCode | undefined {
  const text = expressionText(expression);
  if (place.position === 'body') {
    throw new BindError(
      `${text} needs debug information at ${place.name}, which is past the function's entry`,
      'probe the entry or the return, or name a vmlinux or .ko that has debug information',
    );
  }
  const types = image.types();
  if (!types) return undefined;
  const type = types.function(place.func)?.type;
  if (!type) {
    throw new BindError(
      `the type information (BTF) of ${image.title} does not describe ${place.func}`,
      'use "push arg"',
    );
  }
  if (image.symbols.named(place.func).length > 1) {
    throw new BindError(
      `several functions are named ${place.func}, and BTF does not say which is which`,
      'use "push arg"',
    );
  }
  if (place.position !== 'return' || expression.variable !== 'retval') return parameterValue(expression, type, place);
  return { fetch: fetchExpression({ type: type.result(), storage: storageOf([returnValue(64)]) }, expression, 64) };
}

/** Undefined if the image has no types. */
export function functionValue(
  use: ValueUse,
  program: Program,
  place: FunctionPlace,
  image: KernelImage,
): ValueCode | undefined {
  if (use.op === 'PushVariable') return variableValue(program.expressions[use.operand], place, image);
  if (use.op === 'PushRetval') {
    if (place.position !== 'return') throw needsReturn(place.name);
    return { fetch: returnValue(64) };
  }
  if (place.position === 'body') {
    throw new BindError(`"push arg" needs a function's entry or return, and ${place.name} is neither`, 'use "push r"');
  }
  const fetch = callArgument(use.operand, 64);
  return place.position === 'return' ? { atEntry: fetch, fetch: [] } : { fetch };
}
