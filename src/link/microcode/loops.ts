// Loops over arrays. Each goes through a list of the elements that were there when it began, so the array may change
// meanwhile. An entry packs an element's address with its `birth`, which shows whether the element was since removed.
import { MAX_LOOP_DEPTH, Order, RunError, keyIn, orderIn } from '../../model/program/data';
import { DATA_BASE, Element, Placed, WORD } from '../../model/program/data-layout';
import { Label, Reg, Value } from './coder';
import { Expansions, LOOPS, Loop, TOP, Writer } from './library';
import { extract } from './statistics';
import { pushString } from './string-stack';
import { compareStrings } from './strings';
import { countOf, lock, rootOf } from './variables';

const ADDRESS_BITS = 29;
const ADDRESS_MASK = 2 ** ADDRESS_BITS - 1;

function entryOf(m: Writer, element: Reg): Reg {
  return m.let(m.load([element, Element.birth]), '<<', ADDRESS_BITS, '|', element);
}

/** A string's length from the data area. It is clamped, since the element may belong to another array. */
function lengthAt(m: Writer, string: Reg): Reg {
  const length = m.load([string]);
  m.when(length, 'u>=', m.library.longest, () => m.set(length, m.library.longest));
  return length;
}

function keyOf(m: Writer, variable: Placed, element: Reg, key: number): Reg {
  const address = m.let(element, '+', Element.value + variable.valueSize);
  for (const type of variable.keys.slice(key).toReversed()) {
    if (type === 'string') m.scoped(() => m.add(address, lengthAt(m, address)));
    m.add(address, WORD);
  }
  return address;
}

function sortsStrings({ keys, value }: Placed, { by }: Order): boolean {
  return (typeof by === 'number' ? keys[by - 1] : value) === 'string';
}

/** The element's sort key: a string's address, or a number that is lower for an earlier element. */
function rankOf(m: Writer, variable: Placed, element: Reg, order: Order): Reg {
  const { by, descending } = order;
  const address = typeof by === 'number' ? keyOf(m, variable, element, by) : m.let(element, '+', Element.value);
  if (sortsStrings(variable, order)) return address;
  const rank = typeof by === 'number' || by === 'value' ? m.load([address]) : extract(m, by, address);
  return descending ? m.let(rank, '^', -1) : rank;
}

type Ranking = 'numbers' | 'strings up' | 'strings down';

/** Merges the run from `left` to `middle`, which is not empty, with the run from `middle` to `end`. */
function merge(m: Writer, ranking: Ranking, [left, middle, end, out]: Reg[]): void {
  const sides = [left, m.let(middle)].map((at) => ({ at, entry: m.fresh(), rank: m.fresh() }));
  const [first, second] = sides;
  const fetch = ({ at, entry, rank }: typeof first): void => {
    m.set(rank, m.load([at], entry), '&', ADDRESS_MASK);
    m.load([rank, Element.rank], rank);
  };
  const [compare, takeSecond, rest] = [new Label(), new Label(), new Label()];
  const take = (side: typeof first, last: Reg): void => {
    m.store([out], side.entry);
    m.add(out, WORD);
    m.add(side.at, WORD);
    m.jumpIf(side.at, '>=', last, rest);
    fetch(side);
    m.jump(compare);
  };
  m.jumpIf(middle, '>=', end, rest);
  sides.forEach(fetch);
  m.place(compare);
  if (ranking === 'numbers') m.jumpIf(second.rank, '<', first.rank, takeSecond);
  else m.jumpIf(compareStrings(m, first.rank, second.rank), '==', ranking === 'strings up' ? 1 : -1, takeSecond);
  take(first, middle);
  m.place(takeSecond);
  take(second, end);
  m.place(rest);
  const copyEntry = (at: Reg): void => {
    m.store([out], m.load([at]));
    m.add(out, WORD);
  };
  m.count(first.at, middle, copyEntry, WORD);
  m.count(second.at, end, copyEntry, WORD);
}

/** A merge sort that alternates between the list and the space after it. Gives the address of the sorted list. */
function sort(m: Writer, ranking: Ranking, list: Reg, size: Reg): Reg {
  return m.get(`sort ${ranking}`, [list, size], (m, from, bytes) => {
    const [to, width] = [m.let(from, '+', bytes), m.let(WORD)];
    m.while(width, '<', bytes, () => {
      const [left, last, out] = [m.let(from), m.let(from, '+', bytes), m.let(to)];
      m.while(left, '<', last, () => {
        const middle = m.let(left, '+', width);
        const end = m.let(middle, '+', width);
        for (const bound of [middle, end]) m.atMost(bound, last);
        merge(m, ranking, [left, middle, end, out]);
        m.set(left, end);
      });
      m.set(out, from);
      m.set(from, to);
      m.set(to, out);
      m.add(width, width);
    });
    return from;
  });
}

/** A field of the innermost loop. */
function field(m: Writer, offset: number): Value[] {
  return [LOOPS, m.library.loops - Loop.size + offset];
}

function needLoop(m: Writer): void {
  m.when(LOOPS, '==', 0, () => m.fail(RunError.Loops, 'no loop is open'));
}

function open(m: Writer, operand: bigint): void {
  const [variable, order, { layout }] = [m.library.variable(operand), orderIn(operand), m.library];
  const tooDeep = (): void => m.fail(RunError.Loops, 'loops are nested too deeply', variable.index);
  const limit = m.pop();
  lock(m, variable);
  m.when(LOOPS, '>=', MAX_LOOP_DEPTH * Loop.size, tooDeep);
  const count = countOf(m, variable);
  m.atLeast(limit, 0);
  m.atMost(limit, count);
  const [list, bytes] = [m.let(DATA_BASE + layout.lists), m.let(order ? count : limit, '*', WORD)];
  m.when(LOOPS, '!=', 0, () => m.load(field(m, Loop.end), list));
  m.when(DATA_BASE + layout.listsEnd, '<', m.let(bytes, '*', order ? 2 : 1, '+', list), tooDeep);

  const element = m.let(rootOf(m, variable));
  const addEntry = (at: Reg): void => {
    m.load([element, Element.newer], element);
    m.store([at], entryOf(m, element));
    if (order) m.store([element, Element.rank], rankOf(m, variable, element, order));
  };
  m.count(list, m.let(list, '+', bytes), addEntry, WORD);
  if (order) {
    const ranking = !sortsStrings(variable, order) ? 'numbers' : order.descending ? 'strings down' : 'strings up';
    m.set(list, sort(m, ranking, list, bytes));
  }
  m.add(LOOPS, Loop.size);
  m.store(field(m, Loop.next), list);
  m.store(field(m, Loop.end), m.let(limit, '*', WORD, '+', list));
  m.store(field(m, Loop.element), DATA_BASE + layout.listsEnd);
}

/** Moves the innermost loop to its next element that still exists. Gives 0 at the end of the list. */
function advance(m: Writer): Value {
  needLoop(m);
  const [next, end] = [m.load(field(m, Loop.next)), m.load(field(m, Loop.end))];
  m.while(next, '<', end, () => {
    const entry = m.load([next]);
    const element = m.let(entry, '&', ADDRESS_MASK);
    m.add(next, WORD);
    m.store(field(m, Loop.next), next);
    m.when(entryOf(m, element), '==', entry, () => {
      m.store(field(m, Loop.element), element);
      m.return(1);
    });
  });
  return 0;
}

export const LOOPING: Expansions = {
  Each: open,
  Next: (m) => m.jumpIf(m.get('advance', [], advance), '==', 0, 'operand'),
  Key: (m, operand) => {
    const [variable, key] = [m.library.variable(operand), keyIn(operand)];
    needLoop(m);
    const address = keyOf(m, variable, m.load(field(m, Loop.element)), key);
    if (variable.keys[key - 1] === 'number') return m.push(m.load([address]));
    pushString(m, () => {
      const length = lengthAt(m, address);
      m.copy(TOP, address, length, WORD);
      m.store([TOP], length);
    });
  },
  EndEach: (m) => {
    needLoop(m);
    m.add(LOOPS, -Loop.size);
  },
};
