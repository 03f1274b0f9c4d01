// `@_syscall_variables()` sets the variables of a system call's alias. There are thousands in all, and a library of
// functions behind them, so only those that the probe names are parsed and lowered.
import { remembered } from '../../../support/base/collections';
import { Syscall, syscalls } from '../../../arch/x86/syscall-table';
import type { Expansion } from '../expand';
import { assignmentsOf } from '../points/syscall-aliases/variables';
import { parseScript } from '../syntax/parse';
import { Statement, nodesIn } from '../syntax/tree';
import { BuiltIn, Frame } from './scope';

const namesByStatement = new WeakMap<Statement, ReadonlySet<string>>();

function namesIn(statement: Statement): ReadonlySet<string> {
  const find = (): Set<string> =>
    new Set([...nodesIn(statement)].flatMap((node) => (node.kind === 'name' ? node.name : [])));
  return remembered(namesByStatement, statement, find);
}

/** The names that the handler or one of its aliases uses. An empty handler, which is what `-L` lowers, wants all. */
function wantedBy({ place, probeBody }: Frame): (name: string) => boolean {
  if (probeBody === undefined || (probeBody.kind === 'block' && probeBody.body.length === 0)) return () => true;
  const { prologues = [], epilogues = [] } = place as Partial<Expansion>;
  const named = [probeBody, ...[...prologues, ...epilogues].map(({ what }) => what)].map(namesIn);
  return (name) => named.some((names) => names.has(name));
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
  const text = `probe never { ${assignmentsOf(call, entry !== undefined, wantedBy(frame)).join('; ')} }`;
  const [{ body }] = parseScript(text, `${file.name} (variables)`, frame.compilation.names.library.environment).probes;
  return build.sequence(lowering.action(body), build.number(0));
};
