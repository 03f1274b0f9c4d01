// Floating conversions, `%q`, rounded x87 registers and parameters that are saved in several words came with version 6, but
// are stored in fields that older versions have.
import { registerNumbered } from '../../arch/x86/registers';
import { BoundProgram, BoundValue, savedWords } from '../program/binding';
import { conversionsOf, isFloatLetter } from '../program/format';
import { INSTRUCTIONS } from '../program/instructions';
import { Operation } from '../program/program';
import { hasFloatField } from '../program/record-format';

export const FLOAT_VERSION = 6;

export function needsFloatVersion({ program, binding, units = [] }: BoundProgram): boolean {
  const isNew = ({ op, operand }: Operation): boolean => {
    const kind = INSTRUCTIONS[op].operand;
    if (kind === 'register') return registerNumbered(Number(operand))?.isRounded ?? false;
    const format = kind === 'format' ? program.data?.texts[Number(operand)] : undefined;
    return (
      format !== undefined && conversionsOf(format).some(({ letter, isEscaped }) => isFloatLetter(letter) || isEscaped)
    );
  };
  const isSavedInSeveral = (value: BoundValue): boolean =>
    value.op === 'PushVariable' && savedWords(value, binding.wordBits) > 1;
  const formats = new Set(program.probes.flatMap(({ format }) => format ?? []));
  return (
    [...formats].some((format) => hasFloatField(format)) ||
    program.code.some(isNew) ||
    binding.places.some(({ values }) => values.some((value) => value.fetch.some(isNew) || isSavedInSeveral(value))) ||
    units.some(needsFloatVersion)
  );
}
