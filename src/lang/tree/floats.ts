// The conversions and operators that a script's floating-point numbers need, and the mistakes that can be made with them.
import { UserError } from '../../support/base/errors';
import { Declaration } from '../../model/program/data';
import { Diagnostics } from '../../model/program/diagnostic';
import {
  FloatOperation,
  FloatType,
  SORTED_FORMS,
  StoredFloat,
  bitsOfDouble,
  fp,
  narrowedBits,
  parseDouble,
} from '../../model/program/floats';
import { Operation } from '../../model/program/program';
import { operation } from '../../binary/ctypes/storage';
import { FloatUses, Operator, Use } from './float-uses';
import { GlobalVariable, TypeCell, Value } from './ir';
import { Kind, Numerics, areFloating, isReal, meetsBits, toDouble } from './numerics';

const OPERATIONS: Readonly<Record<string, FloatOperation>> = {
  '+': 'add',
  '-': 'sub',
  '*': 'mul',
  '/': 'div',
  '==': 'eq',
  '!=': 'ne',
  '<': 'lt',
  '<=': 'le',
  '>': 'gt',
  '>=': 'ge',
};

/** Enough digits to tell any two values apart, as in gdb. */
const SHOWN = { float: '%.9g', double: '%.17g' } as const;

const MIXED =
  'this holds both integers and floating-point numbers, or a kind of them that a script cannot compute with';
const MIXED_HINT = 'a variable whose bits are used converts nothing, so give each type a variable of its own';
const BITS = 'the constant looks like the bits of a floating-point number';
const BITS_HINT = 'for its value, write it in decimal with a point or an exponent';

/** Code that makes a floating-point number's bits sort as the number does, and that also undoes this. */
function sortable(type: FloatType): Operation[] {
  const { signBit, flipped } = SORTED_FORMS[type];
  const sign = [operation('DupN', 2), operation('ShrN', signBit), operation('PzlN', 1)];
  return [...sign, operation('Push', flipped), operation('Mul'), operation('Xor')];
}

export class Floats {
  private readonly numerics: Numerics;
  private readonly conversions = new Map<Value, Operation[]>();
  private readonly floating = new Set<Value>();

  constructor(
    private readonly found: FloatUses,
    private readonly problems: Diagnostics,
  ) {
    const { stores, uses, operators } = found;
    this.numerics = new Numerics(
      stores,
      found.usedAs('bits', 'floatBits', 'suspectBits', 'integer'),
      found.usedAs('doubleBits'),
    );
    for (const [value, use] of uses) this.use(value, use);
    for (const operator of operators) this.operator(operator);
    for (const { holder, source } of stores) {
      if (!(source instanceof TypeCell) && this.numerics.heldIn(holder) === 'double')
        this.makeDouble(source, 'warning');
    }
  }

  /** The code that makes the value what its user takes. */
  after(value: Value): readonly Operation[] {
    return this.conversions.get(value) ?? [];
  }

  /** The operator's code, if it is floating-point. */
  codeOf(node: Operator): Operation[] | undefined {
    if (!this.floating.has(node)) return undefined;
    const { kind, operator } = node;
    if (kind === 'unary') return operator === '-' ? [fp('neg')] : [];
    return [...(operator === '-' ? [operation('Xchg')] : []), fp(OPERATIONS[operator])];
  }

  /** The code between a value or a key of an array and what the array stores, in either direction. */
  coding(cell: TypeCell | undefined): Operation[] {
    const stored = cell && this.storedIn(cell);
    return stored?.isSorted ? sortable(stored.type) : [];
  }

  /** For a global's declaration. Undefined if neither its value nor a key is floating-point. */
  storedBy({ cell, keys = [] }: GlobalVariable): Declaration['floats'] {
    const all = [cell, ...keys].map((each) => this.storedIn(each));
    return all.some(Boolean) ? all : undefined;
  }

  /** The conversion that shows a floating-point value. */
  formatOf(value: Value | TypeCell): string | undefined {
    const kind = this.numerics.kindOf(value);
    return isReal(kind) ? SHOWN[kind] : undefined;
  }

  /** The first bits of a global, if it is floating-point. `setting` is its value from `-G`. */
  initialOf({ cell, keys = [], definition }: GlobalVariable, setting: string | undefined): bigint | undefined {
    const kind = this.numerics.heldIn(cell);
    if (!isReal(kind) || keys.length > 0) return undefined;
    const { initial, name } = definition;
    if (setting === undefined) return initial?.kind === 'number' ? this.constantOf(initial, kind) : undefined;
    const bits = parseDouble(setting);
    if (bits === undefined) throw new UserError(`-G ${name}: the global is floating-point, and "${setting}" is not`);
    return kind === 'float' ? narrowedBits(bits) : bits;
  }

  private storedIn(cell: TypeCell): StoredFloat | undefined {
    const type = this.numerics.heldIn(cell);
    return isReal(type) ? { type, isSorted: this.found.sorted.has(cell) } : undefined;
  }

  private constantOf(literal: Value & { kind: 'number' }, wanted: Kind): bigint {
    const isConverted = wanted === 'double' && toDouble(this.numerics.kindOf(literal));
    return isConverted ? bitsOfDouble(Number(literal.value)) : literal.value;
  }

  /** A store of an address only gets a warning, since the variable may serve several purposes. */
  private makeDouble(value: Value, ifMistaken: 'error' | 'warning' = 'error'): void {
    const kind = this.numerics.kindOf(value);
    const conversion = toDouble(kind);
    if (kind === 'mixed') this.problems.error(value.at, MIXED, MIXED_HINT);
    if (value.kind === 'target' && value.noDouble) this.problems[ifMistaken](value.at, ...value.noDouble);
    if (value.kind === 'number') {
      if (kind === 'doubleBits' && !value.isHex)
        this.problems.warning(value.at, `${BITS}, and is taken as such`, BITS_HINT);
      this.conversions.set(value, [operation('Ros', 1), operation('Push', this.constantOf(value, 'double'))]);
    } else if (conversion) {
      this.conversions.set(value, [fp(conversion)]);
    }
  }

  private use(value: Value, use: Use): void {
    const kind = this.numerics.kindOf(value);
    const isSmallLiteral = value.kind === 'number' && kind === 'integer';
    if (use === 'double' || (use === 'doubleBits' && isSmallLiteral)) return this.makeDouble(value);
    if (kind === 'mixed' && (use === 'sample' || use === 'shown')) this.warnOfMixed(value);
    if (kind === 'double' && use === 'floatBits') {
      this.problems.warning(value.at, 'this is a double already, and half of its bits are taken as a float');
    }
    if (!isReal(kind) || use === 'bits' || use === 'floatBits') return;
    if (use === 'suspectBits') {
      const hint = 'print it with %f or %g, and convert it with fp_to_long(); %x and & take its bits with no warning';
      return this.problems.warning(value.at, `this is a ${kind}, and its bits are taken as an integer`, hint);
    }
    if (use === 'sample') {
      const hint = 'scale it, and convert it yourself, as in fp_to_long(x * 1000)';
      this.problems.warning(value.at, `a statistic takes integers, so this ${kind} loses its fraction`, hint);
    }
    const finish =
      use === 'truth' ? [operation('Push', 0), fp('ne')] : use === 'integer' || use === 'sample' ? [fp('int')] : [];
    this.conversions.set(value, [...(kind === 'float' ? [fp('widen')] : []), ...finish]);
  }

  private warnOfMixed({ at }: Value): void {
    this.problems.warning(at, `${MIXED}, so it is taken as an integer`, MIXED_HINT);
  }

  private operator(node: Operator): void {
    const operands =
      node.kind === 'unary'
        ? [node.operand]
        : node.kind === 'binary'
          ? [node.left, node.right]
          : [node.storage, node.value];
    const [first, second = first] = operands.map((operand) => this.numerics.kindOf(operand));
    if (areFloating(first, second)) {
      this.floating.add(node);
      return operands.forEach((operand) => this.makeDouble(operand));
    }
    if (node.operator === '==' || node.operator === '!=') return;
    if (first === 'mixed' || second === 'mixed') this.warnOfMixed(operands[first === 'mixed' ? 0 : 1]);
    if (meetsBits(first, second)) this.problems.warning(node.at, `${BITS}, so both are taken as bits`, BITS_HINT);
  }
}
