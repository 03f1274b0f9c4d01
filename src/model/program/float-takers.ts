// Follows a handler's straight-line code, to tell which instruction pushed each number that another takes as a type.
import { WordBits } from '../../support/base/words';
import { NumberType, signatureOf } from './floats';
import { Conversion, argumentConversions, isFloatLetter } from './format';
import { INSTRUCTIONS, InstructionName } from './instructions';
import { Instruction, Probe, Program } from './program';
import { Field, isFloatField, parseRecordFormat, wordsIn } from './record-format';

export interface Taking {
  readonly pusher: Instruction;
  readonly takenAs: NumberType;
  /** What pushed the other operand of an integer instruction. */
  readonly beside?: Instruction;
}

/** `bits` takes a word of any type. */
type Parameter = NumberType | 'bits';

const COUNTING: readonly InstructionName[] = ['Hist', 'Sample', 'Bump'];
const COMPUTING: readonly InstructionName[] = ['Lt', 'Le', 'Gt', 'Ge', 'Add', 'Sub', 'Mul', 'Div', 'Idiv'];

/** The type of what an `fp` instruction pushes; undefined for any other instruction. */
export function typePushedBy({ op, operand }: Instruction): NumberType | undefined {
  if (op === 'Fp') return signatureOf(operand).gives;
  return op === 'PushFloat' ? 'float' : op === 'PushDouble' || op === 'FpPush' ? 'double' : undefined;
}

function shownAs({ letter, isSingle }: Conversion | Field, isFloat: boolean): Parameter {
  if (isFloat) return isSingle ? 'float' : 'double';
  return 'diu'.includes(letter) ? 'integer' : 'bits';
}

function printParameters(format: string): Parameter[] {
  const parameters = argumentConversions(format).flatMap((taker): Parameter[] => {
    if (taker === '*') return ['integer'];
    return taker.letter === 's' ? [] : [shownAs(taker, isFloatLetter(taker.letter))];
  });
  return parameters.reverse();
}

class Follower {
  readonly takings: Taking[] = [];
  /** The pusher of each word on top of the stack. What lies beneath them is not known. */
  private stack: Instruction[] = [];
  /** The numbers of the probe's `format` that have not been logged yet; none once that is not known. */
  private fields: Parameter[];

  constructor(
    private readonly program: Program,
    private readonly probe: Probe,
    private readonly wordBits: WordBits,
    private readonly wordsOfVariable: (push: Instruction) => number,
  ) {
    this.fields = parseRecordFormat(probe.format ?? '').flatMap((piece) =>
      typeof piece === 'string' || wordsIn(piece, wordBits) === 0 ? [] : shownAs(piece, isFloatField(piece)),
    );
  }

  follow(): void {
    const { start, end } = this.probe.handler;
    const code = this.program.code.slice(start, end);
    const jumps = code.filter(({ op }) => INSTRUCTIONS[op].operand === 'label');
    const targets = new Set(jumps.map(({ operand }) => Number(operand) - start));
    let hasLogged = false;
    for (const [index, instruction] of code.entries()) {
      if (targets.has(index)) this.stack = [];
      const isLostTrack = ['Log', 'LogLv', 'LogGv', 'Call'].includes(instruction.op);
      if (isLostTrack || (hasLogged && targets.has(index))) this.fields = [];
      hasLogged ||= instruction.op === 'LogN';
      this.step(instruction);
    }
  }

  private wordsOf(type: Parameter): number {
    return type === 'double' ? 64 / this.wordBits : 1;
  }

  private take(takenAs: Parameter): void {
    const pusher = this.stack.splice(-this.wordsOf(takenAs)).at(-1);
    if (pusher && takenAs !== 'bits') this.takings.push({ pusher, takenAs });
  }

  private push(pusher: Instruction, words: number): void {
    this.stack.push(...Array<Instruction>(words).fill(pusher));
  }

  private log(words: number): void {
    for (let field = this.fields.shift(); field; field = this.fields.shift()) {
      this.take(field);
      words -= this.wordsOf(field);
      if (words <= 0) break;
    }
    if (words !== 0) this.stack = [];
  }

  private step(instruction: Instruction): void {
    const { op, operand } = instruction;
    const { operand: kind, pops, pushes } = INSTRUCTIONS[op];
    const [top, second] = this.stack.slice(-2).reverse() as (Instruction | undefined)[];
    if (op === 'Fp') for (const each of signatureOf(operand).takes) this.take(each);
    const type = typePushedBy(instruction);
    if (type) return this.push(instruction, this.wordsOf(type));
    if (op === 'PushVariable') return this.push(instruction, this.wordsOfVariable(instruction));
    if (op === 'LogN') return this.log(Number(operand));
    if (kind === 'format') {
      return printParameters(this.program.data?.texts[Number(operand)] ?? '').forEach((each) => this.take(each));
    }
    if (top && COUNTING.includes(op)) this.takings.push({ pusher: top, takenAs: 'integer' });
    if (top && second && COMPUTING.includes(op)) {
      this.takings.push({ pusher: second, takenAs: 'integer', beside: top });
      this.takings.push({ pusher: top, takenAs: 'integer', beside: second });
    }
    if (op === 'Xchg' && top && second) return void this.stack.splice(-2, 2, top, second);
    if (pops === 'varies' || pushes === 'varies' || /Tsp|Sbp/.test(op)) return void (this.stack = []);
    this.stack.length = Math.max(0, this.stack.length - pops);
    this.push(instruction, pushes);
  }
}

/** `wordsOfVariable` tells how many words a `push $expr` leaves. */
export function takingsIn(
  program: Program,
  probe: Probe,
  wordBits: WordBits,
  wordsOfVariable: (push: Instruction) => number,
): Taking[] {
  const follower = new Follower(program, probe, wordBits, wordsOfVariable);
  follower.follow();
  return follower.takings;
}
