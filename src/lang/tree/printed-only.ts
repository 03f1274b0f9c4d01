// Finds the functions whose results are only ever printed. One that names an address can then give a placeholder, which
// costs the hit less, and which a log's reader can fill in from files that this machine lacks.
import { append, remembered } from '../../support/base/collections';
import { parseFormat } from '../../model/program/format';
import { Module } from '../../model/program/program';
import { Action, Build, Handler, Local, Routine, Tree, Value, childrenOf, mapActions } from './ir';

export interface ResultUses {
  /** Each function that is called, with the type of its unit's module. */
  readonly routines: ReadonlyMap<Routine, Module['type']>;
  /** Whether anything but a print may see the result's bytes. Storing it in a global counts. */
  isInspected(routine: Routine): boolean;
}

/** `asker` is the function that holds the question. */
type Question = (uses: ResultUses, asker: Routine) => boolean;

const questions = new WeakMap<Value, Question>();

/** The whole condition of an `if` in a function, of which only the chosen branch becomes code. */
export function question(build: Build, answer: Question): Value {
  const value: Value = {
    kind: 'raw',
    at: build.at,
    code: [{ op: 'Push', operand: 1n }],
    args: [],
    takes: [],
    gives: 'number',
    isPure: true,
  };
  questions.set(value, answer);
  return value;
}

/** Where a value goes. A routine stands for its result. */
type Destination = Local | Routine | 'inspected' | 'nowhere';

/** Whether the string that a print makes has each string argument whole, and depends on it in no other way. */
function keepsArguments({ format = '' }: Value & { kind: 'print' }): boolean {
  return parseFormat(format).every(
    (piece) => typeof piece === 'string' || piece.letter !== 's' || (piece.width ?? piece.precision) === undefined,
  );
}

class Flow implements ResultUses {
  readonly routines = new Map<Routine, Module['type']>();
  private readonly sources = new Map<Destination, (Local | Routine)[]>();
  private readonly inspected = new Set<Destination>(['inspected']);
  private moduleType: Module['type'] = 'host';

  constructor(handlers: readonly Handler[], bodyOf: (routine: Routine) => Action) {
    const followed = new Set<Action>();
    for (const { place, body } of handlers) {
      if (followed.has(body)) continue;
      followed.add(body);
      this.moduleType = place.module.type;
      this.follow(body, 'nowhere', {});
    }
    for (const [routine, moduleType] of this.routines) {
      this.moduleType = moduleType;
      this.follow(bodyOf(routine), 'nowhere', { routine });
    }
    for (const each of this.inspected) for (const source of this.sources.get(each) ?? []) this.inspected.add(source);
  }

  isInspected(routine: Routine): boolean {
    return this.inspected.has(routine);
  }

  private follow(tree: Tree, to: Destination, within: { routine?: Routine; isInLoop?: boolean }): void {
    const send = (child: Tree, destination: Destination): void => this.follow(child, destination, within);
    const sendAll = (destination: Destination): void => childrenOf(tree).forEach((child) => send(child, destination));
    // A string that grows in a loop may be cut within a placeholder, and at another point than it would be with names.
    const joined = within.isInLoop && to !== 'nowhere' ? 'inspected' : to;
    switch (tree.kind) {
      case 'local':
        return append(this.sources, to, tree.local);
      case 'call':
        if (!this.routines.has(tree.routine)) this.routines.set(tree.routine, this.moduleType);
        append(this.sources, to, tree.routine);
        return tree.args.forEach((arg, index) => send(arg, tree.routine.parameters[index]));
      case 'print':
        return sendAll(!tree.givesString ? 'nowhere' : keepsArguments(tree) ? joined : 'inspected');
      case 'binary':
        return sendAll(tree.operator === '.' ? joined : 'inspected');
      case 'assign':
        if (tree.storage.kind === 'global' || tree.operator !== '') return sendAll('inspected');
        send(tree.storage, to);
        return send(tree.value, tree.storage.local);
      case 'choice':
        send(tree.condition, 'inspected');
        return [tree.whenTrue, tree.whenFalse].forEach((branch) => send(branch, to));
      case 'sequence':
        return sendAll(to);
      case 'evaluate':
        return sendAll('nowhere');
      case 'return':
        return sendAll(within.routine ?? 'nowhere');
      case 'loop':
      case 'each':
        return childrenOf(tree).forEach((child) => this.follow(child, 'inspected', { ...within, isInLoop: true }));
      default:
        return sendAll('inspected');
    }
  }
}

/** `bodyOf` with every question settled. The script's flow is followed only if it has one. */
export function withAnswers(
  handlers: readonly Handler[],
  bodyOf: (routine: Routine) => Action,
): (routine: Routine) => Action {
  let uses: ResultUses | undefined;
  const settle = (action: Action, routine: Routine): Action => {
    const answer = action.kind === 'if' && questions.get(action.condition);
    if (!answer) return mapActions(action, (inner) => settle(inner, routine));
    uses ??= new Flow(handlers, bodyOf);
    return settle(answer(uses, routine) ? action.whenTrue : action.whenFalse, routine);
  };
  // A walk through callees knows a recursion by meeting the same body again.
  const settled = new Map<Routine, Action>();
  return (routine) =>
    routine.isInternal ? remembered(settled, routine, () => settle(bodyOf(routine), routine)) : bodyOf(routine);
}
