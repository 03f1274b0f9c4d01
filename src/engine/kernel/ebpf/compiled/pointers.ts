// The verifier forgets what a pointer points at once it is spilled to a map. So no value is a pointer in compiled code:
// each access builds its own from a base, a constant offset and at most one value, which it bounds.
import { Helper, StateField } from '../../../../link/jit/abi';
import { Graph, Node } from '../../../../link/jit/ir';

export interface Pointer {
  /** The state word that is the base; or `located` if the value is a microcode address, for `locate`. */
  readonly memory: StateField | 'located';
  readonly offset: number;
}

/** How many of each helper's first arguments are pointers. */
const POINTER_ARGUMENTS: Partial<Record<Helper, number>> = {
  read: 1,
  readString: 1,
  name: 1,
  copy: 2,
  compare: 2,
  hash: 1,
  measure: 1,
};

const constant = (value: number): Node => new Node(-1, 'constant', [], { value: BigInt(value) });
const ZERO = constant(0);

function decompose(node: Node): Pointer & { readonly value: Node } {
  if (node.op === 'locate') return { memory: 'located', offset: 0, value: node.args[0] };
  if (node.op === 'state' && node.details.field) return { memory: node.details.field, offset: 0, value: ZERO };
  if (node.op !== 'add') throw new Error(`a pointer was made by ${node.op}`);
  const [base, added] = [decompose(node.args[0]), node.args[1]];
  return added.constant === undefined
    ? { ...base, value: added }
    : { ...base, offset: base.offset + Number(added.constant) };
}

/** The indexes of the arguments that are pointers. */
function pointerArguments({ op, details: { helper } }: Node): number[] {
  if (op === 'load' || op === 'store' || op === 'addTo' || op === 'atomicAdd') return [0];
  const first = Number(op === 'callUnlessZero');
  return Array.from({ length: (helper && POINTER_ARGUMENTS[helper]) ?? 0 }, (_, index) => first + index);
}

/** Replaces each pointer argument with its variable part. Gives, by node, the bases and offsets in argument order. */
export function decomposePointers(graph: Graph): Map<Node, Pointer[]> {
  const pointers = new Map<Node, Pointer[]>();
  const replace = (node: Node, index: number): Pointer => {
    const { memory, offset: inPointer, value } = decompose(node.args[index]);
    const offset = inPointer + (node.details.offset ?? 0);
    // Only at run time is it known whether the shard is in the data area or in scratch memory.
    const isInShard = memory === 'shardBase';
    node.args[index] = isInShard ? constant(offset) : value;
    return isInShard ? { memory: 'located', offset: 0 } : { memory, offset };
  };
  for (const { nodes } of graph) {
    for (const node of nodes) {
      const parts = pointerArguments(node).map((index) => replace(node, index));
      if (parts.length > 0) pointers.set(node, parts);
    }
  }
  return pointers;
}
