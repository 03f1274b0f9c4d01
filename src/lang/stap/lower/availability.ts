// `@available(value, fallback)`, for a value that some of a probe's places lack, as an inlined copy may a parameter.
import { Diagnostic } from '../../../model/program/diagnostic';
import { Tree, childrenOf } from '../../tree/ir';
import { BuiltIn, Compilation } from './scope';

function faultsIn(tree: Tree): readonly Diagnostic[] {
  return tree.kind === 'fault' ? tree.diagnostics : childrenOf(tree).flatMap(faultsIn);
}

export const whereAvailable: BuiltIn = (lowering, call) => {
  const { availability } = lowering.frame.compilation;
  const value = lowering.value(call.args[0]);
  const [known, lack] = [availability.get(call), faultsIn(value).at(0)];
  availability.set(call, { isSomewhere: known?.isSomewhere || !lack, lack: known?.lack ?? lack });
  return lack ? lowering.value(call.args[1]) : value;
};

/** A value that no place has is an error, and one that only some have is a warning. */
export function reportUnavailable({ availability, problems }: Compilation): void {
  for (const { isSomewhere, lack } of availability.values()) {
    if (lack && isSomewhere) problems.warning(lack.at, `some places lack a value: ${lack.message}`, lack.hint);
    else if (lack) problems.add([lack]);
  }
}
