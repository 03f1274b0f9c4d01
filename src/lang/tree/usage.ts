// What is read and what is written: for warnings, and for the globals that are shown when the script ends.
import { Diagnostics } from '../../model/program/diagnostic';
import { GlobalVariable, Local, Storage, Tree, childrenOf, visit } from './ir';

function storageChangedBy(tree: Tree): Storage | undefined {
  if (tree.kind === 'assign') return tree.storage;
  return tree.kind === 'access' && ['Sample', 'Delete'].includes(tree.op) ? tree.element : undefined;
}

export class GlobalUsage {
  readonly read = new Set<GlobalVariable>();
  readonly written = new Set<GlobalVariable>();

  /** `isUsed` says whether the tree's value is used. A statement such as `count++` writes without reading. */
  note(tree: Tree, isUsed = true): void {
    const isDeletion = tree.kind === 'access' && tree.op === 'Delete';
    const stored = storageChangedBy(tree);
    if (stored?.kind === 'global' && !isDeletion) this.written.add(stored.global);
    if (tree.kind === 'global' || tree.kind === 'each') this.read.add(tree.global);
    for (const child of childrenOf(tree)) {
      if (child === stored && !isUsed) for (const key of childrenOf(child)) this.note(key);
      else this.note(child, tree.kind !== 'evaluate');
    }
  }
}

/** The user's own file, and the globals that it declares. */
export interface UserSource {
  readonly file: string;
  readonly globals: readonly { readonly name: string }[];
}

/** A local that is read and never set is most likely a misspelling. */
export function warnOfUnsetLocals(
  body: Tree,
  parameters: readonly Local[],
  source: UserSource,
  problems: Diagnostics,
): void {
  const set = new Set(parameters);
  visit(body, (node) => {
    if (node.kind === 'assign' && node.storage.kind === 'local') set.add(node.storage.local);
  });
  visit(body, (node) => {
    if (node.kind !== 'local' || set.has(node.local) || node.local.name === '' || node.at.file !== source.file) return;
    const { name } = node.local;
    set.add(node.local);
    const hint = problems.hintFor('variable', name, () =>
      [...set, ...source.globals].map((each) => each.name).filter((other) => other && other !== name),
    );
    problems.warning(node.at, `the local "${name}" is never set`, hint);
  });
}
