// Runs a script from its begin to its end, in the foreground.
import fs from 'node:fs';
import { UserError, tolerating } from '../base/errors';
import { setAlarm } from '../engine/alarm';
import { onEndingSignals, relaySignals } from '../engine/command';
import { DataArea } from '../engine/data-area';
import { RunOptions } from '../engine/engine';
import { EngineName, ModuleReport, headingOf, originsOf } from '../engine/report';
import { Tally } from '../ebpf/layout';
import { statusInMemory } from '../kernel-engine/status';
import { Plan } from '../plan/plan';
import { BoundProgram } from '../program/binding';
import { Origin, RecordFormat } from '../record/record';
import { linkHost } from '../resolve/host';
import { Settle, Sink } from '../sinks/sink';
import { onProcessEnd } from '../system/processes';
import { Started } from './command';
import { inSurroundings, setTarget, shapeOf } from './globals';
import { ScriptHost } from './host';
import type { PlannedUnits } from './planning';
import type { Probes, ScriptTarget } from './probes';
import { ORDERING_FIELD } from './transcript';

/** No other unit's. */
const HOST_LOAD_ID = 0xffffffff;

export interface ScriptRun {
  readonly script: BoundProgram;
  readonly target?: ScriptTarget;
  readonly engine?: EngineName;
  readonly format: RecordFormat;
  /** At `forMs` the script ends. */
  readonly options?: Partial<RunOptions>;
  /** A run always ends with its command; with a process that was running, only if this is set. */
  readonly endsWithProcess: boolean;
  /** `stop` ends the run early. The caller closes the sink. */
  openSink(settle: Settle, stop: () => void): Sink;
  procfsFolder(): string;
  notify(message: string): void;
  /** Called when the begin handlers have run and every probe is live. */
  onLive(): void;
}

export interface ScriptResult {
  /** The first run-time error. */
  readonly failed?: string;
  /** As a shell would give it; absent if the command has not ended. */
  readonly commandStatus?: number;
  /** The host unit is the first. */
  readonly modules: readonly ModuleReport[];
}

function optionsOf({ options: { fields = [], ...options } = {} }: Pick<ScriptRun, 'options'>): RunOptions {
  const ordered = [...new Set([...fields, ORDERING_FIELD])];
  return { stopCpus: false, allowCrashDump: false, ...options, fields: ordered, forMs: undefined };
}

/** Undefined if the script is all host unit, which needs no engine. */
export async function planScript(
  run: Pick<ScriptRun, 'script' | 'options' | 'engine'>,
  hasTarget: boolean,
): Promise<PlannedUnits | undefined> {
  const { units = [] } = run.script;
  return units.length === 0
    ? undefined
    : (await import('./planning.js')).planUnits(units, optionsOf(run), hasTarget, run.engine);
}

class Run {
  private readonly hostPlan: Plan;
  private readonly toClose: (() => unknown)[] = [];
  private wake?: () => void;
  private readonly stopped = new Promise<void>((resolve) => (this.wake = resolve));
  private probes?: Probes;
  private commandStatus?: number;
  private isStopping = false;

  constructor(
    private readonly request: ScriptRun,
    private readonly planned: PlannedUnits | undefined,
  ) {
    this.hostPlan = linkHost(request.script);
  }

  async toEnd(): Promise<ScriptResult> {
    const { request, planned, hostPlan: plan } = this;
    const { target, notify, procfsFolder } = request;
    const area = (planned?.createArea ?? DataArea.inMemory)(shapeOf(inSurroundings(request.script)));
    const status = statusInMemory(plan.places.length);
    this.toClose.push(() => area.close());
    const sink = request.openSink((record, delivered, count) => {
      if (record.load !== HOST_LOAD_ID) return this.probes?.settle(record, delivered, count);
      for (let left = count; left > 0; left--) status.count(record.place, delivered ? Tally.delivered : Tally.lost);
    }, this.stop);
    const host = new ScriptHost(
      { plan, area, status, loadId: HOST_LOAD_ID, origins: this.originsOf(plan) },
      { sink, catchUp: async () => this.probes?.catchUp(), onStop: this.stop, procfsFolder, notify },
    );
    const { plans = [], engine = 'process' } = planned ?? {};
    const common = { plans, area, target, notify, originsOf: this.originsOf };
    const probes = (this.probes = planned?.createProbes({
      ...common,
      options: optionsOf(request),
      sink: host.transcript,
    }));
    this.toClose.push(
      () => probes?.close(),
      () => host.pause(),
      onEndingSignals(this.stop),
    );

    setTarget(area, this.follow(await probes?.prepare()));
    host.begin();
    if (!this.isStopping) await this.start(host);
    await this.stopped;
    if (target && 'command' in target) target.command.close();
    await Promise.all([host.pause(), probes?.stop()]);
    host.end();
    await sink.flush();

    const reports = [plan.places.map((_, place) => status.report(place)), ...(probes?.reports() ?? [])];
    status.close();
    const moduleOf = ({ module, places }: Plan, unit: number): ModuleReport => ({
      name: module.name,
      engine,
      locals: [],
      places: places.map((place, index): ModuleReport['places'][number] => ({
        ...headingOf(place),
        ...reports[unit][index],
      })),
    });
    return {
      failed: host.transcript.failure,
      commandStatus: this.commandStatus,
      modules: [plan, ...plans].map(moduleOf),
    };
  }

  async close(): Promise<void> {
    for (const close of this.toClose.reverse()) await close();
  }

  private readonly stop = (): void => {
    this.isStopping = true;
    this.wake?.();
  };

  private readonly originsOf = ({ module, places }: Plan): Origin[] =>
    originsOf({ ...module, name: this.hostPlan.module.name }, places, this.request.format);

  /** Ends the run with its target, and gives the target's id. */
  private follow(traced: Started | undefined): number {
    const { target, endsWithProcess } = this.request;
    if (!target) return 0;
    if ('pid' in target) {
      if (!fs.existsSync(`/proc/${target.pid}`))
        throw new UserError(`there is no process ${target.pid}; check its id with ps`);
      if (endsWithProcess) this.toClose.push(onProcessEnd(target.pid, this.stop));
      return target.pid;
    }
    const { pid, ended } = traced ?? target.command.spawn();
    let isRunning = true;
    ended.then((status) => {
      isRunning = false;
      if (!this.isStopping) this.commandStatus = status;
      this.stop();
    }, this.stop);
    this.toClose.push(
      relaySignals((signal) => isRunning && tolerating(['ESRCH', 'EPERM'], () => process.kill(pid, signal))),
    );
    return pid;
  }

  private async start(host: ScriptHost): Promise<void> {
    const { target, options: { forMs } = {}, onLive } = this.request;
    await this.probes?.start();
    host.startTimers();
    const alarm = setAlarm(forMs);
    void alarm.rung.then(this.stop);
    this.toClose.push(alarm.cancel);
    onLive();
    if (target && 'command' in target) target.command.release();
  }
}

/** Handles signals until the run ends; throws a UserError if it cannot start. */
export async function runScript(request: ScriptRun): Promise<ScriptResult> {
  const run = new Run(request, await planScript(request, request.target !== undefined));
  try {
    return await run.toEnd();
  } finally {
    if (request.target && 'command' in request.target) request.target.command.close();
    await run.close();
  }
}
