// Removes dead code: assignments to locals that nothing reads, and values that nothing uses. An alias can then
// set variables that a handler does not want, or that this kernel lacks, at no cost.
import { InstructionName } from '../../model/program/instructions';
import { Action, Build, Local, Routine, Tree, childrenOf, mapActions } from './ir';

/** Each round drops one more link of a chain of unused assignments. */
const MOST_ROUNDS = 16;
const CHANGING_ACCESSES: readonly InstructionName[] = ['Sample', 'Delete', 'StatPrint'];

/** The local that a statement does nothing but set. */
function localSetBy(tree: Tree): Local | undefined {
  if (tree.kind !== 'evaluate' || tree.value.kind !== 'assign') return undefined;
  return tree.value.storage.kind === 'local' ? tree.value.storage.local : undefined;
}

export function localsReadIn(tree: Tree, read = new Set<Local>()): Set<Local> {
  if (tree.kind === 'local') read.add(tree.local);
  const isStore = tree.kind === 'evaluate' && tree.value.kind === 'assign' && tree.value.storage.kind === 'local';
  // The first child of an assignment is the local that it sets.
  const children = isStore ? childrenOf(tree.value).slice(1) : childrenOf(tree);
  for (const child of children) localsReadIn(child, read);
  return read;
}

const isEmpty = (action: Action): boolean => action.kind === 'block' && action.body.length === 0;

/** The locals that nothing outside a tree can read: a function has all of its own, and a sequence its unnamed ones. */
type Hidden = 'none' | 'unnamed' | 'all';

export class Pruner {
  private readonly purity = new Map<Routine, boolean>();

  prune(action: Action): Action {
    for (let round = 0, count = Infinity; round < MOST_ROUNDS; round++) {
      const read = localsReadIn(action);
      if (read.size === count) break;
      count = read.size;
      action = this.pruneOnce(action, read);
    }
    return action;
  }

  private pruneOnce(whole: Action, read: ReadonlySet<Local>): Action {
    const build = new Build(whole.at);
    const action = mapActions(whole, (inner) => this.pruneOnce(inner, read));
    if (action.kind === 'block') return { ...action, body: action.body.filter((inner) => !isEmpty(inner)) };
    if (action.kind === 'try' && isEmpty(action.body)) return build.block();
    if (action.kind === 'if' && isEmpty(action.whenTrue) && isEmpty(action.whenFalse) && this.isPure(action.condition))
      return build.block();
    if (action.kind !== 'evaluate') return action;
    if (action.value.kind === 'sequence' && !this.isPure(action.value))
      return this.pruneOnce(build.block(action.value.first, build.evaluate(action.value.value)), read);
    const local = localSetBy(action);
    if (local && read.has(local)) return action;
    const value = local && action.value.kind === 'assign' ? action.value.value : action.value;
    return this.isPure(value) ? build.block() : build.evaluate(value);
  }

  /** Whether the tree has no side effect. Setting a hidden local is none. */
  private isPure(tree: Tree, hidden: Hidden = 'none'): boolean {
    const inner = hidden === 'none' && tree.kind === 'sequence' ? 'unnamed' : hidden;
    return this.isPureItself(tree, hidden) && childrenOf(tree).every((child) => this.isPure(child, inner));
  }

  private isPureItself(tree: Tree, hidden: Hidden): boolean {
    switch (tree.kind) {
      case 'assign':
        return (
          tree.storage.kind === 'local' &&
          (hidden === 'all' || (hidden === 'unnamed' && tree.storage.local.name === ''))
        );
      case 'raw':
        return tree.isPure;
      case 'target':
        return !tree.writes;
      case 'print':
        return tree.givesString;
      case 'access':
        return !CHANGING_ACCESSES.includes(tree.op);
      case 'fault':
        return tree.mayVanish;
      case 'call':
        return this.isPureRoutine(tree.routine);
      default:
        return tree.kind !== 'clear';
    }
  }

  private isPureRoutine(routine: Routine): boolean {
    const known = this.purity.get(routine);
    if (known !== undefined) return known;
    // A recursive function counts as impure: it may exceed the nesting limit, and that error must not be pruned away.
    this.purity.set(routine, false);
    const attempts = childrenOf(routine.body).filter(({ kind }) => kind === 'attempt');
    const mayRaise = routine.hasResult && routine.isInternal;
    const isPure = attempts.every((attempt) => this.isPure(attempt, 'all') || (mayRaise && this.onlyRaises(attempt)));
    this.purity.set(routine, isPure);
    return isPure;
  }

  /** Whether raising an error is the tree's only side effect. */
  private onlyRaises(tree: Tree): boolean {
    const raises = tree.kind === 'raw' && tree.code.length === 1 && tree.code[0].op === 'Throw';
    return (raises || this.isPureItself(tree, 'all')) && childrenOf(tree).every((child) => this.onlyRaises(child));
  }
}
