// Turns a program's code into the code that engines run, with each place's values in place of `push arg` and the like.
import { remembered } from '../../support/base/collections';
import { UserError } from '../../support/base/errors';
import { WordBits } from '../../support/base/words';
import type { Coder } from '../microcode/coder';
import { wordConstant } from '../microcode/constants';
import { Microcode } from '../microcode/microcode';
import { Plan } from '../../model/plan/plan';
import { BoundValue, Fetch, savedWords } from '../../model/program/binding';
import { ByteString } from '../../model/program/data';
import { computesFloats } from '../../model/program/floats';
import { INSTRUCTIONS } from '../../model/program/instructions';
import { MAX_LINKED_INSTRUCTIONS, SAVED_WORDS } from '../../model/program/machine';
import { CodeRange, Instruction, Operation, Program } from '../../model/program/program';
import { parseRecordFormat } from '../../model/program/record-format';
import { REGISTERS } from '../../arch/x86/registers';
import { op, plus } from './fetch';
import { withIndexChecks } from './index-check';
import { matchCode } from './string-match';
import { Uses, boundAs, isValue, usesByStart, valueKey } from './uses';

/** The code for each value of one place, by `valueKey`. */
type Expansions = ReadonlyMap<string, Fetch>;

/** A call whose operand is still the procedure's start in the program. */
interface OpenCall {
  readonly index: number;
  readonly procedure: number;
}

/** Stands for the procedure that `call constant` calls, which is written when all places are known. */
const CONSTANT_CALL = -1;

function textOf(code: Fetch): string {
  return code.map(valueKey).join();
}

/** For each value, the words of the frame that keep it from the entry, in the order in which they were pushed. */
function savedSlots(values: readonly BoundValue[], wordBits: WordBits): number[][] {
  let used = 0;
  const slots = values.map((value) => Array.from({ length: savedWords(value, wordBits) }, () => used++));
  if (used > SAVED_WORDS) throw new UserError(`a return probe can keep ${SAVED_WORDS} values from the entry`);
  return slots;
}

function expansionsOf(values: readonly BoundValue[], wordBits: WordBits): Expansions {
  const slots = savedSlots(values, wordBits);
  return new Map(
    values.map((value, index) => [
      valueKey(value),
      [...slots[index].map((slot) => op('PushSaved', slot)), ...value.fetch],
    ]),
  );
}

function readsRegister(name: Operation['op']): name is 'PushR' | 'PushU' {
  return name === 'PushR' || name === 'PushU';
}

/** Shows a handler the stack pointer as it was before these bytes were popped. */
function stackPointerBefore(popped: number): [string, Fetch][] {
  const pointers = REGISTERS.filter(({ container }) => container === 'rsp');
  const reads = pointers.flatMap(({ number }) => [op('PushR', number), op('PushU', number)]);
  return reads.map((read) => [valueKey(read), [read, ...plus(-popped)]]);
}

/** `%S` needs the process's mappings, which only a record with a backtrace carries. So log one, and take it back. */
function prologueFor(format = ''): Fetch {
  const letters = parseRecordFormat(format).map((piece) => typeof piece !== 'string' && piece.letter);
  return letters.includes('S') && !letters.includes('B') ? [op('LogBacktrace'), op('Push', 0), op('PopLp')] : [];
}

function withinLimit(length: number): number {
  if (length <= MAX_LINKED_INSTRUCTIONS) return length;
  throw new UserError(
    `with a copy for each place, the handlers exceed ${MAX_LINKED_INSTRUCTIONS} instructions, the limit; probe fewer places, or shorten them`,
  );
}

export class CodeLinker {
  readonly code: Instruction[] = [];
  private readonly uses: ReadonlyMap<number, Uses<Operation['op']>>;
  private readonly procedures: ReadonlyMap<number, CodeRange>;
  /** A number for each distinct text, so that the keys of `copies` stay short. */
  private readonly shapes = new Map<string, number>();
  private readonly handlerShapes = new Map<number, number>();
  private readonly copies = new Map<string, number>();
  private readonly prologues = new Map<string | undefined, Fetch>();
  private readonly constantCalls: number[] = [];
  private readonly constantProcedures = new Set<number>();
  private readonly microcode?: Microcode;

  /** `symbols` has the code for each of `program.symbols`. */
  constructor(
    private readonly program: Program,
    private readonly symbols: readonly Fetch[],
    private readonly wordBits: WordBits = 64,
  ) {
    if (program.data) this.microcode = new Microcode(program.data, wordBits, this.code, (each) => this.emit(each));
    this.uses = usesByStart(program, (name) => isValue(name) || readsRegister(name));
    this.procedures = new Map(program.procedures.map((procedure) => [procedure.start, procedure]));
  }

  /** The plan's code and what goes with it, once every handler is linked. */
  get linked(): Pick<Plan, 'settings' | 'code' | 'histograms' | 'data'> {
    const { settings, histograms } = this.program;
    this.placeConstantCall();
    return { settings, code: this.code, ...(histograms && { histograms }), ...this.microcode?.planned(settings) };
  }

  /** Where the probe's handler starts, for a place with these values. In a caller, the return has `popped` bytes. */
  handler(probe: number, values: readonly BoundValue[], popped = 0): number {
    const { handler: range, format } = this.program.probes[probe];
    const prologue = remembered(this.prologues, format, () => prologueFor(format));
    const ofValues = expansionsOf(values, this.wordBits);
    const expansions = popped === 0 ? ofValues : new Map([...ofValues, ...stackPointerBefore(popped)]);
    const calls: OpenCall[] = [];
    const shape = remembered(this.handlerShapes, range.start, () => this.shapeOf(range));
    const start = this.copy(`handler ${shape} ${prologue.length}`, range, expansions, calls, prologue);
    this.close(calls, expansions);
    return start;
  }

  /** The probe's constants as an engine takes them, for a place with these values. */
  constants(probe: number, values: readonly BoundValue[]): ByteString[] | undefined {
    const { probes, data } = this.program;
    const { constants } = probes[probe];
    if (!data || !constants?.length) return undefined;
    const expansions = expansionsOf(values, this.wordBits);
    return constants.map((each) => {
      if (typeof each === 'string') return each.slice(0, data.stringMax - 1);
      return wordConstant(typeof each === 'bigint' ? each : BigInt(this.linkConstant(each, expansions)));
    });
  }

  /** Where the code of an `entry` site starts, which saves the words that the handler takes up at the return. */
  entry(probe: number, values: readonly BoundValue[]): number {
    const slots = savedSlots(values, this.wordBits);
    const saving = values.flatMap(({ atEntry = [] }, index) => [
      ...atEntry,
      ...slots[index].toReversed().map((slot) => op('PopSaved', slot)),
    ]);
    return remembered(this.copies, `entry ${textOf(saving)}`, () => {
      const start = this.code.length;
      for (const operation of [...saving, op('Abort')]) this.emit({ ...operation, at: this.program.probes[probe].at });
      return start;
    });
  }

  private procedureAt(start: number): CodeRange {
    const body = this.procedures.get(start);
    if (!body) throw new Error(`no procedure starts at ${start}`);
    return body;
  }

  /** Copies the procedures of these calls, which may add to the calls. */
  private close(calls: OpenCall[], expansions: Expansions): void {
    for (const { index, procedure } of calls) {
      if (procedure === CONSTANT_CALL) this.constantCalls.push(index);
      else this.patch(index, this.copy(`procedure ${procedure}`, this.procedureAt(procedure), expansions, calls));
    }
    this.microcode?.placeRoutines();
  }

  private patch(call: number, start: number): void {
    this.code[call] = { ...this.code[call], operand: BigInt(start) };
  }

  /** Procedures that read variables of different names share a copy, if the variables are found in the same way. */
  private linkConstant(procedure: number, expansions: Expansions): number {
    const body = this.procedureAt(procedure);
    const source = this.program.code.slice(body.start, body.end);
    const resolved = ({ op: name, operand }: Operation): Fetch => {
      const code = expansions.get(valueKey({ op: boundAs(name), operand }));
      return code ? [op(name, 0), ...code] : [op(name, operand)];
    };
    const text = textOf(source.flatMap(resolved));
    const link = (): number => {
      const calls: OpenCall[] = [];
      const start = this.copy(`procedure ${procedure}`, body, expansions, calls);
      this.close(calls, expansions);
      return start;
    };
    const start = source.some(({ op }) => op === 'Call') ? link() : remembered(this.copies, `constant ${text}`, link);
    this.constantProcedures.add(start);
    return start;
  }

  private placeConstantCall(): void {
    const calls = this.constantCalls.splice(0);
    if (calls.length === 0 || !this.microcode) return;
    for (const index of calls) this.patch(index, this.code.length);
    const starts = [...this.constantProcedures].sort((a, b) => a - b);
    this.microcode.place(this.microcode.constantCall(starts), this.code[calls[0]].at);
  }

  private shapeOf({ start, end }: CodeRange): number {
    const relative = ({ op: name, operand }: Operation): Operation =>
      op(name, INSTRUCTIONS[name].operand === 'label' ? operand - BigInt(start) : operand);
    return remembered(this.shapes, textOf(this.program.code.slice(start, end).map(relative)), () => this.shapes.size);
  }

  private copy(
    name: string,
    range: CodeRange,
    expansions: Expansions,
    calls: OpenCall[],
    prologue: Fetch = [],
  ): number {
    const used = [...(this.uses.get(range.start)?.keys() ?? [])].sort();
    const key = [name, ...used.map((value) => textOf(expansions.get(value) ?? []))].join(';');
    return remembered(this.copies, key, () => {
      const source = this.program.code.slice(range.start, range.end);
      const start = this.code.length;
      for (const operation of prologue) this.emit({ ...operation, at: source[0].at });
      const starts = [this.code.length];
      const pieces = source.map((instruction, index) => {
        const piece = this.expand(instruction, expansions);
        starts.push(withinLimit(starts[index] + ('steps' in piece ? piece.steps : piece).length));
        return piece;
      });
      for (const [index, piece] of pieces.entries()) {
        if ('steps' in piece) {
          this.microcode?.place(piece, source[index].at, starts[Number(source[index].operand) - range.start]);
          this.microcode?.noteAccess(source[index], starts[index], source.at(index + 1));
          continue;
        }
        for (const { op: name, operand } of piece) {
          const kind = INSTRUCTIONS[name].operand;
          if (kind === 'procedure') calls.push({ index: this.code.length, procedure: Number(operand) });
          const isInner = name !== source[index].op;
          const target = isInner ? starts[index] + Number(operand) : starts[Number(operand) - range.start];
          this.emit({ op: name, operand: kind === 'label' ? BigInt(target) : operand, at: source[index].at });
        }
      }
      return start;
    });
  }

  private expand(instruction: Instruction, expansions: Expansions): Fetch | Coder {
    const { op: name, operand, at } = instruction;
    if (name === 'CallConstant') return [op('Call', CONSTANT_CALL)];
    if (readsRegister(name)) return expansions.get(valueKey(instruction)) ?? [instruction];
    const bound = boundAs(name);
    if (this.microcode && INSTRUCTIONS[bound].microcoded) return this.microcode.expansionOf(instruction);
    // With this operand, a `return` writes a record only if something was printed.
    if (name === 'Return' && this.program.script !== undefined) return [op('Return', 1)];
    if (name === 'CheckIndex') return withIndexChecks([instruction]);
    if (name === 'MatchText' || name === 'MatchGlob') {
      return matchCode(this.program.patterns?.[Number(operand)] ?? '', name === 'MatchGlob', this.wordBits);
    }
    if (name !== 'PushSymbol' && !isValue(bound)) return [instruction];
    const code =
      name === 'PushSymbol' ? this.symbols.at(Number(operand)) : expansions.get(valueKey({ op: bound, operand }));
    if (code?.length && this.microcode && (bound !== name || computesFloats(code)))
      return this.microcode.fetchOf(code, name === 'LogValue');
    if (code?.length) return withIndexChecks(code);
    throw new UserError(`${at.file}:${at.line}: the PPDF does not say how to compute this operand; build it again`);
  }

  private emit(instruction: Instruction): void {
    withinLimit(this.code.push(instruction));
  }
}
