// Simplifies a graph in place: needless phis, repeated computations, unused values and empty blocks go.
import { append } from '../../support/base/collections';
import { Block, Edge, Graph, Node, Op, hasEffect } from './ir';

/** The common subexpressions worth reusing. Other operations read memory, or are cheaper to recompute than to keep. */
const REUSABLE: ReadonlySet<Op> = new Set(['locate', 'mul', 'udiv', 'sdiv']);

function current(node: Node): Node {
  let found = node;
  while (found.replacement) found = found.replacement;
  return found;
}

function incomingEdges(graph: Graph): Map<Block, Edge[]> {
  const incoming = new Map<Block, Edge[]>();
  for (const block of graph) for (const edge of block.edges) append(incoming, edge.to, edge);
  return incoming;
}

function replaceTrivialPhis(graph: Graph, incoming: ReadonlyMap<Block, Edge[]>): void {
  for (let hasChanged = true; hasChanged;) {
    hasChanged = false;
    for (const block of graph) {
      for (const [index, phi] of block.phis.entries()) {
        if (phi.replacement) continue;
        const sources = new Set(incoming.get(block)?.map(({ values }) => current(values[index])));
        sources.delete(phi);
        if (sources.size !== 1) continue;
        [phi.replacement] = sources;
        hasChanged = true;
      }
    }
  }
}

/** For each block, the number of its immediate dominator. */
function dominators(graph: Graph, numbers: ReadonlyMap<Block, number>): number[] {
  const parents: number[] = [0];
  const common = (one: number, other: number): number => {
    let [a, b] = [one, other];
    while (a !== b) [a, b] = a > b ? [parents[a], b] : [a, parents[b]];
    return a;
  };
  for (let hasChanged = true; hasChanged;) {
    hasChanged = false;
    graph.forEach((block, from) => {
      for (const edge of block.edges) {
        const to = numbers.get(edge.to) ?? 0;
        const parent = to in parents ? common(parents[to], from) : from;
        hasChanged ||= to in parents && parent !== parents[to];
        parents[to] = parent;
      }
    });
  }
  return parents;
}

function reuseValues(graph: Graph): void {
  const parents = dominators(graph, new Map(graph.map((block, index) => [block, index])));
  const dominates = (above: number, below: number): boolean => {
    let at = below;
    while (at > above) at = parents[at];
    return at === above;
  };
  const computed = new Map<string, { node: Node; block: number }[]>();
  graph.forEach(({ nodes }, block) => {
    for (const node of nodes.filter(({ op }) => REUSABLE.has(op))) {
      const key = `${node.op} ${node.args.map((each) => current(each).id).join()}`;
      node.replacement = computed.get(key)?.findLast((each) => dominates(each.block, block))?.node;
      if (!node.replacement) append(computed, key, { node, block });
    }
  });
}

function applyReplacements(graph: Graph): void {
  for (const block of graph) {
    for (const node of block.nodes) node.args = node.args.map(current);
    for (const edge of block.edges) edge.values = edge.values.map(current);
    if (block.exit.kind === 'branch') block.exit.args = block.exit.args.map(current);
  }
}

function removeUnused(graph: Graph, incoming: ReadonlyMap<Block, Edge[]>): void {
  for (const block of graph) {
    block.phis.forEach((phi, index) => (phi.args = incoming.get(block)?.map(({ values }) => values[index]) ?? []));
  }
  const used = new Set<Node>();
  for (const { nodes, exit } of graph) {
    for (const node of [...nodes.filter(hasEffect), ...(exit.kind === 'branch' ? exit.args : [])]) used.add(node);
  }
  for (const node of used) for (const argument of node.args) used.add(argument);
  for (const block of graph) {
    const { phis } = block;
    for (const edge of incoming.get(block) ?? []) edge.values = edge.values.filter((_, index) => used.has(phis[index]));
    block.phis = phis.filter((phi) => used.has(phi));
    block.nodes = block.nodes.filter((node) => used.has(node));
  }
}

function skipEmptyBlocks(graph: Graph): Graph {
  for (const block of graph.toReversed()) {
    for (const edge of block.edges) {
      const { phis, nodes, exit } = edge.to;
      if (phis.length > 0 || nodes.length > 0 || exit.kind !== 'jump') continue;
      Object.assign(edge, exit.edge);
    }
  }
  const reached = new Set(graph.slice(0, 1));
  for (const block of reached) for (const { to } of block.edges) reached.add(to);
  return graph.filter((block) => reached.has(block));
}

export function optimise(graph: Graph): Graph {
  const incoming = incomingEdges(graph);
  replaceTrivialPhis(graph, incoming);
  reuseValues(graph);
  applyReplacements(graph);
  removeUnused(graph, incoming);
  return skipEmptyBlocks(graph);
}
