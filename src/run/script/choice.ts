// Links a script's units and chooses an engine for them. Errors are reworded for the script's author.
import { UserError } from '../../support/base/errors';
import { RunOptions, ScopedTarget } from '../../engine/engine';
import { EngineName } from '../../output/report/report';
import { BoundProgram } from '../../model/program/binding';
import { Diagnostic, DiagnosticError } from '../../model/program/diagnostic';
import { MAX_PROBES } from '../../model/program/operands';
import { link } from '../../link/resolve/link';
import type { RunningFiles } from '../../link/resolve/user/running';
import { Choice, ENGINES, chooseEngine } from '../../engine/choose';

function beyondProcessEngine(units: readonly BoundProgram[], hasTarget: boolean): string | undefined {
  const isInKernel = ({ program: { module, probes } }: BoundProgram): boolean =>
    module.type !== 'user' && !(hasTarget && probes.every(({ location }) => location.kind === 'profile'));
  if (units.some(isInKernel)) return 'probes the kernel';
  return hasTarget ? undefined : 'has no command or process to limit its probes to';
}

async function demandKernelEngine(because: string, asked: EngineName | undefined): Promise<void> {
  const obstacle = asked === 'process' ? 'the process engine was asked for' : (await ENGINES.kernel()).obstacle();
  if (obstacle === undefined) return;
  const remedy = process.geteuid?.() === 0 || asked ? `the kernel engine, but ${obstacle}` : 'root; use sudo';
  throw new UserError(`the script ${because}, so it needs ${remedy}`);
}

/** An engine names the instruction that it refuses, which means nothing to a script's author. */
function inScriptTerms(refusal: Diagnostic): Diagnostic {
  return refusal.cause === undefined ? refusal : { ...refusal, message: `this cannot run: ${refusal.cause}` };
}

export async function chooseForUnits(
  units: readonly BoundProgram[],
  request: { options: RunOptions; target?: ScopedTarget; asked?: EngineName },
  running?: RunningFiles,
): Promise<Choice> {
  const beyond = beyondProcessEngine(units, request.target !== undefined);
  if (beyond !== undefined && request.asked !== 'kernel') await demandKernelEngine(beyond, request.asked);
  const plans = units.map((unit) =>
    link(unit, { probes: [...unit.program.probes.keys()], verifyOpcodes: true, maxProbes: MAX_PROBES, running }),
  );
  return chooseEngine({ ...request, plans }).catch((error: unknown) => {
    throw error instanceof DiagnosticError ? new DiagnosticError(error.diagnostics.map(inScriptTerms)) : error;
  });
}
