// A probe file's words have no types. This warns where one takes a floating-point number for something else, or the reverse.
import { remembered } from '../../../support/base/collections';
import { UserError } from '../../../support/base/errors';
import { Part } from '../../../binary/ctypes/part';
import { bare, floatTypeOf } from '../../../binary/ctypes/types';
import { walk } from '../../../binary/ctypes/walk';
import { typeOf } from '../../../binary/dwarf/types';
import { BoundValue, savedWords } from '../../../model/program/binding';
import { Diagnostics } from '../../../model/program/diagnostic';
import { NumberType } from '../../../model/program/floats';
import { Taking, takingsIn, typePushedBy } from '../../../model/program/float-takers';
import { Instruction, Probe, Program, VariableExpression, expressionText } from '../../../model/program/program';
import { wordsLeftBy } from '../../../model/program/stack-effect';
import { FoundPlace } from '../user/finder';
import { UserModule } from '../user/module';
import { sourcePlaceAt } from './places';
import { userVariables } from './user';

/** A larger constant may be the bits of a floating-point number. */
const LARGEST_INTEGER = (1n << 23n) - 1n;
/** Later arguments are on the stack, where one may be floating-point. */
const INTEGER_ARGUMENTS = 6n;

const NAMES = { integer: 'an integer', float: 'a float', double: 'a double' } as const;

function hintFor({ op }: Instruction, type: NumberType, takenAs: NumberType): string {
  if (type === 'integer' && takenAs === 'double') {
    if (op === 'Push') return 'write "fp push" for a floating-point constant';
    const isByConvention = op === 'PushArg' || op === 'PushRetval';
    return `convert it with "fp from"${isByConvention ? ', or read a floating-point one with "fp double"' : ''}`;
  }
  if (takenAs === 'double') return 'follow it with "fp widen", or show it with %hf';
  if (takenAs === 'float') return 'only a float takes "fp widen" or %hf';
  return `use ${type === 'float' ? '"fp widen" and then ' : ''}"fp int", "fp lt" and the like, or show it with %${type === 'float' ? 'h' : ''}g`;
}

function variableType(expression: VariableExpression, place: FoundPlace, module: UserModule): NumberType | undefined {
  const { variable, path, takesAddress, view } = expression;
  if (takesAddress || view) return 'integer';
  const { wordBits } = module.file;
  try {
    const isCResult = place.isReturn && variable === 'retval' && !module.isGo(place.address);
    const func = isCResult && sourcePlaceAt(module.source.required(), place.address);
    const whole = func ? typeOf(func.instance.die, wordBits) : userVariables(module).declared(variable, place).type;
    const part: Part = { text: '', type: whole, bitOffset: 0, storage: { kind: 'memory', address: [] } };
    const { type } = walk({ ...part, locateStatic: () => part.storage }, path, wordBits);
    return bare(type).kind === 'float' ? floatTypeOf(type) : 'integer';
  } catch (error) {
    if (error instanceof UserError) return undefined;
    throw error;
  }
}

export class FloatMisuse {
  private readonly takings = new Map<Probe, readonly Taking[]>();
  private readonly reported = new Set<Instruction>();

  constructor(
    private readonly program: Program,
    private readonly module: UserModule,
    private readonly diagnostics: Diagnostics,
  ) {}

  check(probe: Probe, place: FoundPlace, values: readonly BoundValue[]): void {
    if (this.program.script !== undefined) return;
    for (const { pusher, takenAs, beside } of this.takingsAt(probe, values)) {
      // Beside a word that may be bits, or beside 0, an integer instruction may be meant for the bits.
      if (this.reported.has(pusher) || (beside && this.typeAt(beside, place) === undefined)) continue;
      const type = this.typeAt(pusher, place);
      if (type === undefined || type === takenAs) continue;
      this.reported.add(pusher);
      const { op, operand, at } = pusher;
      const subject = op === 'PushVariable' ? expressionText(this.program.expressions[Number(operand)]) : 'this';
      const message = `${subject} is ${NAMES[type]}, and its bits are taken as ${NAMES[takenAs]}`;
      this.diagnostics.warning(at, message, hintFor(pusher, type, takenAs));
    }
  }

  /** Only with 32-bit words do they depend on the place, where a variable may take two. */
  private takingsAt(probe: Probe, values: readonly BoundValue[]): readonly Taking[] {
    const { wordBits } = this.module.file;
    if (wordBits === 64) return remembered(this.takings, probe, () => takingsIn(this.program, probe, 64, () => 1));
    return takingsIn(this.program, probe, wordBits, ({ op, operand }) => {
      const value = values.find((each) => each.op === op && each.operand === Number(operand));
      return value ? savedWords(value, wordBits) + wordsLeftBy(value.fetch, wordBits) : 1;
    });
  }

  /** Undefined if it may be any type. */
  private typeAt(pusher: Instruction, place: FoundPlace): NumberType | undefined {
    const { op, operand } = pusher;
    const { module } = this;
    if (op === 'PushVariable') return variableType(this.program.expressions[Number(operand)], place, module);
    if (op === 'Push')
      return operand !== 0n && operand <= LARGEST_INTEGER && -operand <= LARGEST_INTEGER ? 'integer' : undefined;
    const isInRegister =
      op === 'PushArg' && !place.argument && module.file.wordBits === 64 && operand <= INTEGER_ARGUMENTS;
    return isInRegister || op === 'PushRetval' ? 'integer' : typePushedBy(pusher);
  }
}
