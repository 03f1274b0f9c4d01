// The compiler's intermediate form: basic blocks of 64-bit operations in SSA form, independent of the processor.
import { Operation } from '../../model/program/program';
import { Ending, Helper, StateField } from './abi';

/** Only eBPF code ends with a `fault`. x86 code leaves an uncaught exception to the interpreter. */
export type Outcome = Ending | 'fault';

/** `lt` and `ge` are signed. */
export type Condition = 'eq' | 'ne' | 'lt' | 'ge' | 'below' | 'notBelow';

export const OPPOSITE: Readonly<Record<Condition, Condition>> = {
  eq: 'ne',
  ne: 'eq',
  lt: 'ge',
  ge: 'lt',
  below: 'notBelow',
  notBelow: 'below',
};

/** A shift takes six bits of its count. Division by 0 gives 0. */
export type Arithmetic = 'add' | 'sub' | 'mul' | 'and' | 'or' | 'xor' | 'shl' | 'shr' | 'sar' | 'rol' | 'udiv' | 'sdiv';

/**
 * - `constant` and `state` (a word that the agent has set for the hit) belong to no block.
 * - `load`, `store`, `addTo` and `atomicAdd` work on `size` bytes at their first argument plus `offset`.
 * - `register` and `setRegister` work on the target's register at `offset` in `user_regs_struct`.
 * - `locate` turns an address of the microcode into a pointer, or ends the hit as an overrun.
 * - `guard` ends the hit with `ending` if its arguments meet `condition`.
 * - `call` gives a helper's result, and `second` the other half of the call just before it. `callUnlessZero` gives 0,
 *   and calls nothing, if its first argument is 0.
 * - `interpret` runs the eBPF interpreter's own code for `operation`, whose operands have been stored for it.
 * - `bitLength` is the number of bits up to the highest that is set.
 */
export type Op =
  | Arithmetic
  | 'constant'
  | 'state'
  | 'setState'
  | 'phi'
  | 'compare'
  | 'bitLength'
  | 'load'
  | 'store'
  | 'addTo'
  | 'atomicAdd'
  | 'register'
  | 'setRegister'
  | 'locate'
  | 'guard'
  | 'call'
  | 'callUnlessZero'
  | 'second'
  | 'interpret'
  | 'table';

export interface Details {
  /** Signed. */
  readonly value?: bigint;
  readonly offset?: number;
  readonly size?: number;
  readonly field?: StateField;
  readonly condition?: Condition;
  readonly helper?: Helper;
  readonly ending?: Ending;
  readonly operation?: Operation;
  /** The constant words whose address a `table` gives. */
  readonly words?: readonly bigint[];
}

export class Node {
  /** Set when the optimiser finds that another node has the same value. */
  replacement?: Node;
  readonly constant?: bigint;

  constructor(
    readonly id: number,
    readonly op: Op,
    public args: Node[],
    readonly details: Details,
  ) {
    this.constant = details.value;
  }
}

const EFFECTS: ReadonlySet<Op> = new Set([
  'setState',
  'store',
  'addTo',
  'atomicAdd',
  'setRegister',
  'guard',
  'call',
  'callUnlessZero',
  'interpret',
]);

export function hasEffect({ op }: Node): boolean {
  return EFFECTS.has(op);
}

/** `values` go to the phis of `to`, in their order. */
export interface Edge {
  to: Block;
  values: Node[];
}

export type Exit =
  | { readonly kind: 'end'; readonly ending: Outcome }
  | { readonly kind: 'jump'; readonly edge: Edge }
  | { readonly kind: 'branch'; readonly condition: Condition; args: Node[]; readonly taken: Edge; readonly edge: Edge };

export class Block {
  phis: Node[] = [];
  nodes: Node[] = [];
  exit: Exit = { kind: 'end', ending: 'giveUp' };

  get edges(): Edge[] {
    const { exit } = this;
    return exit.kind === 'end' ? [] : exit.kind === 'jump' ? [exit.edge] : [exit.taken, exit.edge];
  }

  /** A cold block faults, or leaves the rest of the hit to the interpreter, so its speed does not matter. */
  get isCold(): boolean {
    return this.exit.kind === 'end' && (this.exit.ending === 'resume' || this.exit.ending === 'fault');
  }
}

/** The entry comes first, and every block after the one that dominates it. */
export type Graph = readonly Block[];
