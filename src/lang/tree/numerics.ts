// Finds which of a script's numbers are floating-point. Each is a word, so a variable can hold an integer or the bits of
// a float or a double; that follows from what is stored in it.
import { append, remembered } from '../../support/base/collections';
import { FloatType } from '../../model/program/floats';
import { Numeric, TypeCell, Value } from './ir';

/**
 * `zero` has the same bits in every type. `floatBits` and `doubleBits` are constants that look like such bits.
 * `mixed` is a word that may be any of the others.
 */
const KINDS = ['zero', 'floatBits', 'doubleBits', 'integer', 'float', 'double', 'mixed'] as const;
export type Kind = Numeric | (typeof KINDS)[number];

/** What takes values from several sources: a variable, a key, a function's result, or a `?:`. */
export type Holder = TypeCell | Value;

export interface Store {
  readonly holder: Holder;
  readonly source: Value | TypeCell;
}

const ARITHMETIC = ['+', '-', '*', '/'];
/** Each round finds the holders that cannot be converted because others cannot. */
const MOST_ROUNDS = 8;
const EXTREMES_32 = [0x7fffffffn, 0xffffffffn];

export const isArithmetic = (operator: string): boolean => ARITHMETIC.includes(operator);
export const isReal = (kind: Kind): kind is FloatType => kind === 'float' || kind === 'double';

/** Whether one is floating-point and the other is a constant with the bits of such a number. */
export function meetsBits(a: Kind, b: Kind): boolean {
  return a === `${b}Bits` || b === `${a}Bits`;
}

/** Whether an operator or a comparison takes the two as floating-point numbers. */
export function areFloating(a: Kind, b: Kind): boolean {
  return (isReal(a) || isReal(b)) && !meetsBits(a, b);
}

/** The operation of `fp` that makes a double of it, if it needs one. */
export function toDouble(kind: Kind): 'from' | 'widen' | undefined {
  return kind === 'float' ? 'widen' : kind === 'integer' || kind === 'floatBits' ? 'from' : undefined;
}

function joined(a: Kind, b: Kind): Kind {
  const [low, high] = KINDS.indexOf(a) < KINDS.indexOf(b) ? [a, b] : [b, a];
  return high === 'float' && (low === 'integer' || low === 'doubleBits') ? 'double' : high;
}

function literalKind({ value, numeric, isHex }: Value & { kind: 'number' }): Kind {
  if (numeric || value === 0n) return numeric ?? 'zero';
  // The extreme integers are what a search for a minimum or a maximum starts from.
  const size = value < 0n ? -value : value;
  if (size >= 1n << 60n && size < (1n << 63n) - 1n) return 'doubleBits';
  return isHex && value >= 1n << 23n && value < 1n << 32n && !EXTREMES_32.includes(value) ? 'floatBits' : 'integer';
}

/** The holder whose content the value is, unchanged. */
function holderOf(value: Value | TypeCell): Holder | undefined {
  if (value instanceof TypeCell) return value;
  switch (value.kind) {
    case 'local':
      return value.local.cell;
    case 'global':
      return value.global.cell;
    case 'call':
      return value.routine.isInternal ? undefined : value.routine.result;
    case 'assign':
      return holderOf(value.storage);
    case 'sequence':
      return holderOf(value.value);
    default:
      return value.kind === 'choice' ? value : undefined;
  }
}

/**
 * A holder that gets a floating-point number holds doubles, and whatever else it gets is converted. But where its bits
 * are used, that would change what a script computes, so it is `mixed` and nothing is converted.
 */
export class Numerics {
  private readonly kinds = new Map<Holder, Kind>();
  private readonly storesTo = new Map<Holder, Store[]>();
  private readonly readers = new Map<Holder, Set<Store>>();
  private current?: Store;

  /** `asBits` are the values whose bits are used, and `asDoubleBits` those in which an integer is a double's bits. */
  constructor(stores: readonly Store[], asBits: readonly Value[], asDoubleBits: readonly Value[]) {
    for (const store of stores) append(this.storesTo, store.holder, store);
    const [exact, integral] = [this.holdersBehind(asBits), this.holdersBehind(asDoubleBits)];
    const mixed = new Set<Holder>();
    for (let round = 0, known = -1; round < MOST_ROUNDS && known < mixed.size; round++) {
      known = mixed.size;
      this.solve(stores, mixed);
      for (const { holder, source } of stores) {
        const conversion = this.heldIn(holder) === 'double' && toDouble(this.kindOf(source));
        if ((conversion && exact.has(holder)) || (conversion === 'from' && integral.has(holder))) mixed.add(holder);
      }
    }
  }

  heldIn(holder: Holder): Kind {
    if (this.current) remembered(this.readers, holder, () => new Set<Store>()).add(this.current);
    return this.kinds.get(holder) ?? (this.current ? 'zero' : 'integer');
  }

  kindOf(value: Value | TypeCell): Kind {
    if (value instanceof TypeCell) return this.heldIn(value);
    switch (value.kind) {
      case 'number':
        return literalKind(value);
      case 'target':
      case 'raw':
        return value.numeric ?? 'integer';
      case 'sequence':
        return this.kindOf(value.value);
      case 'unary':
        return isArithmetic(value.operator) && isReal(this.kindOf(value.operand)) ? 'double' : 'integer';
      case 'binary': {
        const isFloating =
          isArithmetic(value.operator) && areFloating(this.kindOf(value.left), this.kindOf(value.right));
        return isFloating ? 'double' : 'integer';
      }
      default: {
        const holder = holderOf(value);
        return holder ? this.heldIn(holder) : 'integer';
      }
    }
  }

  /** The holders whose content can become one of the values by being copied. */
  private holdersBehind(values: readonly Value[]): Set<Holder> {
    const holders = new Set(values.flatMap((value) => holderOf(value) ?? []));
    for (const holder of holders) {
      for (const { source } of this.storesTo.get(holder) ?? []) holders.add(holderOf(source) ?? holder);
    }
    return holders;
  }

  private solve(stores: readonly Store[], mixed: ReadonlySet<Holder>): void {
    this.kinds.clear();
    for (const holder of mixed) this.kinds.set(holder, 'mixed');
    this.propagate(new Set(stores));
    // What the script leaves at 0 may be set from outside, as by `-G`.
    const unset = [...this.readers].filter(([holder]) => !this.kinds.has(holder));
    for (const [holder] of unset) this.kinds.set(holder, 'integer');
    this.propagate(new Set(unset.flatMap(([, readers]) => [...readers])));
  }

  private propagate(pending: Set<Store>): void {
    for (const store of pending) {
      pending.delete(store);
      const before = this.kinds.get(store.holder) ?? 'zero';
      this.current = store;
      const after = joined(before, this.kindOf(store.source));
      this.current = undefined;
      if (after === before) continue;
      this.kinds.set(store.holder, after);
      for (const reader of this.readers.get(store.holder) ?? []) pending.add(reader);
    }
  }
}
