// What is read and what is written: for warnings, and for the globals that are shown when the script ends.
import { GlobalVariable, Local, Tree, childrenOf, visit } from './ir';
import { SourceFile } from './library';
import { Problems } from './problems';

export class GlobalUsage {
  readonly read = new Set<GlobalVariable>();
  readonly written = new Set<GlobalVariable>();

  /** `isUsed`: something takes its value. A statement such as `count++` writes without reading. */
  note(tree: Tree, isUsed = true): void {
    const stored =
      tree.kind === 'assign'
        ? tree.storage
        : tree.kind === 'access' && ['Sample', 'Delete'].includes(tree.op)
          ? tree.element
          : undefined;
    if (stored?.kind === 'global' && !(tree.kind === 'access' && tree.op === 'Delete')) this.written.add(stored.global);
    if (tree.kind === 'global' || tree.kind === 'each') this.read.add(tree.global);
    for (const child of childrenOf(tree)) {
      if (child === stored && !isUsed) for (const key of childrenOf(child)) this.note(key);
      else this.note(child, tree.kind !== 'evaluate');
    }
  }
}

/** A local that is read and never set is most likely a misspelling. */
export function warnOfUnsetLocals(
  body: Tree,
  parameters: readonly Local[],
  main: SourceFile,
  problems: Problems,
): void {
  const set = new Set(parameters);
  visit(body, (node) => node.kind === 'assign' && node.storage.kind === 'local' && set.add(node.storage.local));
  visit(body, (node) => {
    if (node.kind !== 'local' || set.has(node.local) || node.local.name === '' || node.at.file !== main.name) return;
    const { name } = node.local;
    set.add(node.local);
    const hint = problems.hintFor('variable', name, () =>
      [...set, ...main.script.globals].map((each) => each.name).filter((other) => other && other !== name),
    );
    problems.warn(node.at, `the local "${name}" is never set`, hint);
  });
}

const EXTRACTORS = ['@count', '@min', '@max', '@sum', '@avg'];

/** The statement that shows a global as SystemTap does for one that the script never reads. */
export function displayOf({ definition: { name }, keys = [], cell }: GlobalVariable): string {
  const conversion = (type: string | undefined): string => (type === 'string' ? '\\"%s\\"' : '%d');
  const indexes = keys.map((_, index) => `__key${index}`);
  const [element, label] =
    keys.length === 0 ? [name, name] : [`${name}[${indexes}]`, `${name}[${keys.map(({ type }) => conversion(type))}]`];
  const print = (format: string, values: string[]): string =>
    `printf(${[`"${label}${format}\\n"`, ...indexes, ...values]})`;
  const statistics = print(
    EXTRACTORS.map((each) => ` ${each}=%d`).join(''),
    EXTRACTORS.map((each) => `${each}(${element})`),
  );
  const line =
    cell.type === 'statistic'
      ? `if (@count(${element})) ${statistics} else ${print(' @count=0', [])}`
      : print(`=${conversion(cell.type)}`, [element]);
  return keys.length === 0 ? line : `foreach ([${indexes}] in ${name}-) ${line}`;
}
