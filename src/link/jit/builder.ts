// Appends operations to a block, and folds those whose results are known.
import { remembered } from '../../support/base/collections';
import { Ending, Helper, StateField } from './abi';
import { Arithmetic, Block, Condition, Details, Node, OPPOSITE, Op } from './ir';

export type Operand = Node | bigint | number;

const signed = (value: bigint): bigint => BigInt.asIntN(64, value);
const unsigned = (value: bigint): bigint => BigInt.asUintN(64, value);

const FOLDS: Readonly<Record<Arithmetic, (a: bigint, b: bigint) => bigint>> = {
  add: (a, b) => a + b,
  sub: (a, b) => a - b,
  mul: (a, b) => a * b,
  and: (a, b) => a & b,
  or: (a, b) => a | b,
  xor: (a, b) => a ^ b,
  shl: (a, b) => a << (b & 63n),
  shr: (a, b) => unsigned(a) >> (b & 63n),
  sar: (a, b) => a >> (b & 63n),
  rol: (a, b) => (a << (b & 63n)) | (unsigned(a) >> (64n - (b & 63n))),
  udiv: (a, b) => (b === 0n ? 0n : unsigned(a) / unsigned(b)),
  sdiv: (a, b) => (b === 0n ? 0n : a / b),
};

const HOLDS: Readonly<Record<Condition, (a: bigint, b: bigint) => boolean>> = {
  eq: (a, b) => a === b,
  ne: (a, b) => a !== b,
  lt: (a, b) => a < b,
  ge: (a, b) => a >= b,
  below: (a, b) => unsigned(a) < unsigned(b),
  notBelow: (a, b) => unsigned(a) >= unsigned(b),
};

const COMMUTATIVE: ReadonlySet<Arithmetic> = new Set(['add', 'mul', 'and', 'or', 'xor']);
const ZERO_IS_IDENTITY: ReadonlySet<Arithmetic> = new Set(['add', 'or', 'xor', 'shl', 'shr', 'sar', 'rol']);
const LARGEST_OFFSET = 1n << 30n;
const NO_DETAILS: Details = {};

export interface Test {
  readonly condition: Condition;
  readonly args: Node[];
}

/** Splits `base + constant`. Any other node has the offset 0. */
export function splitConstant(node: Node): [base: Node, offset: bigint] {
  const offset = node.op === 'add' ? node.args[1].constant : undefined;
  return offset === undefined ? [node, 0n] : [node.args[0], offset];
}

export class Builder {
  block = new Block();
  private count = 0;
  private readonly leaves = new Map<number | bigint | StateField, Node>();

  node(operand: Operand): Node {
    if (operand instanceof Node) return operand;
    const known = this.leaves.get(operand);
    if (known) return known;
    const value = signed(BigInt(operand));
    const node = remembered(this.leaves, value, () => new Node(this.count++, 'constant', [], { value }));
    this.leaves.set(operand, node);
    return node;
  }

  stateWord(field: StateField): Node {
    return remembered(this.leaves, field, () => new Node(this.count++, 'state', [], { field }));
  }

  phi(): Node {
    const phi = new Node(this.count++, 'phi', [], NO_DETAILS);
    this.block.phis.push(phi);
    return phi;
  }

  emit(op: Op, args: readonly Operand[], details = NO_DETAILS): Node {
    const id = this.count++;
    const nodes = args.map((each) => this.node(each));
    const node = new Node(id, op, nodes, details);
    this.block.nodes.push(node);
    return node;
  }

  compute(op: Arithmetic, left: Operand, right: Operand): Node {
    const [a, b] = [this.node(left), this.node(right)];
    if (b.constant === 0n && op === 'add') return a;
    if (a.constant !== undefined && b.constant !== undefined) return this.node(FOLDS[op](a.constant, b.constant));
    if (a.constant !== undefined && COMMUTATIVE.has(op)) return this.withConstant(op, b, a.constant);
    if (b.constant !== undefined) return this.withConstant(op, a, b.constant);
    if (op !== 'add') return this.emit(op, [a, b]);
    // Constants move to the outside of a sum, where they become the offsets of loads and stores.
    const [[first, one], [second, other]] = [splitConstant(a), splitConstant(b)];
    return this.add(this.emit('add', [first, second]), one + other);
  }

  add(left: Operand, right: Operand): Node {
    return this.compute('add', left, right);
  }

  /** A boolean if the outcome is known at compile time. */
  test(condition: Condition, left: Operand, right: Operand): Test | boolean {
    const [a, b] = [this.node(left), this.node(right)];
    if (a.constant !== undefined && b.constant !== undefined) return HOLDS[condition](a.constant, b.constant);
    const isNatural = a.op === 'and' && (a.args[1].constant ?? -1n) >= 0n;
    if (isNatural && b.constant === 0n && (condition === 'lt' || condition === 'ge')) return condition === 'ge';
    const inner = a.op === 'compare' && b.constant === 0n ? a.details.condition : undefined;
    if (inner && (condition === 'eq' || condition === 'ne')) {
      return { condition: condition === 'ne' ? inner : OPPOSITE[inner], args: [...a.args] };
    }
    return { condition, args: [a, b] };
  }

  compare(condition: Condition, left: Operand, right: Operand): Node {
    const test = this.test(condition, left, right);
    if (typeof test === 'boolean') return this.node(Number(test));
    return this.emit('compare', test.args, { condition: test.condition });
  }

  endIf(condition: Condition, left: Operand, right: Operand, ending: Ending): void {
    const test = this.test(condition, left, right);
    if (test === true) this.emit('guard', [0, 0], { condition: 'eq', ending });
    else if (test !== false) this.emit('guard', test.args, { condition: test.condition, ending });
  }

  load(pointer: Node, size = 8): Node {
    return this.access('load', pointer, [], size);
  }

  access(op: 'load' | 'store' | 'addTo' | 'atomicAdd', pointer: Node, values: readonly Operand[], size = 8): Node {
    const [base, offset] = splitConstant(pointer);
    const fits = offset > -LARGEST_OFFSET && offset < LARGEST_OFFSET;
    return this.emit(op, [fits ? base : pointer, ...values], { offset: fits ? Number(offset) : 0, size });
  }

  setState(field: StateField, value: Operand): void {
    this.emit('setState', [value], { field });
  }

  call(helper: Helper, ...args: Operand[]): Node {
    return this.emit('call', args, { helper });
  }

  private withConstant(op: Arithmetic, a: Node, constant: bigint): Node {
    if (op === 'sub') return this.add(a, -constant);
    if (constant === 0n && ZERO_IS_IDENTITY.has(op)) return a;
    if (constant === 0n) return this.node(0);
    if (op === 'and' && constant === -1n) return a;
    const isPowerOfTwo = constant > 0n && (constant & (constant - 1n)) === 0n;
    if (isPowerOfTwo && (op === 'mul' || op === 'udiv')) {
      return this.compute(op === 'mul' ? 'shl' : 'shr', a, constant.toString(2).length - 1);
    }
    if (op === 'xor' && constant === 1n && a.op === 'compare') return this.compare('eq', a, 0);
    const [base, offset] = splitConstant(a);
    return op === 'add' && base !== a ? this.add(base, offset + constant) : this.emit(op, [a, constant]);
  }
}
