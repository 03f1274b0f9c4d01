// Checks declarations and the operands that refer to them, for both the assembler and the PPDF loader.
import { UserError } from '../../support/base/errors';
import {
  DATA_RANGES,
  DataShape,
  Declaration,
  Histogram,
  MAX_BUCKETS,
  MAX_DECLARATIONS,
  MAX_KEYS,
  ProgramData,
  bucketCount,
  declarationIn,
  keyIn,
  orderIn,
  orderOperand,
} from './data';
import { MAX_DATA_BYTES, WORD, layOutData, sizeOf } from './data-layout';
import { ESCAPED_ONLY_IN_PRINT, MAX_MEMORY_BYTES, conversionsOf, formatArguments, hasEscaped } from './format';
import { INSTRUCTIONS, InstructionName } from './instructions';
import { demand, demandName, demandWithin } from './malformed';
import { INT64, isWithin } from './operands';
import { Operation } from './program';

/** The most that one instruction can print, since its output must fit one record. */
export const MAX_PRINT_BYTES = 0xff00;
const MAX_STRING_STACK_BYTES = 1 << 20;

function histogramFault(histogram: Histogram): string | undefined {
  if (histogram.kind === 'log') return undefined;
  const { low, high, step } = histogram;
  if (step <= 0n || high < low) return 'a linear histogram needs a step above 0, and a high end not below its low end';
  if (![low, step, high + 2n * step, high - low + step].every((each) => isWithin(each, INT64))) {
    return 'the range of a linear histogram must fit 64 bits, with two steps to spare';
  }
  return bucketCount(histogram) > MAX_BUCKETS ? `a linear histogram has at most ${MAX_BUCKETS - 3} steps` : undefined;
}

export function declarationFault({
  keys,
  value,
  size,
  wraps,
  histogram,
  initial,
  floats,
}: Declaration): string | undefined {
  if (keys.length > MAX_KEYS) return `an array has at most ${MAX_KEYS} keys`;
  if (keys.length === 0 && (size !== 1 || wraps)) return 'only an array has a size, or wraps';
  if (!isWithin(BigInt(size), DATA_RANGES.size)) return `an array holds from 1 to ${DATA_RANGES.size[1]} elements`;
  if (histogram && value !== 'statistic') return 'only a statistic has a histogram';
  if (floats?.some((each, index) => each && [value, ...keys].at(index) !== 'number'))
    return 'only a number is floating-point';
  if (initial !== undefined) {
    if (keys.length > 0 || value === 'statistic') return 'only a single number or string has an initial value';
    if ((typeof initial === 'string') !== (value === 'string')) return `the initial value is not a ${value}`;
    if (typeof initial === 'string' && initial.includes('\0')) return 'a string cannot hold a NUL';
  }
  return histogram && histogramFault(histogram);
}

export function sizeFault(data: DataShape & Pick<ProgramData, 'stringSlots'>): string | undefined {
  if (data.stringSlots * data.stringMax > MAX_STRING_STACK_BYTES) {
    return 'the string stack needs more than 1 MiB; make strings shorter, or the stack less deep';
  }
  const { size } = layOutData(data);
  if (size <= MAX_DATA_BYTES) return undefined;
  const needs = `${Math.ceil(size / 2 ** 20)} MiB, and the limit is ${MAX_DATA_BYTES >> 20}`;
  return `the variables need ${needs}; make arrays smaller or strings shorter`;
}

/** The most bytes that the format and its arguments take in a record. */
export function printSize(format: string, stringMax: number): number {
  const dumps = conversionsOf(format).filter(({ letter }) => letter === 'm' || letter === 'M').length;
  const fixed = WORD + format.length + dumps * MAX_MEMORY_BYTES;
  return formatArguments(format).reduce((sum, type) => sum + sizeOf(type, stringMax), fixed);
}

function formatFault(format: string, stringMax: number): string | undefined {
  try {
    const fits = printSize(format, stringMax) <= MAX_PRINT_BYTES;
    return fits ? undefined : 'this format and its arguments may not fit one record; split it';
  } catch (error) {
    if (error instanceof UserError) return error.message;
    throw error;
  }
}

const FOR_ARRAYS: readonly InstructionName[] = ['Has', 'Filled', 'Size', 'Each', 'Key'];
const FOR_HISTOGRAMS: readonly InstructionName[] = ['StatBucket', 'StatPrint', 'StatSprint'];
const FOR_STATISTICS: readonly InstructionName[] = [
  'Sample',
  'StatCount',
  'StatSum',
  'StatMin',
  'StatMax',
  'StatAvg',
  'StatVariance',
  ...FOR_HISTOGRAMS,
];

function useFault({ op, operand }: Operation, { name, keys, value, histogram }: Declaration): string | undefined {
  const order = op === 'Each' ? orderIn(operand) : undefined;
  const key = op === 'Key' ? keyIn(operand) : order?.by;
  const extracts = FOR_STATISTICS.includes(op) || (typeof key === 'string' && key !== 'value');
  if (FOR_ARRAYS.includes(op) && keys.length === 0) return `${name} is not an array`;
  if (typeof key === 'number' && (key < 1 || key > keys.length)) return `${name} has no key ${key}`;
  if (extracts && value !== 'statistic') return `${name} is not a statistic`;
  if ((op === 'Get' || op === 'Set') && value === 'statistic') return `${name} is a statistic`;
  if (op === 'Bump' && value !== 'number') return `${name} is not a number`;
  if (FOR_HISTOGRAMS.includes(op) && !histogram) return `${name} has no histogram`;
  return undefined;
}

/** Why an instruction with a DataOperand cannot have that one, if it cannot. */
export function dataOperandFault(operation: Operation, data: ProgramData): string | undefined {
  const { op, operand } = operation;
  const kind = INSTRUCTIONS[op].operand;
  if (kind === 'text' || kind === 'format') {
    if (operand < 0n || operand >= data.texts.length) return 'there is no such text';
    if (kind !== 'format') return undefined;
    const format = data.texts[Number(operand)];
    const fault = formatFault(format, data.stringMax);
    return fault ?? (op === 'Sprint' && hasEscaped(format) ? ESCAPED_ONLY_IN_PRINT : undefined);
  }
  const index = declarationIn(operand);
  const whole = kind === 'order' ? orderOperand(index, orderIn(operand)) : kind === 'key' ? operand : BigInt(index);
  if (operand < 0n || operand !== whole || index >= data.declarations.length) return 'there is no such variable';
  return useFault(operation, data.declarations[index]);
}

/** Throws a MalformedError that names the first fault. */
export function checkData(data: ProgramData): void {
  for (const key of ['stringMax', 'lockWait', 'stringSlots'] as const) demandWithin(data[key], DATA_RANGES[key], key);
  demandWithin(data.stepMax ?? 1, DATA_RANGES.stepMax, 'stepMax');
  demand(data.declarations.length <= MAX_DECLARATIONS, `there are more than ${MAX_DECLARATIONS} declarations`);
  for (const declaration of data.declarations) {
    demandName(declaration.name, "a variable's name");
    const fault = declarationFault(declaration);
    demand(fault === undefined, `in the declaration of ${declaration.name}, ${fault}`);
  }
  const fault = sizeFault(data);
  demand(fault === undefined, fault ?? '');
  demand(!data.texts.some((text) => text.includes('\0')), 'a text holds a NUL');
}
