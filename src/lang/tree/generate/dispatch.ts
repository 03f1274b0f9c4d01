// Picks, among the handlers of one place, those that a hit is meant for.
import { append, ascending } from '../../../support/base/collections';
import { Handler, TargetCode } from '../ir';
import { Code, Label } from './code';

interface Dispatcher {
  readonly code: Code;
  run(handler: Handler): void;
  push(word: TargetCode): void;
}

type Case = readonly [value: bigint, start: Label];

/** A binary search for the word on top of the stack, known to be from `least` to `most`. Every branch pops the word. */
function search(code: Code, cases: readonly Case[], otherwise: Label, least?: bigint, most?: bigint): void {
  if (cases.length === 1) {
    const [[value, start]] = cases;
    if (least === value && most === value) return code.emitAll(['Ros', 1], ['Jmp', start]);
    return code.emitAll(['Push', value], 'Eq', ['Jt', start], ['Jmp', otherwise]);
  }
  const [half, upper] = [cases.length >> 1, new Label()];
  const [middle] = cases[half];
  code.emitAll(['DupN', 2], ['Push', middle], 'Lt', ['Jf', upper]);
  search(code, cases.slice(0, half), otherwise, least, middle - 1n);
  code.place(upper);
  search(code, cases.slice(half), otherwise, middle, most);
}

/** Two selectors of one place have the same values, or none in common. */
function select({ code, run, push }: Dispatcher, word: TargetCode, handlers: readonly Handler[]): void {
  const valuesOf = ({ place }: Handler): readonly bigint[] => place.selector?.values ?? [];
  const byValue = new Map<bigint, Handler[]>();
  for (const handler of handlers) append(byValue, valuesOf(handler)[0], handler);
  const groups = [...byValue.values()].map((members) => ({ members, start: new Label() }));
  const cases = groups.flatMap(({ members, start }) => valuesOf(members[0]).map((value): Case => [value, start]));
  const end = new Label();
  push(word);
  cases.sort(([a], [b]) => ascending(a, b));
  search(code, cases, end);
  for (const { members, start } of groups) {
    code.place(start);
    members.forEach(run);
    code.emit('Jmp', end);
  }
  code.place(end);
}

/** Runs the handlers in order. Consecutive handlers with the same selector code share one search. */
export function dispatch(dispatcher: Dispatcher, handlers: readonly Handler[]): void {
  for (let at = 0; at < handlers.length;) {
    const word = handlers[at].place.selector?.code;
    const first = at++;
    while (word && handlers.at(at)?.place.selector?.code === word) at++;
    if (word) select(dispatcher, word, handlers.slice(first, at));
    else dispatcher.run(handlers[first]);
  }
}
