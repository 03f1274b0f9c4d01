// `push $retval` in a user module: the function's result, with its type.
import { Piece } from '../../ctypes/storage';
import { bare, sizeOf, typeName } from '../../ctypes/types';
import { fetchExpression } from '../../ctypes/walk';
import { typeOf } from '../../dwarf/types';
import { Fetch } from '../../program/binding';
import { VariableExpression } from '../../program/program';
import { pushRegister } from '../fetch';
import { BindError } from '../problem';
import { resultValue } from '../user/convention';
import { FoundPlace } from '../user/finder';
import { UserModule } from '../user/module';
import { pointAt } from './points';
import { undescribed } from './variables';

export function typedResult(expression: VariableExpression, place: FoundPlace, module: UserModule): Fetch {
  const info = module.source.required();
  const { wordBits } = info;
  const func = pointAt(info, place.address)?.instance;
  if (!func) throw undescribed(info, place.address);
  const type = typeOf(func.die, wordBits);
  const { kind } = bare(type);
  if (kind === 'void') throw new BindError(`${func.name} returns nothing`);
  if ((kind !== 'integer' && kind !== 'pointer') || sizeOf(type, wordBits) > 8) {
    throw new BindError(
      `${func.name} returns ${typeName(type)}, and $retval reads only pointers and integers of up to 64 bits`,
      'use "push retval" or "push r"',
    );
  }
  const words = [resultValue(place, module).fetch, ...(wordBits === 32 ? [[pushRegister('edx')]] : [])];
  const pieces = words.map((value): Piece => ({ bitSize: wordBits, storage: { kind: 'value', value } }));
  return fetchExpression({ type, storage: { kind: 'pieces', pieces } }, expression, wordBits);
}
