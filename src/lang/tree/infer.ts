// Type inference: every use of a variable or function must agree with every other.
import { KeyType } from '../../model/program/data';
import { Diagnostic, Diagnostics, Position } from '../../model/program/diagnostic';
import { formatArguments, takesDouble } from '../../model/program/format';
import { FloatUses, Statement, takersIn } from './float-uses';
import { Floats } from './floats';
import {
  Action,
  GlobalVariable,
  Local,
  Routine,
  Type,
  TypeCell,
  Value,
  childrenOf,
  isComparison,
  keyTypeOf,
} from './ir';

const TYPE_NAMES: Record<Type, string> = { number: 'a number', string: 'a string', statistic: 'a statistic' };

const operandType = (operator: string): KeyType => (operator === '.' ? 'string' : 'number');
const typeName = (cell: TypeCell): string => TYPE_NAMES[cell.type ?? 'number'];

function subjectOf(value: Value): string {
  const name = value.kind === 'local' ? value.local.name : value.kind === 'global' ? value.global.definition.name : '';
  return value.kind === 'call' ? `${value.routine.name}()` : name === '' ? 'this' : `"${name}"`;
}

function asSkipped(mistake: Diagnostic): Diagnostic {
  return { ...mistake, severity: 'warning', message: `a bad variable is taken as 0 or "": ${mistake.message}` };
}

function bringsFloats(value: Value): boolean {
  if (value.kind === 'print') return takersIn(value.format ?? '').some(takesDouble);
  if (value.kind === 'global')
    return value.global.definition.initial?.kind === 'number' && bringsFloats(value.global.definition.initial);
  if (value.kind === 'raw' && value.argumentUses) return true;
  return 'numeric' in value && (value.numeric ?? 'integer') !== 'integer';
}

export class Inference {
  readonly routines = new Set<Routine>();
  readonly globals = new Set<GlobalVariable>();
  /** Expressions with no value that stand where a number is needed, as in `done && exit()`. They count as 0. */
  readonly zeros = new Set<Value>();
  /** Set by `finish`, if the script has floating-point numbers. */
  floats?: Floats;
  private hasFloats = false;
  private readonly statements: Statement[] = [];
  private readonly cells = new Map<Value, TypeCell | undefined>();
  private readonly uses: { value: Value; cell: TypeCell }[] = [];

  /** `bodyOf` gives a function's body when it is first called. */
  constructor(
    private readonly problems: Diagnostics,
    private readonly bodyOf: (routine: Routine) => Action,
  ) {}

  /** Undefined for an expression with no value. */
  typeOf(value: Value): KeyType | undefined {
    const cell = this.cells.get(value);
    return cell && keyTypeOf(cell);
  }

  check(action: Action, routine?: Routine): void {
    const inner = (each: Action): void => this.check(each, routine);
    if (action.kind !== 'block' && action.kind !== 'evaluate') this.statements.push([action, routine]);
    switch (action.kind) {
      case 'evaluate':
        return void this.infer(action.value);
      case 'if':
        this.expect(action.condition, 'number');
        return [action.whenTrue, action.whenFalse].forEach(inner);
      case 'loop':
        this.expect(action.condition, 'number');
        return [action.body, action.step].forEach(inner);
      case 'each':
        return this.checkEach(action, inner);
      case 'clear':
        return void this.globals.add(action.global);
      case 'try':
        action.message?.cell.join(new TypeCell('string'));
        return [action.body, action.handler].forEach(inner);
      case 'return':
        return void (action.value && routine && this.expect(action.value, routine.result));
      default:
        return (childrenOf(action) as readonly Action[]).forEach(inner);
    }
  }

  /** Reports each statistic that is used as a plain value, which shows only when all types are known. */
  finish(statisticHint?: string): void {
    for (const { value, cell } of this.uses) {
      if (cell.type !== 'statistic') continue;
      this.problems.error(value.at, `${subjectOf(value)} is a statistic`, statisticHint);
    }
    this.findFloats();
  }

  /** Works out `floats` anew, for all that has been checked. */
  findFloats(): void {
    if (this.hasFloats)
      this.floats = new Floats(new FloatUses(this.cells.keys(), this.statements, this.globals), this.problems);
  }

  private checkEach(
    { global, keyLocals, order, limit, body, at }: Action & { kind: 'each' },
    inner: (action: Action) => void,
  ): void {
    this.keysOf(global, keyLocals.length, at).forEach((key, index) =>
      (keyLocals[index] as Local | undefined)?.cell.join(key),
    );
    if (typeof order?.by === 'string' && order.by !== 'value') this.beStatistic(global, at);
    if (limit) this.expect(limit, 'number');
    inner(body);
  }

  private expect(value: Value, wanted: TypeCell | KeyType | undefined): TypeCell {
    const cell = wanted instanceof TypeCell ? wanted : new TypeCell(wanted);
    const found = this.infer(value);
    if (found === undefined && cell.type === 'number') {
      this.zeros.add(value);
    } else if (found === undefined) {
      this.problems.error(value.at, `${subjectOf(value)} gives no value`);
    } else if (!found.join(cell)) {
      this.problems.error(
        value.at,
        `type mismatch: expected ${typeName(cell)}, but ${subjectOf(value)} is ${typeName(found)}`,
      );
    }
    return cell;
  }

  private keysOf(global: GlobalVariable, count: number, at: Position): TypeCell[] {
    const { name, size, wraps, initial } = global.definition;
    this.globals.add(global);
    const keys = (global.keys ??= Array.from({ length: count }, () => new TypeCell()));
    const describe = (length: number): string =>
      length === 0 ? 'no index' : length === 1 ? '1 index' : `${length} indexes`;
    if (keys.length !== count)
      this.problems.error(at, `"${name}" has ${describe(count)} here, and ${describe(keys.length)} elsewhere`);
    else if (count === 0 && (size !== undefined || wraps))
      this.problems.error(at, `"${name}" is an array, and needs an index`);
    else if (count > 0 && initial) this.problems.error(at, `"${name}" has an initial value, so it is not an array`);
    return keys;
  }

  private element({ global, keys, at }: Value & { kind: 'global' }): TypeCell {
    const cells = this.keysOf(global, keys.length, at);
    keys.forEach((key, index) => this.expect(key, cells.at(index)));
    return global.cell;
  }

  private beStatistic({ cell, definition }: GlobalVariable, at: Position): void {
    if (cell.join(new TypeCell('statistic'))) return;
    this.problems.error(at, `type mismatch: expected a statistic, but "${definition.name}" is ${typeName(cell)}`);
  }

  private infer(value: Value): TypeCell | undefined {
    if (!this.cells.has(value)) {
      this.hasFloats ||= bringsFloats(value);
      const found = this.inferAnew(value);
      this.cells.set(value, typeof found === 'string' ? new TypeCell(found) : found);
    }
    return this.cells.get(value);
  }

  private inferAnew(value: Value): TypeCell | KeyType | undefined {
    switch (value.kind) {
      case 'number':
      case 'string':
        return value.kind;
      case 'local':
        return value.local.cell;
      case 'global':
        this.uses.push({ value, cell: value.global.cell });
        return this.element(value);
      case 'target':
        for (const part of value.computed) this.expect(part, 'number');
        if (value.asString) return new TypeCell();
        return value.writes ? undefined : value.givesString ? 'string' : 'number';
      case 'raw':
        value.args.forEach((arg, index) => this.expect(arg, value.takes[index]));
        return value.gives;
      case 'call':
        return this.call(value);
      case 'print':
        return this.print(value);
      case 'access':
        return this.access(value);
      case 'unary':
        return this.expect(value.operand, 'number');
      case 'binary': {
        const compares = isComparison(value.operator);
        const left = this.expect(value.left, compares ? undefined : operandType(value.operator));
        const cell = this.expect(value.right, left);
        return compares ? 'number' : cell;
      }
      case 'assign': {
        const type = value.operator === '' ? undefined : operandType(value.operator);
        return this.expect(value.value, this.expect(value.storage, type));
      }
      case 'choice':
        this.expect(value.condition, 'number');
        return this.choice(value);
      case 'sequence':
        this.check(value.first);
        return this.infer(value.value);
      case 'fault':
        this.problems.add(value.isSkipped ? value.diagnostics.map(asSkipped) : value.diagnostics);
        return new TypeCell();
    }
  }

  /** A choice that is used as a statement may have no value in either branch. */
  private choice({ whenTrue, whenFalse }: Value & { kind: 'choice' }): TypeCell | undefined {
    if (this.infer(whenTrue) === undefined && this.infer(whenFalse) === undefined) return undefined;
    const [first, second] = this.infer(whenTrue) ? [whenTrue, whenFalse] : [whenFalse, whenTrue];
    return this.expect(second, this.expect(first, undefined));
  }

  private call({ routine, args }: Value & { kind: 'call' }): TypeCell | undefined {
    if (!this.routines.has(routine)) {
      this.routines.add(routine);
      this.check(this.bodyOf(routine), routine);
    }
    args.forEach((arg, index) => this.expect(arg, routine.parameters[index].cell));
    return routine.hasResult ? routine.result : undefined;
  }

  private print({ format, args, givesString, at }: Value & { kind: 'print' }): KeyType | undefined {
    const types = format === undefined ? undefined : this.problems.attempt(() => formatArguments(format), at);
    if (types && types.length !== args.length)
      this.problems.error(
        at,
        `the format takes ${types.length} value${types.length === 1 ? '' : 's'}, not ${args.length}`,
      );
    args.forEach((arg, index) => this.expect(arg, types?.at(index)));
    return givesString ? 'string' : undefined;
  }

  private access({ op, element, operand }: Value & { kind: 'access' }): KeyType | undefined {
    this.element(element);
    if (!['Has', 'Filled', 'Delete'].includes(op)) this.beStatistic(element.global, element.at);
    if (operand) this.expect(operand, 'number');
    return op === 'StatSprint' ? 'string' : ['Sample', 'Delete', 'StatPrint'].includes(op) ? undefined : 'number';
  }
}
