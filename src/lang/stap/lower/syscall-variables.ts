// `@_syscall_variables()` sets the variables of a system call's alias. There are thousands in all, and a library of
// functions behind them, so only those that the probe names are parsed and lowered.
import { remembered } from '../../../support/base/collections';
import { Syscall, syscalls } from '../../../arch/x86/syscall-table';
import type { Expansion } from '../expand';
import { callsNamedIn } from '../points/syscall-aliases/names';
import { STRINGS_BY_ADDRESS } from '../points/syscall-aliases/particulars';
import { assignmentsOf } from '../points/syscall-aliases/variables';
import { parseScript } from '../syntax/parse';
import { Expression, Statement, nodesIn } from '../syntax/tree';
import { BuiltIn, Frame } from './scope';

const namesByTree = new WeakMap<object, ReadonlySet<string>>();

function namesIn(tree: Statement | Expression): ReadonlySet<string> {
  const find = (): Set<string> =>
    new Set([...nodesIn(tree)].flatMap((node) => (node.kind === 'name' ? node.name : [])));
  return remembered(namesByTree, tree, find);
}

function setsAfresh(statement: Statement, name: string): boolean {
  if (statement.kind !== 'expression' || statement.expression.kind !== 'assign') return false;
  const { operator, target, value } = statement.expression;
  return operator === '=' && target.kind === 'name' && target.name === name && !namesIn(value).has(name);
}

/** A variable that a handler sets before it reads it is the handler's own, and may have another type than the alias's. */
function mayReadFirst(statement: Statement | undefined, name: string): boolean {
  if (!statement || !namesIn(statement).has(name) || setsAfresh(statement, name)) return false;
  if (statement.kind === 'if') {
    const { condition, whenTrue, whenFalse } = statement;
    return namesIn(condition).has(name) || mayReadFirst(whenTrue, name) || mayReadFirst(whenFalse, name);
  }
  if (statement.kind !== 'block') return true;
  const first = statement.body.find((each) => setsAfresh(each, name) || mayReadFirst(each, name));
  return first !== undefined && !setsAfresh(first, name);
}

/** The statements of the probe's aliases. */
function aliasStatementsOf({ place }: Frame): Statement[] {
  const { prologues = [], epilogues = [] } = place as Partial<Expansion>;
  return [...prologues, ...epilogues].map(({ what }) => what);
}

/** The names that the handler or one of its aliases needs. An empty handler, which is what `-L` lowers, wants all. */
function wantedBy(frame: Frame): (name: string) => boolean {
  const { probeBody } = frame;
  if (probeBody === undefined || (probeBody.kind === 'block' && probeBody.body.length === 0)) return () => true;
  const named = aliasStatementsOf(frame).map(namesIn);
  return (name) => mayReadFirst(probeBody, name) || named.some((names) => names.has(name));
}

function readsStringAt(frame: Frame, name: string): boolean {
  const isRead = (node: Statement | Expression): boolean =>
    node.kind === 'call' &&
    node.name.startsWith('user_') &&
    node.args[0]?.kind === 'name' &&
    node.args[0].name === name;
  return [...nodesIn([frame.probeBody, ...aliasStatementsOf(frame)])].some(isRead);
}

/** The texts of the variables whose meaning depends on how the script is written. */
function adaptedTexts(frame: Frame, { name }: Syscall): Record<string, string> {
  const texts: Record<string, string> = {};
  if (callsNamedIn(frame.compilation.names.main.script).has(name)) texts.name = `"${name}"`;
  const address = STRINGS_BY_ADDRESS.get(name);
  if (address && readsStringAt(frame, address)) texts[address] = `$${address}`;
  return texts;
}

/** In guru mode SystemTap passes a changed variable on to the call, which would be a write to the kernel's memory. */
function warnOfChangedArguments({ compilation: { names, problems }, probeBody }: Frame, call: Syscall): void {
  for (const node of probeBody ? nodesIn(probeBody) : []) {
    if ((node.kind !== 'assign' && node.kind !== 'step') || node.target.kind !== 'name') continue;
    const { name, at } = node.target;
    const isArgument = call.arguments.some((argument) => argument.name === name.replace(/_(uaddr|unquoted)$/, ''));
    if (!isArgument || names.global(name, names.main)) continue;
    problems.warning(
      at,
      `this changes only the script's "${name}", and not the system call's argument as in SystemTap`,
      'to change what a program passes, probe the function of its C library',
    );
  }
}

export const syscallVariables: BuiltIn = (lowering, _call, build) => {
  const { frame, file } = lowering;
  const { func, entry } = frame.place;
  const call = syscalls().get(func);
  if (call && frame.compilation.guruMode && !entry) warnOfChangedArguments(frame, call);
  const assignments = assignmentsOf(call, entry !== undefined, wantedBy(frame), call && adaptedTexts(frame, call));
  const text = `probe never { ${assignments.join('; ')} }`;
  const [{ body }] = parseScript(text, `${file.name} (variables)`, frame.compilation.names.library.environment).probes;
  return build.sequence(lowering.action(body), build.number(0));
};
