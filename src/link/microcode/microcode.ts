// Expands the microcoded instructions for the linker, and adds each routine that they call once.
import { remembered } from '../../support/base/collections';
import { WordBits } from '../../support/base/words';
import { Access, Plan, VariableUse } from '../../model/plan/plan';
import { ProgramData } from '../../model/program/data';
import { Sharing } from '../../model/program/data-layout';
import { INSTRUCTIONS, InstructionName } from '../../model/program/instructions';
import { KernelShards } from '../../model/program/kernel-shards';
import { MAX_STEPS } from '../../model/program/machine';
import { Instruction, Operation, ProgramSettings } from '../../model/program/program';
import { Coder, Label, Reg } from './coder';
import { FLOATS } from './floats';
import { writeFetch } from './display';
import { CONSTANTS, writeConstantCall } from './constants';
import { HISTOGRAMS } from './histograms';
import { Expansions, Library, Writer } from './library';
import { LOOPING } from './loops';
import { OUTPUT } from './output';
import { STATISTICS } from './statistics';
import { STRING_STACK } from './string-stack';
import { STRINGS } from './strings';
import { SYMBOLS } from './symbols';
import { VARIABLES } from './variables';

const binary = (compute: (m: Writer, a: Reg, b: Reg) => Reg) => (m: Writer) => {
  const [b, a] = [m.pop(), m.pop()];
  m.push(compute(m, a, b));
};

const COMPARISONS: Expansions = {
  Eq: binary((m, a, b) => m.let(a, '==', b)),
  Ne: binary((m, a, b) => m.let(a, '==', b, '^', 1)),
  Lt: binary((m, a, b) => m.let(a, '<', b)),
  Le: binary((m, a, b) => m.let(b, '<', a, '^', 1)),
  Gt: binary((m, a, b) => m.let(b, '<', a)),
  Ge: binary((m, a, b) => m.let(a, '<', b, '^', 1)),
  Sar: binary((m, a, b) => m.let(a, 's>>', b)),
  Not: (m) => m.push(m.let(m.pop(), '==', 0)),
  Jt: (m) => m.jumpIf(m.pop(), '!=', 0, 'operand'),
  Jf: (m) => m.jumpIf(m.pop(), '==', 0, 'operand'),
};

const EXPANSIONS: Expansions = {
  ...COMPARISONS,
  ...FLOATS,
  ...STRING_STACK,
  ...STRINGS,
  ...SYMBOLS,
  ...CONSTANTS,
  ...VARIABLES,
  ...LOOPING,
  ...STATISTICS,
  ...HISTOGRAMS,
  ...OUTPUT,
};

/** A longer expansion becomes a routine. */
const MAX_INLINE = 8;
const ITEM_PREFIX = 3;
const ENDS_HIT: readonly InstructionName[] = ['Abort', 'Exit', 'Finish'];

interface OpenCall {
  readonly index: number;
  readonly step: Coder['steps'][number];
  readonly routine: Coder;
}

/** Undefined for an instruction that names no declared variable. */
export function variableUseOf({ op, operand }: Operation, next: Operation | undefined): VariableUse | undefined {
  if (!['declared', 'order', 'key'].includes(INSTRUCTIONS[op].operand)) return undefined;
  const isResultUnused = next !== undefined && (next.op === 'Ros' ? next.operand > 0n : ENDS_HIT.includes(next.op));
  return { op, operand, isResultUnused };
}

export class Microcode {
  private readonly library: Library;
  private readonly expansions = new Map<string, Coder>();
  private readonly starts = new Map<Coder, number>();
  private readonly calls: OpenCall[] = [];
  private readonly accesses: Access[] = [];

  /** `emit` appends to `code`. */
  constructor(
    data: ProgramData,
    wordBits: WordBits,
    private readonly code: Instruction[],
    private readonly emit: (instruction: Instruction) => void,
    sharing?: readonly Sharing[],
    shards?: KernelShards,
  ) {
    this.library = new Library(data, wordBits, sharing, shards);
  }

  /** For `str $expr`, `log $expr` and a `push $expr` that uses `fp`, whose code differs from place to place. */
  fetchOf(code: readonly Operation[], isLogged: boolean): Coder {
    const m = new Writer(this.library);
    writeFetch(m, code);
    if (isLogged) EXPANSIONS.StrLog?.(m, 0n);
    return m;
  }

  expansionOf({ op, operand, display }: Operation): Coder {
    if (display) return this.fetchOf([{ op, operand, display }], false);
    const isJump = INSTRUCTIONS[op].operand === 'label';
    return remembered(this.expansions, isJump ? op : `${op} ${operand}`, () => {
      const whole = new Writer(this.library);
      EXPANSIONS[op]?.(whole, operand);
      if (isJump || whole.steps.length <= MAX_INLINE) return whole;
      whole.return();
      const caller = new Coder();
      caller.call(whole, []);
      return caller;
    });
  }

  /** The procedure that `call constant` calls, for the linked procedures with these starts. */
  constantCall(starts: readonly number[]): Coder {
    const whole = new Writer(this.library);
    writeConstantCall(whole, starts);
    return whole;
  }

  /** `label` is where the instruction's own label has moved. */
  place({ steps }: Coder, at: Instruction['at'], label = 0): void {
    const start = this.code.length;
    for (const step of steps) {
      const { to } = step;
      if (to instanceof Coder) this.calls.push({ index: this.code.length, step, routine: to });
      this.emit({ ...step.operation(to instanceof Label ? start + to.index : to === 'operand' ? label : 0), at });
    }
  }

  /** Call it when the instruction has just been placed from `start`. */
  noteAccess(operation: Operation, start: number, next: Operation | undefined): void {
    const use = variableUseOf(operation, next);
    if (use) this.accesses.push({ ...use, start, end: this.code.length });
  }

  /** Overwrites an access that was expanded earlier with a call to a new expansion, made for this library's sharing. */
  replace({ op, operand, start, end }: Access): void {
    const routine = this.library.routine(`${op} ${operand}`, 0, (m: Writer) => EXPANSIONS[op]?.(m, operand));
    const caller = new Coder();
    caller.call(routine, []);
    caller.jump('operand');
    const [call, jump] = caller.steps;
    this.calls.push({ index: start, step: call, routine });
    if (end > start + 1) this.code[start + 1] = { ...jump.operation(end), at: this.code[start].at };
  }

  /** Places the routines called so far, and patches the calls. A routine may itself add calls. */
  placeRoutines(): void {
    for (const { index, step, routine } of this.calls) {
      const { at } = this.code[index];
      if (!this.starts.has(routine)) {
        this.starts.set(routine, this.code.length);
        this.place(routine, at);
      }
      this.code[index] = { ...step.operation(this.starts.get(routine) ?? 0), at };
    }
    this.calls.length = 0;
  }

  /** The parts of the plan that depend on what has been expanded. */
  planned(settings: ProgramSettings): Pick<Plan, 'settings' | 'data'> {
    const { data, layout, slot, buffer, bufferSize, itemSize, claims } = this.library;
    const { stringMax, lockWait, declarations, stepMax, stringSlots } = data;
    return {
      settings: {
        ...settings,
        logMax: Math.max(settings.logMax, itemSize && ITEM_PREFIX + itemSize),
        jmpMax: stepMax ?? settings.jmpMax,
      },
      data: {
        shape: { stringMax, lockWait, declarations },
        stepMax: stepMax ?? MAX_STEPS,
        workSize: buffer + bufferSize,
        span: layout.variables.reduce((most, each) => Math.max(most, each.valueSize), Math.max(slot, bufferSize)),
        stringSlots,
        accesses: this.accesses,
        claims,
      },
    };
  }
}
