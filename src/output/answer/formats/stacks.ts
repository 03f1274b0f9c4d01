// An answer as a tree of stacks, for the formats that show stacks.
import { remembered } from '../../../support/base/collections';
import { Answer, Frame, ToolName, weightOf } from '../answer';
import { Span, spansOf } from './spans';
import { keyText } from './tables';

export type Unit = 'hit' | 'sample' | 'byte' | 'nanosecond';

/** What `weightOf` gives. */
export const UNITS: Readonly<Record<ToolName, Unit>> = {
  trace: 'hit',
  count: 'hit',
  inject: 'hit',
  profile: 'sample',
  leaks: 'byte',
  latency: 'nanosecond',
  calls: 'nanosecond',
};

/** Viewers walk a stack by recursion, so all that is deeper becomes one frame. */
const MAX_DEPTH = 1000;
const TOO_DEEP: Frame = { name: '(deeper)' };

export class StackNode {
  /** Of the stack that ends here. */
  count = 0;
  weight = 0;
  /** The weight with that of all callees. */
  total = 0;
  readonly depth: number;
  private children?: Map<string, StackNode>;

  constructor(
    readonly frame: Frame,
    readonly caller?: StackNode,
  ) {
    this.depth = caller ? caller.depth + 1 : 0;
  }

  get callees(): StackNode[] {
    return [...(this.children?.values() ?? [])];
  }

  /** The root is first. The node above all roots is no frame. */
  get stack(): Frame[] {
    const frames = [];
    for (let { frame, caller }: StackNode = this; caller; { frame, caller } = caller) frames.push(frame);
    return frames.reverse();
  }

  callee(wanted: Frame): StackNode {
    if (this.depth > MAX_DEPTH) return this;
    const frame = this.depth < MAX_DEPTH ? wanted : TOO_DEEP;
    const key = frame.module ? `${frame.name}\0${frame.module}` : frame.name;
    return remembered((this.children ??= new Map()), key, () => new StackNode(frame, this));
  }

  add(count: number, weight: number): void {
    this.count += count;
    this.weight += weight;
  }
}

/** All the nodes below this one, each before its callees. */
export function nodesBelow(top: StackNode): StackNode[] {
  const nodes = [];
  const waiting = top.callees.reverse();
  for (let node; (node = waiting.pop());) {
    nodes.push(node);
    for (const callee of node.callees.reverse()) waiting.push(callee);
  }
  return nodes;
}

function addEvents(top: StackNode, { tool, events }: Answer): void {
  const open = new Map<Span, StackNode>();
  for (const span of spansOf(events)) {
    const unplaced = [];
    let placed: Span | undefined = span;
    for (; placed && !open.has(placed); placed = placed.caller) unplaced.push(placed);
    let node = (placed && open.get(placed)) ?? top;
    for (const each of unplaced.reverse()) open.set(each, (node = node.callee({ name: each.event.name })));
    open.delete(span);
    node.add(1, UNITS[tool] === 'nanosecond' ? Math.max(0, span.duration - span.inCallees) : 1);
  }
}

/** A row's key is its outermost frame. The rows of `calls` have no callers, so its tree comes from its events. */
export function stackTree(answer: Answer): StackNode {
  const { tool, rows } = answer;
  const top = new StackNode({ name: 'all' });
  if (rows.length === 0 || (tool === 'calls' && !rows.some(({ stack }) => stack))) addEvents(top, answer);
  for (const row of top.callees.length > 0 ? [] : rows) {
    const { key, stack = [], count } = row;
    const frames = key === '' && stack.length > 0 ? stack : [{ name: keyText(key) }, ...stack];
    frames.reduce((node, frame) => node.callee(frame), top).add(count, weightOf(row));
  }
  for (const node of nodesBelow(top).reverse()) {
    node.total += node.weight;
    (node.caller ?? top).total += node.total;
  }
  return top;
}
