// Scalars and arrays. An array is a hash table with chains, whose elements are also listed by age.
import { Claim, Locks, MicroOp } from '../../model/plan/micro';
import { RunError, overflowMessage } from '../../model/program/data';
import { DATA_BASE, Element, Placed, Root, SHARD_BASE, Sharing, WORD, keysSize } from '../../model/program/data-layout';
import { Reg, Value } from './coder';
import { BUCKET, Expansions, KEYS_LENGTH, TOP, Variable, Writer } from './library';
import { dropStrings, popString, pushString } from './string-stack';

/** A script's `target()`, which is set before any handler runs. */
const TARGET = '$target';

/** The address of an offset in the area or the shard that holds the variable. The hit must have its lock. */
function addressIn(m: Writer, variable: Variable, offset: number): Value {
  if (variable.claim === undefined)
    return (m.library.sharingOf(variable) === 'thread' ? SHARD_BASE : DATA_BASE) + offset;
  const shard = m.load([variable.claim]);
  return m.set(shard, shard, '+', offset);
}

export function rootOf(m: Writer, variable: Variable): Value {
  return addressIn(m, variable, variable.root);
}

function take(m: Writer, lock: number): void {
  m.emit(MicroOp.Lock, { b: Math.log2(lock) });
}

/** The mask of `Locks` that a hit needs for a variable. */
export function locksFor(sharing: Sharing, isInKernel: boolean): number {
  if (sharing === 'locked') return Locks.area;
  if (!isInKernel) return Locks.shard;
  return { fixed: 0, constant: Locks.shard | Locks.steady, sum: Locks.shard, thread: Locks.thread }[sharing];
}

export function lock(m: Writer, variable: Variable): void {
  const locks = locksFor(m.library.sharingOf(variable), m.library.shards !== undefined);
  // The site lists all the locks that its handler needs, so naming the lowest one is enough here.
  if (variable.name !== TARGET && locks !== 0) take(m, locks & -locks);
}

/** The count of an array's elements. It is clamped, since the target may have overwritten it. */
export function countOf(m: Writer, variable: Variable): Reg {
  const count = m.load([rootOf(m, variable), Root.count]);
  m.when(count, 'u>=', variable.size, () => m.set(count, variable.size));
  return count;
}

function popKeys(m: Writer, variable: Variable): void {
  const { buffer, data } = m.library;
  m.library.needBuffer(keysSize(variable, data.stringMax));
  m.set(KEYS_LENGTH, 0);
  for (const type of variable.keys.toReversed()) {
    m.scoped(() => {
      if (type === 'number') return m.store([KEYS_LENGTH, buffer], m.pop());
      dropStrings(m, 1);
      const length = m.load([TOP]);
      m.copy(m.let(KEYS_LENGTH, '+', buffer), TOP, length, WORD);
      m.add(KEYS_LENGTH, length);
    });
    m.add(KEYS_LENGTH, WORD);
  }
}

/** The element with the keys in the buffer, or 0. The walk is bounded, since the target may corrupt the chain. */
function search(m: Writer, variable: Variable): Reg {
  const [keys, left] = [m.let(m.library.buffer), m.let(variable.size)];
  const element = m.load([BUCKET], m.result);
  m.while(element, '!=', 0, (done) => {
    const stored = m.let(element, '+', Element.value + variable.valueSize);
    m.jumpIf(m.compute(MicroOp.Compare, stored, keys, KEYS_LENGTH), '==', 0, done);
    m.load([element, Element.chain], element);
    m.add(left, -1);
    m.when(left, '==', 0, () => m.set(element, 0));
  });
  return element;
}

/** Sets BUCKET to the offset of the keys' bucket among the array's. */
function hashKeys(m: Writer, { hashBuckets }: Placed): void {
  m.set(BUCKET, m.compute(MicroOp.Hash, m.library.buffer, KEYS_LENGTH), '&', (hashBuckets - 1) * WORD);
}

function bucketsOf(m: Writer, variable: Variable): Value {
  return addressIn(m, variable, variable.root + Root.buckets);
}

/** Pops the keys, and gives their element or 0. Strings carry their lengths, so keys cannot match as a prefix. */
function find(m: Writer, variable: Variable): Reg {
  return m.get(`find ${variable.index}`, [], (m) => {
    popKeys(m, variable);
    hashKeys(m, variable);
    lock(m, variable);
    m.add(BUCKET, bucketsOf(m, variable));
    return search(m, variable);
  });
}

function remove(m: Writer, variable: Variable, which: Reg): void {
  m.run('remove', [rootOf(m, variable), which], (m, root, element) => {
    const [older, newer, chain, link] = [Element.older, Element.newer, Element.chain, Element.link].map((field) =>
      m.load([element, field]),
    );
    m.uninterrupted(() => {
      m.store([older, Element.newer], newer);
      m.store([newer, Element.older], older);
      m.store([link], chain);
      m.when(chain, '!=', 0, () => m.store([chain, Element.link], link));
      m.store([element, Element.birth], 0);
      m.store([element, Element.chain], m.load([root, Root.free]));
      m.store([root, Root.free], element);
      m.addAt([root, Root.count], -1);
    });
  });
}

function removeOldest(m: Writer, variable: Variable): void {
  remove(m, variable, m.load([rootOf(m, variable), Root.newer]));
}

function empty(m: Writer, { value, valueSize }: Placed, address: Value): void {
  if (value === 'statistic') m.copy(address, DATA_BASE + m.library.layout.listsEnd, valueSize);
  else m.store([address], 0);
}

function overflow(m: Writer, { index, size }: Placed): void {
  m.fail(RunError.ArrayFull, overflowMessage(size), index);
}

function makeRoom(m: Writer, variable: Variable): void {
  m.when(m.load([rootOf(m, variable), Root.count]), '>=', variable.size, () =>
    variable.wraps ? removeOldest(m, variable) : overflow(m, variable),
  );
}

function takeUnused(m: Writer, variable: Variable, root: Value, element: Reg): void {
  const { elementSize, elements } = variable;
  m.set(element, m.addAt([root, Root.used], 1), '*', elementSize, '+', addressIn(m, variable, elements - elementSize));
}

function storeKeys(m: Writer, { valueSize }: Placed, element: Reg): void {
  m.copy(m.let(element, '+', Element.value + valueSize), m.library.buffer, KEYS_LENGTH);
}

/** Adds the element that `find` has just missed. */
function create(m: Writer, variable: Variable): Reg {
  const root = rootOf(m, variable);
  makeRoom(m, variable);
  const element = m.load([root, Root.free], m.result);
  m.uninterrupted(() => {
    m.when(
      element,
      '!=',
      0,
      () => m.store([root, Root.free], m.load([element, Element.chain])),
      () => takeUnused(m, variable, root, element),
    );
    empty(m, variable, m.let(element, '+', Element.value));
    storeKeys(m, variable, element);
    m.store([element, Element.birth], m.addAt([root, Root.births], 1));
    m.addAt([root, Root.count], 1);

    const first = m.load([BUCKET]);
    m.store([element, Element.chain], first);
    m.store([element, Element.link], BUCKET);
    m.when(first, '!=', 0, () => m.store([first, Element.link], m.let(element, '+', Element.chain)));
    m.store([BUCKET], element);

    const newest = m.load([root, Root.older]);
    m.when(newest, '==', 0, () => m.set(newest, root));
    m.store([element, Element.older], newest);
    m.store([element, Element.newer], root);
    m.store([newest, Element.newer], element);
    m.store([root, Root.older], element);
  });
  return element;
}

/**
 * On the kernel engine a shard has its own elements of a sum, which a reader moves to the area, leaving zeros. If the
 * area's lock is free, the hit also adds an empty element there. So the array overflows at the right hit, and its
 * elements keep their order.
 */
function createInShard(m: Writer, variable: Variable): Reg {
  const [inArea, bucket, root] = [m.library.layout.variables[variable.index], m.let(BUCKET), rootOf(m, variable)];
  take(m, Locks.areaIfFree);
  m.when(m.load([m.library.claims + Claim.hasArea]), '!=', 0, () => {
    m.set(BUCKET, bucket, '-', root, '+', rootOf(m, inArea));
    m.when(search(m, inArea), '==', 0, () => create(m, inArea));
  });
  m.when(m.load([root, Root.used]), '>=', variable.size, () => overflow(m, variable));
  const element = m.result;
  m.uninterrupted(() => {
    takeUnused(m, variable, root, element);
    storeKeys(m, variable, element);
    m.store([element, Element.chain], m.load([bucket]));
    m.store([bucket], element);
  });
  return element;
}

/**
 * On the process engine the elements of a sum are in the area, where hits find them with no more than their shard's
 * lock: `create` links an element in when it is whole, and only a holder of all locks removes one. Another hit may be
 * adding the same keys.
 */
function createOnce(m: Writer, variable: Variable): Reg {
  if (m.library.sharingOf(variable) === 'sum') {
    if (variable.claim !== undefined) return createInShard(m, variable);
    take(m, Locks.area);
    m.scoped(() => m.when(search(m, variable), '!=', 0, () => m.return(m.result)));
  }
  return create(m, variable);
}

/** Pops the keys, and gives the address of the value. A missing element is added, or else reads as zeros. */
export function valueOf(m: Writer, variable: Variable, use: 'read' | 'write'): Value {
  const toShard = m.library.sharingOf(variable) === 'sum' && variable.claim === undefined ? SHARD_BASE - DATA_BASE : 0;
  if (variable.keys.length === 0) {
    lock(m, variable);
    return addressIn(m, variable, variable.root + toShard);
  }
  const element = find(m, variable);
  m.when(element, '==', 0, () => {
    const missing = DATA_BASE + m.library.layout.listsEnd;
    m.set(element, use === 'read' ? missing : m.get(`create ${variable.index}`, [], (m) => createOnce(m, variable)));
  });
  return m.set(element, element, '+', Element.value + toShard);
}

/** Expansions that take the variable that the operand names. */
export function onVariable(expand: (m: Writer, variable: Variable) => void): (m: Writer, operand: bigint) => void {
  return (m, operand) => expand(m, m.library.variable(operand));
}

function clear(m: Writer, variable: Variable): void {
  lock(m, variable);
  if (variable.keys.length === 0) return empty(m, variable, rootOf(m, variable));
  m.count(0, countOf(m, variable), () => removeOldest(m, variable));
}

export const VARIABLES: Expansions = {
  Get: onVariable((m, variable) => {
    const value = valueOf(m, variable, 'read');
    if (variable.value === 'number') m.push(m.load([value]));
    else pushString(m, () => m.copyString(TOP, value));
  }),
  Set: onVariable((m, variable) => {
    const isNumber = variable.value === 'number';
    const [given, value] = [isNumber ? m.pop() : popString(m), valueOf(m, variable, 'write')];
    if (isNumber) m.store([value], given);
    else m.copyString(value, given);
  }),
  Bump: onVariable((m, variable) => {
    const amount = m.pop();
    m.push(m.addAt([valueOf(m, variable, 'write')], amount));
  }),
  Has: onVariable((m, variable) => m.push(m.let(0, '<', find(m, variable)))),
  // The keys only show which thread's shard is meant. Places are reused before a new one is taken, so `used` is the peak.
  Filled: onVariable((m, variable) => {
    find(m, variable);
    m.push(m.let(variable.size - 1, '<', m.load([rootOf(m, variable), Root.used])));
  }),
  Delete: onVariable((m, variable) => {
    if (variable.keys.length === 0) return clear(m, variable);
    const element = find(m, variable);
    m.when(element, '!=', 0, () => remove(m, variable, element));
  }),
  Clear: onVariable(clear),
  Size: onVariable((m, variable) => {
    lock(m, variable);
    m.push(m.load([rootOf(m, variable), Root.count]));
  }),
};
