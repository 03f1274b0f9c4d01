// How each part of a script uses the numbers that it is given, and where it stores them.
import { UserError } from '../../support/base/errors';
import { Conversion, argumentConversions, isFloatLetter } from '../../model/program/format';
import { Action, Build, Element, GlobalVariable, Routine, TypeCell, Value, isComparison } from './ir';
import { Store, isArithmetic } from './numerics';

/**
 * - `double`: an integer is converted; `doubleBits`: an integer is a double's bits
 * - `bits`: they are meant; `floatBits`: those of a float are; `suspectBits`: they are taken, though an integer was probably meant
 * - `integer`, `sample`: the fraction is dropped
 * - `truth`: whether it is not 0; `shown`: by its type
 */
export type Use =
  'double' | 'doubleBits' | 'bits' | 'floatBits' | 'suspectBits' | 'integer' | 'sample' | 'truth' | 'shown';

/** An operator that is floating-point if an operand is. */
export type Operator = Value & { kind: 'binary' | 'unary' | 'assign' };

/** A statement, with the function that it is in. */
export type Statement = readonly [Action, Routine | undefined];

function conversionUse(taker: Conversion | '*' | undefined): Use {
  if (taker === undefined || taker === '*') return 'integer';
  if (isFloatLetter(taker.letter)) return taker.isSingle ? 'floatBits' : 'double';
  return 'diu'.includes(taker.letter) ? 'suspectBits' : 'bits';
}

/** None for a bad format, which inference reports. */
export function takersIn(format: string): (Conversion | '*')[] {
  try {
    return argumentConversions(format);
  } catch (error) {
    if (error instanceof UserError) return [];
    throw error;
  }
}

export class FloatUses {
  readonly stores: Store[] = [];
  readonly uses = new Map<Value, Use>();
  readonly operators: Operator[] = [];
  /** The values and keys by which arrays are sorted. */
  readonly sorted = new Set<TypeCell>();

  constructor(values: Iterable<Value>, statements: readonly Statement[], globals: Iterable<GlobalVariable>) {
    for (const value of values) this.value(value);
    for (const [action, routine] of statements) this.action(action, routine);
    for (const { cell, definition } of globals) {
      if (definition.initial) this.stores.push({ holder: cell, source: definition.initial });
    }
  }

  usedAs(...uses: Use[]): Value[] {
    return [...this.uses].flatMap(([value, use]) => (uses.includes(use) ? value : []));
  }

  private use(use: Use, values: readonly Value[]): void {
    for (const value of values) this.uses.set(value, use);
  }

  private action(action: Action, routine: Routine | undefined): void {
    if (action.kind === 'if' || action.kind === 'loop') this.use('truth', [action.condition]);
    if (action.kind === 'return' && action.value && routine)
      this.stores.push({ holder: routine.result, source: action.value });
    if (action.kind !== 'each') return;
    const { global, keyLocals, order, limit } = action;
    const keys = global.keys ?? [];
    if (limit) this.use('integer', [limit]);
    if (order?.by === 'value') this.sorted.add(global.cell);
    if (typeof order?.by === 'number') this.sorted.add(keys[order.by - 1]);
    for (const [index, { cell }] of keyLocals.slice(0, keys.length).entries()) {
      this.stores.push({ holder: cell, source: keys[index] }, { holder: keys[index], source: cell });
    }
  }

  private element(element: Element): void {
    const cells = element.global.keys ?? [];
    element.keys.slice(0, cells.length).forEach((source, index) => this.stores.push({ holder: cells[index], source }));
  }

  private operator(node: Operator, operands: readonly Value[]): void {
    const { operator } = node;
    if (isArithmetic(operator) || isComparison(operator)) this.operators.push(node);
    else if (['!', '&&', '||'].includes(operator)) this.use('truth', operands);
    else this.use(operator === '%' ? 'suspectBits' : 'bits', operands);
  }

  private assign(assignment: Value & { kind: 'assign' }): void {
    const { storage, operator, value, at } = assignment;
    const holder = storage.kind === 'local' ? storage.local.cell : storage.global.cell;
    this.stores.push({ holder, source: operator === '' ? value : new Build(at).binary(storage, operator, value) });
    if (operator !== '') this.operator(assignment, [storage, value]);
  }

  private value(value: Value): void {
    switch (value.kind) {
      case 'global':
        return this.element(value);
      case 'access':
        if (value.operand) this.use(value.op === 'Sample' ? 'sample' : 'integer', [value.operand]);
        return this.element(value.element);
      case 'target':
        return this.use('integer', value.computed);
      case 'raw':
        return value.args.forEach((arg, index) => this.uses.set(arg, value.argumentUses?.[index] ?? 'suspectBits'));
      case 'call': {
        const { isInternal, parameters } = value.routine;
        if (isInternal) return this.use('suspectBits', value.args);
        return value.args.forEach((source, index) => this.stores.push({ holder: parameters[index].cell, source }));
      }
      case 'print': {
        if (value.format === undefined) return this.use('shown', value.args);
        const takers = takersIn(value.format);
        return value.args.forEach((arg, index) => this.uses.set(arg, conversionUse(takers.at(index))));
      }
      case 'unary':
        return this.operator(value, [value.operand]);
      case 'binary':
        return this.operator(value, [value.left, value.right]);
      case 'assign':
        return this.assign(value);
      case 'choice':
        this.stores.push({ holder: value, source: value.whenTrue }, { holder: value, source: value.whenFalse });
        return this.use('truth', [value.condition]);
      default:
    }
  }
}
