// Turns a program's code into the code that engines run, with each place's values in place of `push arg` and the like.
import { remembered } from '../base/collections';
import { UserError } from '../base/errors';
import { isGlob } from '../base/glob';
import { WordBits } from '../base/words';
import type { Coder } from '../microcode/coder';
import { Microcode } from '../microcode/microcode';
import { Place, Plan } from '../plan/plan';
import { BoundPlace, BoundValue, Fetch, Refusal } from '../program/binding';
import { INSTRUCTIONS } from '../program/instructions';
import { MAX_LINKED_INSTRUCTIONS, SAVED_WORDS } from '../program/machine';
import { CodeRange, Instruction, Location, Operation, Program } from '../program/program';
import { op } from './fetch';
import { Uses, isValue, usesByStart, valueKey } from './uses';

/** The code for each value of one place, by `valueKey`. */
type Expansions = ReadonlyMap<string, Fetch>;

/** A call whose operand is still the procedure's start in the program. */
interface OpenCall {
  readonly index: number;
  readonly procedure: number;
}

function textOf(code: Fetch): string {
  return code.map(valueKey).join();
}

function savedValues(values: readonly BoundValue[]): BoundValue[] {
  const saved = values.filter(({ atEntry }) => atEntry);
  if (saved.length > SAVED_WORDS) throw new UserError(`a return probe can keep ${SAVED_WORDS} values from the entry`);
  return saved;
}

function expansionsOf(values: readonly BoundValue[]): Expansions {
  const saved = savedValues(values);
  return new Map(
    values.map((value) => [
      valueKey(value),
      value.atEntry ? [op('PushSaved', saved.indexOf(value)), ...value.fetch] : value.fetch,
    ]),
  );
}

export class CodeLinker {
  readonly code: Instruction[] = [];
  private readonly uses: ReadonlyMap<number, Uses>;
  private readonly procedures: ReadonlyMap<number, CodeRange>;
  /** A number for each distinct text, so that the keys of `copies` stay short. */
  private readonly shapes = new Map<string, number>();
  private readonly handlerShapes = new Map<number, number>();
  private readonly copies = new Map<string, number>();
  private readonly microcode?: Microcode;

  /** `symbols` has the code for each of `program.symbols`. */
  constructor(
    private readonly program: Program,
    private readonly symbols: readonly Fetch[],
    wordBits: WordBits = 64,
  ) {
    if (program.data) this.microcode = new Microcode(program.data, wordBits, this.code, (each) => this.emit(each));
    this.uses = usesByStart(program);
    this.procedures = new Map(program.procedures.map((procedure) => [procedure.start, procedure]));
  }

  /** The plan's code and what goes with it, once every handler is linked. */
  get linked(): Pick<Plan, 'settings' | 'code' | 'data'> {
    const { settings } = this.program;
    return { settings, code: this.code, ...this.microcode?.planned(settings) };
  }

  /** Where the probe's handler starts, for a place with these values. */
  handler(probe: number, values: readonly BoundValue[]): number {
    const range = this.program.probes[probe].handler;
    const expansions = expansionsOf(values);
    const calls: OpenCall[] = [];
    const shape = remembered(this.handlerShapes, probe, () => this.shapeOf(range));
    const start = this.copy(`handler ${shape}`, range, expansions, calls);
    // Copying a procedure may add to the calls.
    for (const { index, procedure } of calls) {
      const body = this.procedures.get(procedure);
      if (!body) throw new Error(`no procedure starts at ${procedure}`);
      const operand = BigInt(this.copy(`procedure ${procedure}`, body, expansions, calls));
      this.code[index] = { ...this.code[index], operand };
    }
    this.microcode?.placeRoutines();
    return start;
  }

  /** Where the code of an `entry` site starts, which saves the words that the handler takes up at the return. */
  entry(probe: number, values: readonly BoundValue[]): number {
    const saving = savedValues(values).flatMap(({ atEntry = [] }, slot) => [...atEntry, op('PopSaved', slot)]);
    return remembered(this.copies, `entry ${textOf(saving)}`, () => {
      const start = this.code.length;
      for (const operation of [...saving, op('Abort')]) this.emit({ ...operation, at: this.program.probes[probe].at });
      return start;
    });
  }

  private shapeOf({ start, end }: CodeRange): number {
    const relative = ({ op: name, operand }: Operation): Operation =>
      op(name, INSTRUCTIONS[name].operand === 'label' ? operand - BigInt(start) : operand);
    return remembered(this.shapes, textOf(this.program.code.slice(start, end).map(relative)), () => this.shapes.size);
  }

  private copy(name: string, range: CodeRange, expansions: Expansions, calls: OpenCall[]): number {
    const used = [...(this.uses.get(range.start)?.keys() ?? [])].sort();
    const key = [name, ...used.map((value) => textOf(expansions.get(value) ?? []))].join(';');
    return remembered(this.copies, key, () => {
      const source = this.program.code.slice(range.start, range.end);
      const pieces = source.map((instruction) => this.expand(instruction, expansions));
      const starts = [this.code.length];
      for (const [index, piece] of pieces.entries())
        starts.push(starts[index] + ('steps' in piece ? piece.steps : piece).length);
      for (const [index, piece] of pieces.entries()) {
        if ('steps' in piece) {
          this.microcode?.place(piece, source[index].at, starts[Number(source[index].operand) - range.start]);
          continue;
        }
        for (const { op: name, operand } of piece) {
          const kind = INSTRUCTIONS[name].operand;
          if (kind === 'procedure') calls.push({ index: this.code.length, procedure: Number(operand) });
          const moved = kind === 'label' ? BigInt(starts[Number(operand) - range.start]) : operand;
          this.emit({ op: name, operand: moved, at: source[index].at });
        }
      }
      return starts[0];
    });
  }

  private expand(instruction: Instruction, expansions: Expansions): Fetch | Coder {
    const { op: name, operand, at } = instruction;
    if (this.microcode && INSTRUCTIONS[name].microcoded) return this.microcode.expansionOf(instruction);
    if (name !== 'PushSymbol' && !isValue(name)) return [instruction];
    const code = name === 'PushSymbol' ? this.symbols.at(Number(operand)) : expansions.get(valueKey(instruction));
    if (code?.length) return code;
    throw new UserError(`${at.file}:${at.line}: the PPDF does not say how to compute this operand; build it again`);
  }

  private emit(instruction: Instruction): void {
    if (this.code.push(instruction) <= MAX_LINKED_INSTRUCTIONS) return;
    throw new UserError(
      `with a copy for each place, the handlers exceed ${MAX_LINKED_INSTRUCTIONS} instructions; probe fewer places`,
    );
  }
}

/** The name in a location that may be a glob. */
export function patternIn(location: Location): string | undefined {
  if (location.kind === 'instruction') return location.address.symbol;
  if (location.kind === 'usdt') return `${location.provider}:${location.name}`;
  return location.kind === 'return' ? location.func : undefined;
}

/** `several` says that the probe has other places too. */
export function plannedPlace(program: Program, place: BoundPlace, several: boolean, refusal?: Refusal): Place {
  const { at, settings, location, locationText } = program.probes[place.probe];
  return {
    probe: place.probe,
    at,
    location: place.name,
    address: place.address,
    opcode: place.opcode,
    settings,
    oneOfSeveral: several || (isGlob(patternIn(location) ?? '') && place.name !== locationText),
    refusal,
  };
}
