// What each micro-instruction does to the compile-time machine. native/vm/micro.cc is the reference.
import { remembered } from '../../support/base/collections';
import { HASH_FACTOR, MicroField, MicroOp, MicroRegister, TARGET_BITS, microOpIn } from '../../model/plan/micro';
import { USER_QUERY } from '../../model/plan/symbols';
import { DATA_BASE, MAX_SPAN, SHARD_BASE, WORD } from '../../model/program/data-layout';
import { Operand, splitConstant } from './builder';
import { Arithmetic, Condition, Node } from './ir';
import { Machine } from './machine';
import { FIRST_REGISTER, HELD_LOCKS, Location, special } from './state';

interface Fields {
  readonly op: MicroOp;
  readonly a: Location;
  readonly b: Location;
  readonly d: Location;
  readonly n: bigint;
  /** The register that `n` numbers. */
  readonly counted: Location;
  readonly target: number;
  readonly small: bigint;
}

type Meaning = (m: Machine, fields: Fields) => void;

/** Up to this many bytes are copied, hashed and compared in line, if their number is known. */
const INLINE_BYTES = 32n;
/** An engine leaves this much padding after each memory, so a word this near to a checked address needs no check. */
export const NEAR_BYTES = 2048;
const NAME_BYTES = 16;
const [BUSY, CURSOR] = [FIRST_REGISTER + MicroRegister.busy, FIRST_REGISTER + MicroRegister.cursor];

const decoded = new Map<bigint, Fields>();

export function decode(operand: bigint): Fields {
  return remembered(decoded, operand, () => {
    const from = (field: keyof typeof MicroField): bigint => BigInt.asIntN(64, operand) >> BigInt(MicroField[field]);
    const register = (field: keyof typeof MicroField): Location => FIRST_REGISTER + Number(from(field) & 0xffn);
    const [a, b, d, counted] = [register('a'), register('b'), register('d'), register('n')];
    const target = Number(BigInt.asUintN(TARGET_BITS, from('target')));
    return { op: microOpIn(operand), a, b, d, n: from('n'), counted, target, small: from('small') };
  });
}

const GIVES_A_VALUE: readonly MicroOp[] = [
  MicroOp.Pop,
  MicroOp.Load,
  MicroOp.LoadByte,
  MicroOp.Compare,
  MicroOp.Hash,
  MicroOp.Measure,
  MicroOp.Read,
];

/** Only a hint for placing phis: a register that is missed here costs another pass of lowering. */
export function registerWrittenBy(operand: bigint): Location | undefined {
  const { op, d } = decode(operand);
  return op <= MicroOp.Same || GIVES_A_VALUE.includes(op) ? d : undefined;
}

const sumOf = (m: Machine, { b, n }: Fields): Node => m.add(m.get(b), n);

function knownPointer(m: Machine, address: bigint): Node | undefined {
  const { data } = m.source.plan;
  if (address >= 0n && address <= (data?.workSize ?? 0)) return m.add(m.stateWord('workBase'), address);
  const isIn = (base: number): boolean => address >= base && address <= base + m.source.areaSize - MAX_SPAN;
  if (isIn(DATA_BASE)) return m.add(m.stateWord('areaBase'), address);
  return isIn(SHARD_BASE) ? m.add(m.stateWord('shardBase'), address) : undefined;
}

/** The pointer for some bytes of the microcode's memories. The hit ends as an overrun if they are in none. */
function locate(m: Machine, address: Node, length: Operand): Node {
  m.endIf('below', m.source.plan.data?.span ?? 0, length, 'overrun');
  const known = address.constant === undefined ? undefined : knownPointer(m, address.constant);
  if (known) return known;
  return m.emit('locate', [address]);
}

/** The words of one element share a check. Strings do not: a user's negative index may put the base in no memory. */
function locateField(m: Machine, address: Node, size: number): Node {
  const [base, offset] = splitConstant(address);
  const isNear = size === WORD && offset > 0n && offset < NEAR_BYTES;
  return isNear ? m.add(locate(m, base, size), offset) : locate(m, address, size);
}

function forWriting(m: Machine, pointer: Node): Node {
  if (splitConstant(pointer)[0] !== m.stateWord('workBase')) m.checkSteps();
  return pointer;
}

/** The offset of each word, if the length is a constant, small, and a whole number of words. */
function inlineWords({ constant }: Node): number[] | undefined {
  if (constant === undefined || constant < 0n || constant > INLINE_BYTES || constant % BigInt(WORD) !== 0n)
    return undefined;
  return Array.from({ length: Number(constant) / WORD }, (_, index) => index * WORD);
}

const arithmetic =
  (op: Arithmetic): Meaning =>
  (m, fields) => {
    // Steps are not checked while `busy` is set, so that a change is never left half done. Check them before it starts.
    if (fields.d === BUSY) m.checkSteps();
    m.set(fields.d, m.compute(op, m.get(fields.a), sumOf(m, fields)));
  };

const comparison =
  (condition: Condition): Meaning =>
  (m, fields) =>
    m.set(fields.d, m.compare(condition, m.get(fields.a), sumOf(m, fields)));

const jumpIf =
  (condition: Condition): Meaning =>
  (m, { a, b, small, target }) =>
    m.when(m.test(condition, m.get(a), m.add(m.get(b), small)), () => m.jump(target));

function load(size: number): Meaning {
  return (m, fields) => {
    const address = m.add(m.get(fields.a), sumOf(m, fields));
    if (m.source.isLight && (address.constant ?? 0n) < DATA_BASE) return m.giveUp();
    m.set(fields.d, m.load(locateField(m, address, size), size));
  };
}

const store =
  (size: number): Meaning =>
  (m, fields) => {
    const address = m.add(m.get(fields.a), sumOf(m, fields));
    m.access('store', forWriting(m, locateField(m, address, size)), [m.get(fields.d)], size);
  };

const LIGHT: Partial<Record<MicroOp, Meaning>> = {
  [MicroOp.Add]: arithmetic('add'),
  [MicroOp.Subtract]: arithmetic('sub'),
  [MicroOp.Multiply]: arithmetic('mul'),
  [MicroOp.Divide]: arithmetic('udiv'),
  [MicroOp.And]: arithmetic('and'),
  [MicroOp.Or]: arithmetic('or'),
  [MicroOp.Xor]: arithmetic('xor'),
  [MicroOp.ShiftLeft]: arithmetic('shl'),
  [MicroOp.ShiftRight]: arithmetic('shr'),
  [MicroOp.ShiftSigned]: arithmetic('sar'),
  [MicroOp.Less]: comparison('lt'),
  [MicroOp.Same]: comparison('eq'),
  [MicroOp.IfSame]: jumpIf('eq'),
  [MicroOp.IfNotSame]: jumpIf('ne'),
  [MicroOp.IfLess]: jumpIf('lt'),
  [MicroOp.IfNotLess]: jumpIf('ge'),
  [MicroOp.IfBelow]: jumpIf('below'),
  [MicroOp.IfNotBelow]: jumpIf('notBelow'),
  [MicroOp.Jump]: (m, { target }) => m.jump(target),
  [MicroOp.Call]: (m, { a, target }) => {
    const { state } = m;
    m.set(a, state.pc);
    state.routines = [...state.routines, state.pc];
    state.pc = target;
  },
  [MicroOp.Return]: (m, { a }) => {
    const { routines } = m.state;
    m.state.routines = routines.slice(0, -1);
    m.state.dropRoutine(a);
    m.goOnAt(routines[routines.length - 1]);
  },
  [MicroOp.Push]: (m, fields) => m.push(sumOf(m, fields)),
  [MicroOp.Pop]: (m, { d }) => m.set(d, m.signed(m.pop())),
  [MicroOp.Load]: load(WORD),
  [MicroOp.LoadByte]: load(1),
};

function copy(m: Machine, fields: Fields): void {
  const length = sumOf(m, fields);
  const from = locate(m, m.get(fields.a), length);
  const to = forWriting(m, locate(m, m.get(fields.d), length));
  const words = inlineWords(length);
  if (!words) m.call('copy', to, from, length);
  for (const at of words ?? []) m.access('store', m.add(to, at), [m.load(m.add(from, at))]);
}

function compare(m: Machine, { a, b, d, counted }: Fields): void {
  const length = m.get(counted);
  const [first, second] = [locate(m, m.get(a), length), locate(m, m.get(b), length)];
  const difference = inlineWords(length)
    ?.map((at) => m.compute('xor', m.load(m.add(first, at)), m.load(m.add(second, at))))
    .reduce((all, each) => m.compute('or', all, each), m.node(0));
  const args = [first, second, length];
  if (difference) m.set(d, m.emit('callUnlessZero', [difference, ...args], { helper: 'compare' }));
  else m.set(d, m.call('compare', ...args));
}

function hash(m: Machine, fields: Fields): void {
  const length = sumOf(m, fields);
  const bytes = locate(m, m.get(fields.a), length);
  const mix = (before: Node, at: number): Node => {
    const product = m.compute('mul', m.compute('xor', before, m.load(m.add(bytes, at))), HASH_FACTOR);
    return m.compute('xor', product, m.compute('shr', product, 32));
  };
  m.set(fields.d, inlineWords(length)?.reduce(mix, m.node(0)) ?? m.call('hash', bytes, length));
}

function measure(m: Machine, fields: Fields): void {
  const { measured } = m.state;
  const most = sumOf(m, fields);
  m.state.measured = undefined;
  if (measured?.at === m.index) m.set(fields.d, measured.length);
  else m.set(fields.d, m.call('measure', locate(m, m.get(fields.a), most), most));
}

/** The index of the `Measure` of the same bytes that follows a `Read` which has succeeded, as in `str read`. */
function measureAfter(m: Machine, read: Fields): number | undefined {
  const { code } = m.source.plan;
  const microAt = (index: number): Fields | undefined =>
    code[index].op === 'Micro' ? decode(code[index].operand) : undefined;
  const check = microAt(m.index + 1);
  const next = check?.op === MicroOp.IfSame && check.a === read.d ? microAt(check.target) : undefined;
  return next?.op === MicroOp.Measure && next.a === read.a && next.b === read.counted ? check?.target : undefined;
}

function read(m: Machine, fields: Fields): void {
  const length = m.get(fields.counted);
  const args = [locate(m, m.get(fields.a), length), m.get(fields.b), length];
  const at = measureAfter(m, fields);
  if (at === undefined) return m.set(fields.d, m.call('read', ...args));
  // A string is mostly far shorter than its limit, so the copy stops at its end.
  m.state.measured = { at, length: m.call('readString', ...args) };
  m.set(fields.d, m.compare('lt', m.state.measured.length, 0));
}

function lock(m: Machine, { n }: Fields): void {
  const wanted = m.source.locks | (1 << Number(n));
  const held = Number(m.get(HELD_LOCKS).constant ?? 0n);
  if ((wanted & ~held) === 0) return;
  m.checkSteps();
  const unlessHeld = m.compute('and', m.compute('xor', m.get(HELD_LOCKS), -1), wanted);
  m.endIf('ne', m.emit('callUnlessZero', [unlessHeld, wanted], { helper: 'lock' }), 0, 'missed');
  m.set(HELD_LOCKS, m.compute('or', m.get(HELD_LOCKS), wanted));
}

function emit(m: Machine, fields: Fields): void {
  const length = sumOf(m, fields);
  const bytes = locate(m, m.get(fields.a), length);
  m.checkSteps();
  const end = m.call('logItem', m.get(special('logEnd')), m.get(fields.d), bytes, length);
  m.endIf('lt', end, 0, 'overrun');
  m.setLogEnd(end);
}

const symbol =
  (space: number): Meaning =>
  (m, { a, b, d, n }) =>
    m.set(d, m.call('symbol', locate(m, m.get(a), WORD), m.get(b), Number(n) | space));

const ALL: Partial<Record<MicroOp, Meaning>> = {
  ...LIGHT,
  [MicroOp.Store]: store(WORD),
  [MicroOp.StoreByte]: store(1),
  [MicroOp.Copy]: copy,
  [MicroOp.Compare]: compare,
  [MicroOp.Hash]: hash,
  [MicroOp.Measure]: measure,
  [MicroOp.Read]: read,
  [MicroOp.Name]: (m, { a }) => m.call('name', locate(m, m.get(a), NAME_BYTES)),
  [MicroOp.Stack]: (m, { a, b, d, n }) => m.set(d, m.call('stack', locate(m, m.get(a), m.get(b)), m.get(b), n)),
  [MicroOp.Frame]: (m, { a, d, n }) => m.set(d, m.call('frame', m.get(a), n)),
  [MicroOp.Constant]: (m, { a, b }) => m.call('constant', locate(m, m.get(a), WORD), m.get(b)),
  [MicroOp.KernelSymbol]: symbol(0),
  [MicroOp.UserSymbol]: symbol(USER_QUERY),
  [MicroOp.Lock]: lock,
  [MicroOp.Emit]: emit,
  [MicroOp.Raise]: (m, { a, b, d }) => {
    const code = m.get(d).constant;
    m.state.dropTemporaries([a, b, d]);
    if (code === undefined) m.handOver();
    else m.raise(Number(code), [m.get(a), m.get(b)], 0);
  },
};

export function runMicro(m: Machine, operand: bigint): void {
  const fields = decode(operand);
  const meaning = (m.source.isLight ? LIGHT : ALL)[fields.op];
  if (meaning) meaning(m, fields);
  else m.handOver();
}

export function storeText(m: Machine, text: bigint): void {
  const cursor = m.get(CURSOR);
  m.access('store', forWriting(m, locateField(m, cursor, WORD)), [text]);
  m.set(CURSOR, m.add(cursor, WORD));
}
