// `push $x` leaves a floating-point variable's bits. This warns where a probe file then takes them for something else.
import { remembered } from '../../../support/base/collections';
import { UserError } from '../../../support/base/errors';
import { Part } from '../../../binary/ctypes/part';
import { floatTypeOf } from '../../../binary/ctypes/types';
import { step } from '../../../binary/ctypes/walk';
import { typeOf } from '../../../binary/dwarf/types';
import { Diagnostics } from '../../../model/program/diagnostic';
import { FLOAT_OPERATIONS } from '../../../model/program/floats';
import { conversionsOf, isFloatLetter } from '../../../model/program/format';
import { INSTRUCTIONS, InstructionName } from '../../../model/program/instructions';
import { Instruction, Operation, Probe, Program, VariableExpression, expressionText } from '../../../model/program/program';
import { isFloatField, parseRecordFormat } from '../../../model/program/record-format';
import { FoundPlace } from '../user/finder';
import { FloatType } from '../user/floats';
import { UserModule } from '../user/module';
import { sourcePlaceAt } from './places';
import { userVariables } from './user';

/** An instruction that pushes a value, and what the handler takes that for. */
interface Suspect {
  readonly push: Instruction;
  readonly takenAs: 'integer' | 'double';
}

const COUNTING: readonly InstructionName[] = ['Hist', 'Sample', 'Bump'];
const ORDERING: readonly InstructionName[] = ['Lt', 'Le', 'Gt', 'Ge'];

const operationOf = (each?: Operation): string | undefined =>
  each?.op === 'Fp' ? FLOAT_OPERATIONS[Number(each.operand)] : undefined;

/** Whether the handler has a use for doubles, and shows no float with `%h`. */
function takesOnlyDoubles({ data }: Program, { format = '' }: Probe, code: readonly Operation[]): boolean {
  const fields = parseRecordFormat(format).filter((piece) => typeof piece !== 'string').filter(isFloatField);
  const printed = code
    .flatMap(({ op, operand }) => (INSTRUCTIONS[op].operand === 'format' ? conversionsOf(data?.texts[Number(operand)] ?? '') : []))
    .filter(({ letter }) => isFloatLetter(letter));
  const shown = [...fields, ...printed];
  return (shown.length > 0 || code.some(operationOf)) && !shown.some(({ isSingle }) => isSingle);
}

function suspectsIn(program: Program, probe: Probe): Suspect[] {
  const code = program.code.slice(probe.handler.start, probe.handler.end);
  const wantsDoubles = takesOnlyDoubles(program, probe, code);
  return code.flatMap((push, index): Suspect[] => {
    if (push.op !== 'PushVariable' && push.op !== 'PushFloat' && push.op !== 'PushDouble') return [];
    const [next, second] = [code[index + 1], code.at(index + 2)];
    const isOrdered = next.op === 'Push' && next.operand !== 0n && ORDERING.includes(second?.op ?? 'Nop');
    if (isOrdered || COUNTING.includes(next.op)) return [{ push, takenAs: 'integer' }];
    return wantsDoubles && operationOf(next) !== 'widen' ? [{ push, takenAs: 'double' }] : [];
  });
}

function floatTypeAt(expression: VariableExpression, place: FoundPlace, module: UserModule): FloatType | undefined {
  const { variable, path, takesAddress } = expression;
  const { wordBits } = module.file;
  try {
    const func = place.isReturn && variable === 'retval' && sourcePlaceAt(module.source.required(), place.address);
    const type = func ? typeOf(func.instance.die, wordBits) : userVariables(module).declared(variable, place).type;
    const whole: Part = { text: '', type, bitOffset: 0, storage: { kind: 'memory', address: [] } };
    return takesAddress ? undefined : floatTypeOf(path.reduce((part, next) => step(part, next, wordBits), whole).type);
  } catch (error) {
    if (error instanceof UserError) return undefined;
    throw error;
  }
}

export class FloatMisuse {
  private readonly suspects = new Map<Probe, Set<Suspect>>();

  constructor(
    private readonly program: Program,
    private readonly module: UserModule,
    private readonly diagnostics: Diagnostics,
  ) {}

  check(probe: Probe, place: FoundPlace): void {
    const { program } = this;
    if (program.script !== undefined) return;
    const suspects = remembered(this.suspects, probe, () => new Set(suspectsIn(program, probe)));
    for (const suspect of suspects) {
      const { op, operand, at } = suspect.push;
      const expression = op === 'PushVariable' ? program.expressions[Number(operand)] : undefined;
      const type = expression ? floatTypeAt(expression, place, this.module) : op === 'PushFloat' ? 'float' : 'double';
      if (type === undefined || type === suspect.takenAs) continue;
      suspects.delete(suspect);
      const widen = type === 'float' ? '"fp widen" and then ' : '';
      this.diagnostics.warning(
        at,
        `${expression ? expressionText(expression) : 'this'} is a ${type}, and its bits are taken as ${suspect.takenAs === 'double' ? 'a double' : 'an integer'}`,
        suspect.takenAs === 'double' ? 'follow it with "fp widen", or show it with %hf' : `use ${widen}"fp int", or "fp lt" and the like`,
      );
    }
  }
}
