// Code for expressions. A number is left on the word stack, and a string on the string stack.
import { MAX_PRINT_BYTES, printSize } from '../../../model/program/check-data';
import { KeyType } from '../../../model/program/data';
import { errorAt } from '../../../model/program/diagnostic';
import { ESCAPED_ONLY_IN_PRINT, hasEscaped } from '../../../model/program/format';
import { InstructionName } from '../../../model/program/instructions';
import { Operation } from '../../../model/program/program';
import { Action, Element, Value, isComparison } from '../ir';
import { Code, Label, Slot, Step, UnitTables, emitTarget } from './code';

type Of<Kind extends Value['kind']> = Value & { kind: Kind };

/** The left operand is on the stack beneath the right. The machine's `sub` and shifts expect the opposite order. */
const OPERATORS: Readonly<Record<string, readonly Step[]>> = {
  '+': ['Add'],
  '-': ['Xchg', 'Sub'],
  '*': ['Mul'],
  '/': ['Idiv', 'Xchg', ['Ros', 1]],
  '%': ['Idiv', ['Ros', 1]],
  '&': ['And'],
  '|': ['Or'],
  '^': ['Xor'],
  '<<': ['Xchg', 'Shl'],
  '>>': ['Sar'],
  '>>>': ['Xchg', 'Shr'],
  '.': ['StrCat'],
  '==': ['Eq'],
  '!=': ['Ne'],
  '<': ['Lt'],
  '<=': ['Le'],
  '>': ['Gt'],
  '>=': ['Ge'],
};
/** A negative count shifts by 0, as in SystemTap: `count & ~(count >> 63)`. */
const NOT_BELOW_ZERO: readonly Step[] = [['DupN', 2], ['Push', 63], 'Sar', 'Neg', 'And'];

function mayShiftByNegative(node: Of<'binary' | 'assign'>): boolean {
  const count = node.kind === 'binary' ? node.right : node.value;
  return (
    ['<<', '>>', '>>>'].includes(node.operator) && (count.kind !== 'number' || BigInt.asIntN(64, count.value) < 0n)
  );
}

const UNARY: Readonly<Record<string, readonly Step[]>> = {
  '+': [],
  '-': [['Push', 0], 'Sub'],
  '!': ['Not'],
  '~': ['Neg'],
};

export abstract class ValueWriter {
  constructor(
    protected readonly code: Code,
    protected readonly unit: UnitTables,
  ) {}

  protected abstract action(action: Action): void;

  /** Writes `body` so that an error in it leads to `handler`. */
  protected abstract catching(body: () => void, handler: () => void): void;

  protected empty(type: KeyType | undefined): void {
    if (type === 'number') this.code.emit('Push', 0);
    if (type === 'string') this.text('Str', '');
  }

  protected text(op: InstructionName, text: string): void {
    this.code.emit(op, this.unit.texts.indexOf(op === 'Str' ? text.slice(0, this.unit.stringMax - 1) : text));
  }

  protected emit(operations: readonly Operation[] = []): void {
    for (const { op, operand } of operations) this.code.emit(op, operand);
  }

  /** Evaluates the value and discards it. */
  protected effect(value: Value): void {
    if (value.kind === 'assign') return this.assign(value, false);
    this.value(value);
    this.code.drop(this.unit.types.typeOf(value));
  }

  /** Jumps if the condition's truth is `when`. */
  protected branch(condition: Value, when: boolean, to: Label): void {
    const { code } = this;
    if (condition.kind === 'unary' && condition.operator === '!') return this.branch(condition.operand, !when, to);
    if (condition.kind !== 'binary' || !['&&', '||'].includes(condition.operator)) {
      this.value(condition);
      return code.emit(when ? 'Jt' : 'Jf', to);
    }
    const decisive = condition.operator === '||';
    const past = new Label();
    this.branch(condition.left, decisive, decisive === when ? to : past);
    this.branch(condition.right, when, to);
    code.place(past);
  }

  protected either(condition: Value, whenTrue: () => void, whenFalse?: () => void): void {
    const [otherwise, end] = [new Label(), new Label()];
    this.branch(condition, false, otherwise);
    whenTrue();
    if (whenFalse) this.code.emit('Jmp', end);
    this.code.place(otherwise);
    whenFalse?.();
    this.code.place(end);
  }

  protected value(value: Value): void {
    this.bareValue(value);
    if (this.unit.types.zeros.has(value)) this.code.emit('Push', 0);
    this.emit(this.unit.types.floats?.after(value));
  }

  /** Applies the node's operator to the operands on the stack. */
  private operate(node: Of<'unary' | 'binary' | 'assign'>): void {
    const floating = this.unit.types.floats?.codeOf(node);
    if (floating) return this.emit(floating);
    if (node.kind !== 'unary' && mayShiftByNegative(node)) this.code.emitAll(...NOT_BELOW_ZERO);
    this.code.emitAll(...(node.kind === 'unary' ? UNARY : OPERATORS)[node.operator]);
  }

  private bareValue(value: Value): void {
    const { code, unit } = this;
    code.at = value.at;
    switch (value.kind) {
      case 'number':
        return code.emit('Push', value.value);
      case 'string':
        return this.text('Str', value.value);
      case 'local':
        return code.load(code.slotOf(value.local));
      case 'global':
        this.access('Get', value);
        return this.emit(unit.types.floats?.coding(value.global.cell));
      case 'target':
        return value.toleratesFaults ? this.targetOrEmpty(value) : this.target(value);
      case 'raw':
        this.values(value.args, value);
        return value.code.forEach((each) =>
          'text' in each ? this.text(each.op, each.text) : code.emit(each.op, each.operand),
        );
      case 'call':
        this.values(value.args, value);
        return code.emit('Call', unit.calleeOf(value.routine));
      case 'print':
        return this.print(value);
      case 'access':
        return this.access(value.op, value.element, value.operand);
      case 'unary':
        this.value(value.operand);
        return this.operate(value);
      case 'binary':
        return this.binary(value);
      case 'assign':
        return this.assign(value, true);
      case 'choice':
        return this.either(
          value.condition,
          () => this.value(value.whenTrue),
          () => this.value(value.whenFalse),
        );
      case 'sequence':
        this.action(value.first);
        return this.value(value.value);
      case 'fault':
        if (value.isSkipped) return this.empty(unit.types.typeOf(value));
        throw new Error('a mistake reached the code generator');
    }
  }

  private values(values: readonly Value[], owner: Value): void {
    for (const value of values) this.value(value);
    this.code.at = owner.at;
  }

  private access(op: InstructionName, element: Element, operand?: Value): void {
    this.keys(element);
    this.values(operand ? [operand] : [], element);
    this.code.emit(op, this.unit.indexOf(element.global));
  }

  private keys(element: Element): void {
    for (const index of element.keys.keys()) this.key(element, index);
  }

  private key({ global, keys }: Element, index: number): void {
    this.value(keys[index]);
    this.emit(this.unit.types.floats?.coding(global.keys?.[index]));
  }

  /** `held` has those computed parts that are evaluated already. */
  private target(target: Of<'target'>, held: readonly (Slot | undefined)[] = []): void {
    const { code, unit } = this;
    const { computed, asString, at } = target;
    const steps = asString && unit.types.typeOf(target) === 'string' ? asString : target.code;
    for (const step of steps) {
      code.at = at;
      const slot = step.op === 'computed' ? held[step.number] : undefined;
      if (slot) code.load(slot);
      else if (step.op === 'computed') this.value(computed[step.number]);
      else emitTarget(code, unit, step);
    }
  }

  /** The pointers and indexes are evaluated first, since an error in them is the script's own. */
  private targetOrEmpty(target: Of<'target'>): void {
    const { code } = this;
    const isAnchor = (number: number): boolean =>
      target.code.some((step) => step.op === 'computed' && step.number === number && step.anchor);
    const held = target.computed.map((part, number) => {
      if (isAnchor(number)) return undefined;
      this.value(part);
      const slot = code.borrow('number');
      code.store(slot);
      return slot;
    });
    const result = code.borrow(this.unit.types.typeOf(target) ?? 'number');
    const giving = (push: () => void) => (): void => {
      push();
      code.store(result);
    };
    this.catching(
      giving(() => this.target(target, held)),
      giving(() => this.empty(result.type)),
    );
    code.load(result);
    code.release(result, ...held.flatMap((slot) => slot ?? []));
  }

  private print(print: Of<'print'>): void {
    const { args, delimiter, ending, givesString } = print;
    const literal = (text: string): string => text.replaceAll('%', '%%');
    // A literal goes into the format, which costs a hit nothing.
    const isInlined = (arg: Value): arg is Of<'string'> => print.format === undefined && arg.kind === 'string';
    const part = (arg: Value): string =>
      isInlined(arg)
        ? literal(arg.value)
        : this.unit.types.typeOf(arg) === 'string'
          ? '%s'
          : (this.unit.types.floats?.formatOf(arg) ?? '%d');
    const format = print.format ?? args.map(part).join(literal(delimiter)) + ending;
    if (printSize(format, this.unit.stringMax) > MAX_PRINT_BYTES)
      throw errorAt(print.at, 'this prints too much at once', 'split it');
    if (givesString && hasEscaped(format)) throw errorAt(print.at, ESCAPED_ONLY_IN_PRINT, 'use string_quoted()');
    const pushed = args.filter((arg) => !isInlined(arg));
    this.values(pushed, print);
    this.text(givesString ? 'Sprint' : 'Print', format);
  }

  private binary(binary: Of<'binary'>): void {
    const { code } = this;
    const { operator, left, right } = binary;
    if (operator === '&&' || operator === '||')
      return this.either(
        binary,
        () => code.emit('Push', 1),
        () => code.emit('Push', 0),
      );
    this.values([left, right], binary);
    if (isComparison(operator) && this.unit.types.typeOf(left) === 'string') code.emitAll('StrCmp', ['Push', 0]);
    this.operate(binary);
  }

  private keyInTemporary(element: Element, index: number): Slot {
    const slot = this.code.borrow(this.unit.types.typeOf(element.keys[index]) ?? 'number');
    this.key(element, index);
    this.code.store(slot);
    return slot;
  }

  private assign(assignment: Of<'assign'>, isUsed: boolean): void {
    const { code } = this;
    const { operator, givesOld } = assignment;
    if (!isUsed || !givesOld) return this.change(assignment, isUsed);
    if (!this.unit.types.floats?.codeOf(assignment)) {
      this.change(assignment, true);
      return code.emitAll(['Push', operator === '+' ? -1 : 1], 'Add');
    }
    // A floating-point step rounds, so stepping back would not give the old value.
    const old = code.borrow('number');
    this.change(assignment, false, old);
    code.load(old);
    code.release(old);
  }

  /** `old` gets the value to which the assignment's operator is applied. */
  private change(assignment: Of<'assign'>, isUsed: boolean, old?: Slot): void {
    const { code } = this;
    const { storage, operator, value } = assignment;
    if (storage.kind === 'global') return this.changeGlobal(assignment, storage, isUsed, old);
    if (operator !== '') this.value(storage);
    if (old) code.keep(old);
    this.values([value], assignment);
    if (operator !== '') this.operate(assignment);
    if (isUsed) code.keep(code.slotOf(storage.local));
    else code.store(code.slotOf(storage.local));
  }

  private changeGlobal(assignment: Of<'assign'>, element: Element, isUsed: boolean, old?: Slot): void {
    const { code } = this;
    const { operator, value } = assignment;
    const { global, keys } = element;
    const index = this.unit.indexOf(global);
    const { floats } = this.unit.types;
    const isBump =
      (operator === '+' || operator === '-') && !floats?.codeOf(assignment) && !floats?.coding(global.cell).length;
    if (isBump || operator === '') {
      this.keys(element);
      this.values([value], assignment);
    } else {
      // The keys are needed for the read and for the write, but must be evaluated only once.
      const slots = keys.map((_, key) => this.keyInTemporary(element, key));
      for (const slot of [...slots, ...slots]) code.load(slot);
      code.release(...slots);
      code.emit('Get', index);
      this.emit(floats?.coding(global.cell));
      if (old) code.keep(old);
      this.values([value], assignment);
      this.operate(assignment);
    }
    if (isBump) {
      code.emitAll(...UNARY[operator], ['Bump', index]);
      return code.drop(isUsed ? undefined : 'number');
    }
    const result = isUsed ? code.borrow(this.unit.types.typeOf(assignment) ?? 'number') : undefined;
    if (result) code.keep(result);
    this.emit(floats?.coding(global.cell));
    code.emit('Set', index);
    if (!result) return;
    code.load(result);
    code.release(result);
  }
}
