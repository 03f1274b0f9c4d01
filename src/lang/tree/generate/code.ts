// One procedure's instructions and frame while they are written, and the tables that a unit's procedures share.
import { remembered } from '../../../support/base/collections';
import { Build, Declaration, KeyType } from '../../../model/program/data';
import { Position, errorAt } from '../../../model/program/diagnostic';
import { Display } from '../../../model/program/display';
import { InstructionName } from '../../../model/program/instructions';
import { Address } from '../../../model/program/location';
import { VariableExpression, isTextView } from '../../../model/program/program';
import { Inference } from '../infer';
import { GlobalVariable, Local, Routine, TargetCode, keyTypeOf } from '../ir';
import { keyOf } from '../key';

export const MAX_SLOTS = 250;

export class Label {
  index = -1;
}

/** A procedure, which may be called before it is written. */
export class Callee {
  constructor(
    readonly name: string,
    public lines: Line[],
  ) {}
}

export interface Line {
  readonly op: InstructionName;
  readonly operand: bigint | Label | Callee;
  readonly display?: Display;
  readonly at: Position;
}

export type Step = InstructionName | [InstructionName, Line['operand'] | number];

/** Where a local is: a number at an offset from `sbp`, a string in a slot of the string frame. */
export interface Slot {
  readonly type: KeyType;
  readonly index: number;
}

export class Code {
  readonly lines: Line[] = [];
  /** Below `sbp`: the mark of the string frame, and then the numbers. */
  words = 1;
  strings = 0;
  private readonly slots = new Map<Local, Slot>();
  private readonly spare: Record<KeyType, Slot[]> = { number: [], string: [] };

  constructor(public at: Position) {}

  emit(op: InstructionName, operand: Line['operand'] | number = 0n): void {
    this.lines.push({ op, operand: typeof operand === 'number' ? BigInt(operand) : operand, at: this.at });
  }

  emitAll(...operations: readonly Step[]): void {
    for (const operation of operations) {
      if (typeof operation === 'string') this.emit(operation);
      else this.emit(...operation);
    }
  }

  place(label: Label): void {
    label.index = this.lines.length;
  }

  /** Numbers were pushed first to last, above `sbp`; strings are the first slots. */
  takeParameters(parameters: readonly Local[]): void {
    if (parameters.length > MAX_SLOTS) throw errorAt(this.at, `this has more than ${MAX_SLOTS} parameters`);
    const numbers = parameters.filter((each) => keyTypeOf(each.cell) === 'number');
    numbers.forEach((each, index) => this.slots.set(each, { type: 'number', index: numbers.length - 1 - index }));
    for (const each of parameters) this.slotOf(each);
  }

  /** A temporary slot, which is not initialized. Give it back with `release`. */
  borrow(type: KeyType): Slot {
    return this.spare[type].pop() ?? this.newSlot(type);
  }

  release(...slots: Slot[]): void {
    for (const slot of slots) this.spare[slot.type].push(slot);
  }

  private newSlot(type: KeyType): Slot {
    const index = type === 'number' ? -++this.words : this.strings++;
    if (Math.abs(index) > MAX_SLOTS)
      throw errorAt(this.at, `this needs more than ${MAX_SLOTS} local variables`, 'split it into functions');
    return { type, index };
  }

  slotOf(local: Local): Slot {
    return remembered(this.slots, local, () => this.newSlot(keyTypeOf(local.cell)));
  }

  load({ type, index }: Slot): void {
    this.emit(type === 'number' ? 'PushSbpN' : 'StrGet', index);
  }

  store({ type, index }: Slot): void {
    this.emit(type === 'number' ? 'PopSbpN' : 'StrSet', index);
  }

  /** Stores the top value, and leaves it there. */
  keep(slot: Slot): void {
    if (slot.type === 'number') this.emit('CopySbpN', slot.index);
    else this.emitAll(['StrPick', 0], ['StrSet', slot.index]);
  }

  drop(type: KeyType | undefined): void {
    if (type !== undefined) this.emit(type === 'number' ? 'Ros' : 'StrDrop', 1);
  }
}

/** Gives each distinct value an index. */
export class Table<Item> {
  readonly items: Item[] = [];
  private readonly indexes = new Map<string, number>();

  indexOf(item: Item): number {
    return remembered(this.indexes, keyOf(item), () => this.items.push(item) - 1);
  }
}

/** What the procedures of one unit share. */
export interface UnitTables {
  readonly types: Inference;
  readonly declarations: readonly Declaration[];
  readonly stringMax: number;
  readonly texts: Table<string>;
  readonly symbols: Table<Required<Address>>;
  readonly expressions: Table<VariableExpression>;
  readonly pins: Table<Build>;
  indexOf(global: GlobalVariable): number;
  calleeOf(routine: Routine): Callee;
}

export function emitTarget(code: Code, unit: UnitTables, step: Exclude<TargetCode[number], { op: 'computed' }>): void {
  if (step.op === 'pin') unit.pins.indexOf(step.build);
  else if (step.op === 'variable')
    code.emit(
      isTextView(step.expression.view) ? 'StrValue' : 'PushVariable',
      unit.expressions.indexOf(step.expression),
    );
  else if (step.op === 'symbol') code.emit('PushSymbol', unit.symbols.indexOf(step.address));
  else code.lines.push({ ...step, at: code.at });
}
