// Checks the value of `inject --return` against each function's result type, since a caller reads only that type's bits.
import { UserError } from '../../support/base/errors';
import { BoundProgram } from '../../model/program/binding';
import { BOOLEAN_NAMES, CType, bare, sizeOf, typeName } from '../../binary/ctypes/types';
import { typeOf } from '../../binary/dwarf/types';
import { ScriptRequest } from '../../lang/stap/build';
import { ProbedProgram } from '../../lang/stap/points/program';
import { WordBits } from '../../support/base/words';
import { ReturnValue } from '../values';

/** An unsigned type takes negative numbers too, as in C's `(size_t)-1`. */
function rangeOf(type: CType, wordBits: WordBits, isHexadecimal: boolean): [lowest: bigint, highest: bigint] {
  const plain = bare(type);
  if (plain.kind === 'integer' && plain.enumerators === BOOLEAN_NAMES) return [0n, 1n];
  const half = 1n << BigInt(8 * sizeOf(type, wordBits) - 1);
  const isSigned = plain.kind === 'integer' && plain.signed && !isHexadecimal;
  return [-half, (isSigned ? half : 2n * half) - 1n];
}

/** With no debug information, the result is known only to fit a word. */
export function checkResultFits(value: ReturnValue, { units = [] }: BoundProgram, request: ScriptRequest): void {
  for (const { name: file, places, wordBits } of units.map(({ binding }) => binding)) {
    const program = new ProbedProgram(file, request);
    const word: CType = { kind: 'integer', name: `a ${wordBits}-bit word`, size: wordBits / 8, signed: false };
    for (const { address, name } of places.filter(({ refusal }) => !refusal)) {
      const func = program.debugInfo()?.functionAt(address);
      const declared = func && typeOf(func.die, wordBits);
      const type = declared && sizeOf(declared, wordBits) > 0 ? declared : word;
      const [lowest, highest] = rangeOf(type, wordBits, value.isHexadecimal);
      if (value.number >= lowest && value.number <= highest) continue;
      throw new UserError(
        `${name} returns ${typeName(type)}, which cannot hold ${value.number}; ` +
          `give --return a value from ${lowest} to ${highest}`,
      );
    }
  }
}
