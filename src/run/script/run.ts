// Runs a script in the foreground: its modules' units on an engine, and its host unit in this process.
import { UserError } from '../../support/base/errors';
import { Counter } from '../../engine/kernel/ebpf/layout';
import { RunOptions } from '../../engine/engine';
import { EngineName, ModuleReport, PlaceReport, headedReports, originsOf } from '../../output/report/report';
import { StatusTable, statusInMemory } from '../../engine/kernel/status';
import { Plan } from '../../model/plan/plan';
import { BoundProgram } from '../../model/program/binding';
import { Origin, RecordFormat, RecordKind } from '../../output/record/record';
import { linkHost } from '../../link/resolve/host';
import { listed } from '../../link/resolve/problem';
import type { RunningFiles } from '../../link/resolve/user/running';
import type { Choice } from '../../engine/choose';
import { HostHandlers, HostSurroundings, RunRequest, runInForeground } from '../foreground/foreground';
import { withMachineFacts, setTarget, shapeOf } from './globals';
import { HostServices, ScriptHost } from './host';
import { actionsOf } from './requests';
import { ORDERING_FIELD, Transcript } from './transcript';

/** The load id in the host unit's records, which no other unit can have. */
const HOST_LOAD_ID = 0xffffffff;

export const JUMPS_COULD_FORGE = 'through a jump, the target could choose the commands of system()';

export interface ScriptRun extends Pick<
  RunRequest,
  'target' | 'endsWithProcess' | 'openSink' | 'notify' | 'note' | 'onLive'
> {
  readonly script: BoundProgram;
  /** The files that the target has mapped, if it is a running process. */
  readonly running?: RunningFiles;
  readonly engine?: EngineName;
  readonly format: RecordFormat;
  readonly options?: Partial<RunOptions>;
  /** For a sink that is a log: see logged.ts. */
  readonly rewrite?: Transcript['rewrite'];
  readonly commandOutput?: HostServices['commandOutput'];
  procfsFolder(): string;
  /** Called just before the end handlers run. */
  onEnding?(): void;
}

export interface ScriptResult {
  /** The first run-time error. */
  readonly failed?: string;
  /** As a shell would give it; absent if the command has not ended. */
  readonly commandStatus?: number;
  /** The host unit is the first. */
  readonly modules: readonly ModuleReport[];
}

/** Whether a script with a target is sure to run on the process engine. It must be known before it is compiled. */
export function mustTrace(asked: EngineName | undefined): boolean {
  return asked === 'process' || (asked === undefined && process.geteuid?.() !== 0);
}

/** `choice` is absent if the script has only host probes, which need no engine. */
export async function planScript(
  run: Pick<ScriptRun, 'script' | 'options' | 'engine' | 'target' | 'running'>,
): Promise<{ options: RunOptions; choice?: Choice }> {
  const { script, target, running, engine: asked } = run;
  const fields = [...new Set([...(run.options?.fields ?? []), ORDERING_FIELD])];
  const jumpObstacle = actionsOf(script).includes('system') ? JUMPS_COULD_FORGE : undefined;
  const options = { stopCpus: false, allowCrashDump: false, ...run.options, fields, jumpObstacle };
  if (!script.units?.length) return { options };
  const { chooseForUnits } = await import('./choice.js');
  return { options, choice: await chooseForUnits(script.units, { options, target, asked }, running) };
}

/** A refused place is normally a warning at the end, but if all are refused the run would wait in vain. */
function demandSomeProbe(plans: readonly Plan[]): void {
  const places = plans.flatMap((plan) => plan.places);
  if (places.some(({ refusal }) => !refusal)) return;
  const causes = places.map(({ location, refusal }) => `${location}: ${refusal?.status}: ${refusal?.cause}`);
  throw new UserError(`none of the script's probes can be applied: ${listed(causes)}`);
}

function handlersOf(
  host: ScriptHost,
  status: StatusTable,
  { area }: HostSurroundings,
  { onEnding }: ScriptRun,
): HostHandlers {
  return {
    sink: host.transcript,
    settle({ load, place, kind }, delivered, count) {
      if (load === HOST_LOAD_ID && kind !== RecordKind.Added)
        status.count(place, delivered ? Counter.delivered : Counter.lost, count);
      return load === HOST_LOAD_ID;
    },
    begin(targetPid) {
      setTarget(area, targetPid);
      host.begin();
    },
    startTimers: () => host.startTimers(),
    pause: () => host.pause(),
    end() {
      onEnding?.();
      host.end();
    },
  };
}

/** Handles signals until the run ends; throws a UserError if it cannot start. */
export async function runScript(request: ScriptRun): Promise<ScriptResult> {
  const { script, format, procfsFolder, notify, commandOutput } = request;
  const { options, choice } = await planScript(request);
  const plan = linkHost(script);
  const status = statusInMemory(plan.places.length);
  const originsIn = (own: Plan): Origin[] => {
    const unit = choice?.assessment.plans.indexOf(own) ?? -1;
    const origins = originsOf({ ...own.module, name: plan.module.name }, own.places, format);
    return origins.map((origin, place) => ({ ...origin, source: { unit, probe: own.places[place].probe } }));
  };
  let host: ScriptHost | undefined;
  const open = (surroundings: HostSurroundings): HostHandlers => {
    const { area, sink, catchUp, stop } = surroundings;
    host = new ScriptHost(
      { plan, area, status, loadId: HOST_LOAD_ID, origins: originsIn(plan) },
      { sink, catchUp, onStop: stop, procfsFolder, notify, actions: actionsOf(script), commandOutput },
    );
    host.transcript.rewrite = request.rewrite;
    return handlersOf(host, status, surroundings, request);
  };
  const moduleOf = ({ module, places }: Plan, reports: readonly PlaceReport[]): ModuleReport => ({
    name: module.name,
    engine: choice?.engine.name ?? 'process',
    locals: [],
    places: headedReports(places, reports),
  });
  try {
    const { commandStatus, units } = await runInForeground({
      ...request,
      options,
      choice,
      host: { plan, open },
      shape: shapeOf(withMachineFacts(script)),
      originsOf: originsIn,
      onPrepared: demandSomeProbe,
    });
    const hostReports = plan.places.map((_, place) => status.report(place));
    const probed = choice?.assessment.plans.map((each, unit) => moduleOf(each, units[unit].places)) ?? [];
    return { failed: host?.transcript.failure, commandStatus, modules: [moduleOf(plan, hostReports), ...probed] };
  } finally {
    host?.close();
    status.close();
  }
}
