import { Declaration } from '../../program/data';
import { Address, VariableExpression } from '../../program/program';
import { Inference } from '../infer';
import { GlobalVariable, Routine } from '../ir';
import { Callee } from './code';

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
  indexOf(global: GlobalVariable): number;
  calleeOf(routine: Routine): Callee;
}
