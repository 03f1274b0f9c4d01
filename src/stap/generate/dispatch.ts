// Picks, among the handlers of one place, those that a hit is meant for.
import { append, ascending } from '../../base/collections';
import { Handler } from '../lower/handlers';
import { TargetCode } from '../matches';
import { Code, Label } from './code';

export interface Dispatcher {
  readonly code: Code;
  run(handler: Handler): void;
  push(word: TargetCode): void;
}

type Case = readonly [value: bigint, handlers: readonly Handler[]];

/** The word is on the stack, and is taken off on every way to `end`. */
function search(dispatcher: Dispatcher, cases: readonly Case[], end: Label): void {
  const { code, run } = dispatcher;
  if (cases.length === 1) {
    const [[value, handlers]] = cases;
    code.emitAll(['Push', value], 'Eq', ['Jf', end]);
    handlers.forEach(run);
    return code.emit('Jmp', end);
  }
  const [half, upper] = [cases.length >> 1, new Label()];
  code.emitAll(['DupN', 2], ['Push', cases[half][0]], 'Lt', ['Jf', upper]);
  search(dispatcher, cases.slice(0, half), end);
  code.place(upper);
  search(dispatcher, cases.slice(half), end);
}

/** Handlers run in their order. Neighbours that have selectors share one search. */
export function dispatch(dispatcher: Dispatcher, handlers: readonly Handler[]): void {
  for (let at = 0; at < handlers.length; ) {
    const word = handlers[at].match.selector?.code;
    if (!word) {
      dispatcher.run(handlers[at++]);
      continue;
    }
    const byValue = new Map<bigint, Handler[]>();
    for (; at < handlers.length; at++) {
      const { selector } = handlers[at].match;
      if (selector?.code !== word) break;
      append(byValue, selector.value, handlers[at]);
    }
    const end = new Label();
    dispatcher.push(word);
    search(dispatcher, [...byValue].sort(([a], [b]) => ascending(a, b)), end);
    dispatcher.code.place(end);
  }
}
