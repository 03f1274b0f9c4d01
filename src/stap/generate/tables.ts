import { Build, Declaration } from '../../program/data';
import { Address, VariableExpression } from '../../program/program';
import { Inference } from '../infer';
import { GlobalVariable, Routine } from '../ir';
import { TargetCode } from '../matches';
import { Callee, Code } from './code';

/** Gives each distinct value an index. */
export class Table<Item> {
  readonly items: Item[] = [];
  private readonly indexes = new Map<string, number>();

  indexOf(item: Item): number {
    const key =
      typeof item === 'string'
        ? item
        : JSON.stringify(item, (_, value: unknown) => (typeof value === 'bigint' ? String(value) : value));
    const index = this.indexes.get(key) ?? this.items.push(item) - 1;
    this.indexes.set(key, index);
    return index;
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
  else if (step.op === 'variable') code.emit('PushVariable', unit.expressions.indexOf(step.expression));
  else if (step.op === 'symbol') code.emit('PushSymbol', unit.symbols.indexOf(step.address));
  else code.emit(step.op, step.operand);
}
