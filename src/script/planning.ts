// Links the units of a script's modules, and chooses the engine that runs them all.
import { UserError } from '../base/errors';
import { DataArea } from '../engine/data-area';
import { Engine, RunOptions } from '../engine/engine';
import { EngineName } from '../engine/report';
import { createDataMap } from '../kernel-engine/data-map';
import { kernelEngine } from '../kernel-engine/engine';
import { Plan } from '../plan/plan';
import { refusing } from '../plan/refuse';
import { processEngine } from '../process-engine/engine';
import { BoundProgram } from '../program/binding';
import { DataShape } from '../program/data';
import { Diagnostic, DiagnosticError } from '../program/diagnostic';
import { MAX_PROBES } from '../program/operands';
import { link } from '../resolve/link';
import { KernelProbes } from './kernel-probes';
import { Probes, ProbesRequest } from './probes';
import { TracedProbes } from './traced-probes';

export interface PlannedUnits {
  readonly engine: EngineName;
  readonly plans: readonly Plan[];
  createArea(shape: DataShape): DataArea;
  createProbes(request: ProbesRequest): Probes;
}

function beyondProcessEngine(units: readonly BoundProgram[], hasTarget: boolean): string | undefined {
  if (units.some(({ program }) => program.module.type !== 'user')) return 'probes the kernel';
  return hasTarget ? undefined : 'has no command or process to limit its probes to';
}

/** For a script with a target, before it is compiled. */
export function mustTrace(asked: EngineName | undefined): boolean {
  return asked === 'process' || (asked === undefined && process.geteuid?.() !== 0);
}

/** Best first. Throws a UserError if none can run here. */
function usableEngines(units: readonly BoundProgram[], hasTarget: boolean, asked?: EngineName): Engine[] {
  const obstacle = asked === 'process' ? 'the process engine was asked for' : kernelEngine.obstacle();
  const beyond = beyondProcessEngine(units, hasTarget);
  if (obstacle === undefined)
    return asked || beyond || processEngine.obstacle() ? [kernelEngine] : [kernelEngine, processEngine];
  if (asked === 'kernel') throw new UserError(obstacle);
  const remedy = process.geteuid?.() === 0 || asked ? `the kernel engine, but ${obstacle}` : 'root; use sudo';
  const cause = beyond ? `the script ${beyond}, so it needs ${remedy}` : processEngine.obstacle();
  if (cause !== undefined) throw new UserError(cause);
  return [processEngine];
}

/** An engine names the instruction that it refuses, which means nothing to a script's author. */
function inScriptTerms(refusal: Diagnostic): Diagnostic {
  return { ...refusal, message: refusal.message.replace(/^"[^"]*"(?= cannot run)/, 'this') };
}

function chooseEngine(engines: readonly Engine[], plans: readonly Plan[], options: RunOptions): Engine {
  // Merely loading a program that writes makes some kernels log a warning.
  const writes = plans.some(({ code }) => code.some(({ op }) => op.startsWith('PopMem')));
  const refusals: Diagnostic[][] = [];
  for (const engine of writes ? engines.toReversed() : engines) {
    const unsupported = plans.flatMap((plan) => engine.unsupported(plan, options));
    if (unsupported.length === 0) return engine;
    refusals.push(unsupported);
  }
  throw new DiagnosticError(refusals[0].map(inScriptTerms));
}

export function planUnits(
  units: readonly BoundProgram[],
  options: RunOptions,
  hasTarget: boolean,
  asked?: EngineName,
): PlannedUnits {
  const engines = usableEngines(units, hasTarget, asked);
  const linked = units.map((unit) =>
    link(unit, { probes: [...unit.program.probes.keys()], verifyOpcodes: true, maxProbes: MAX_PROBES }),
  );
  const engine = chooseEngine(engines, linked, options);
  const isKernel = engine === kernelEngine;
  return {
    engine: engine.name,
    plans: linked.map((plan) => refusing(plan, engine.exclusions(plan))),
    createArea: isKernel ? createDataMap : DataArea.inMemory,
    createProbes: (request) => (isKernel ? new KernelProbes(request) : new TracedProbes(request)),
  };
}
