// Runs the host units of inserted scripts. A script's progress is in its data area, so a new daemon can resume it.
import fs from 'node:fs';
import { remembered } from '../../../support/base/collections';
import { UserError } from '../../../support/base/errors';
import { DataArea } from '../../../engine/data-area';
import { Route } from '../../../engine/kernel/drain';
import { readPpdf } from '../../../model/ppdf/read';
import { symbolSettings } from '../../../output/backtrace/symbol-settings';
import { LogRecord } from '../../../output/record/record';
import { linkHost } from '../../../link/resolve/host';
import { printsPlaceholders, reach, shapeOf } from '../../script/globals';
import { ScriptHost } from '../../script/host';
import { interimReport, isToolScript, namedForLog } from '../../script/logged';
import { Sink } from '../../../output/sinks/sink';
import { StateDirectory } from '../state/directory';
import { Pin, switchProgram, usingMap } from '../state/pins';
import { Installed, unitsOf } from '../state/registry';
import { otherAreaPins } from '../state/user-areas';
import { log } from './log';
import { startWorker } from './refresher';

class Script {
  readonly host: ScriptHost;
  readonly loadIds = new Set<number>();
  /** On the process engine, the script's copies for later users, by the pins of their data areas. */
  readonly copies = new Map<string, Script>();
  private readonly area: DataArea;
  private readonly folder: string;
  private readonly isTool: boolean;
  private hasStarted = false;
  private startFailure?: string;

  constructor(
    private readonly directory: StateDirectory,
    readonly program: Installed,
    private readonly route: Omit<Route, 'act'>,
    private readonly catchUp: () => Promise<void>,
    /** Set for the copy of a later user: see state/user-areas.ts. */
    private readonly copy?: { readonly of: Script; readonly areaPin: string },
  ) {
    const { status, origins, sink } = route;
    const [part] = program.parts;
    const bound = readPpdf(directory.ppdfOf(part));
    this.area = usingMap(directory, copy?.areaPin ?? Pin.data(program), (fd) =>
      DataArea.open(fd, shapeOf(bound), program.sharding),
    );
    this.isTool = isToolScript(bound);
    this.folder = directory.procfsFolder(program.name + (copy?.areaPin.slice(Pin.data(program).length) ?? ''));
    const actions = part.recipe.actions ?? [];
    this.host = new ScriptHost(
      { plan: linkHost(bound), area: this.area, status, loadId: part.id, origins },
      { sink, catchUp, actions, onStop: () => this.startRemoval(), procfsFolder: () => this.folder, notify: log },
    );
    this.host.transcript.rewrite = copy?.of.host.transcript.rewrite;
  }

  /** Any unit may be the one that prints placeholders. */
  addUnit({ parts }: Installed): void {
    for (const part of parts.filter(({ id }) => !this.loadIds.has(id))) {
      this.loadIds.add(part.id);
      if (!printsPlaceholders(readPpdf(this.directory.ppdfOf(part)))) continue;
      for (const { host } of [this, ...this.copies.values()]) host.transcript.rewrite = namedForLog;
    }
  }

  get failure(): string | undefined {
    const failure = this.startFailure ?? this.host.transcript.failure;
    return failure === undefined ? undefined : `${this.program.name} has failed: ${failure}`;
  }

  start(units: readonly Installed[]): void {
    if (this.hasStarted) return;
    this.hasStarted = true;
    this.removeFolder();
    try {
      this.host.begin();
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      this.startFailure = error.message;
      log(String(this.failure));
      reach(this.area, 'failed');
      this.area.stopped = true;
      return this.startRemoval();
    }
    if (this.area.stopped) return;
    for (const unit of units) switchProgram(this.directory, unit, true);
    this.host.startTimers();
    for (const copy of this.openCopies()) copy.start([]);
  }

  copyFor(areaPin: string): Script {
    return remembered(this.copies, areaPin, () => {
      const route = { ...this.route, sink: this.host.transcript.sink };
      const copy = new Script(this.directory, this.program, route, this.catchUp, { of: this, areaPin });
      copy.host.transcript.observe = this.host.transcript.observe;
      return copy;
    });
  }

  /** Has a tool's script log what it has so far. */
  async reportInterim(): Promise<void> {
    if (!this.isTool) return;
    try {
      await this.host.release(interimReport([this, ...this.copies.values()].flatMap(({ host }) => host.rehearseEnd())));
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      log(`${this.program.name} cannot report now: ${error.message}`);
    }
  }

  async pause(): Promise<void> {
    await Promise.all([this, ...this.copies.values()].map(({ host }) => host.pause()));
  }

  /** Runs the end handlers. Call it when the script's probes are out. */
  async end(): Promise<void> {
    await this.host.pause();
    await this.catchUp();
    this.host.end();
    if (!this.hasStarted) this.removeFolder();
    for (const copy of this.openCopies()) await copy.end();
  }

  async close(): Promise<void> {
    await this.host.pause();
    this.host.close();
    this.area.close();
    for (const copy of this.copies.values()) await copy.close();
  }

  private openCopies(): Script[] {
    return this.copy ? [] : otherAreaPins(this.directory, this.program).map((pin) => this.copyFor(pin));
  }

  /** A daemon that was killed leaves the script's procfs folder behind. */
  private removeFolder(): void {
    fs.rmSync(this.folder, { recursive: true, force: true });
  }

  /** Removal takes the lock, for which the daemon never waits. So a worker does it, and may outlive the daemon. */
  private startRemoval(): void {
    if (this.copy) this.copy.of.area.stopped = true;
    startWorker(this.directory)
      .on('error', () => log(`${this.program.name} has ended, and goes at the next dprobes command`))
      .unref();
  }
}

export class Scripts {
  /** By the id of the data area. */
  private readonly scripts = new Map<number | undefined, Script>();

  constructor(
    private readonly directory: StateDirectory,
    private readonly catchUp: () => Promise<void>,
    private readonly observe: (records: readonly LogRecord[]) => void,
  ) {
    symbolSettings.linesOnlyOf = [];
  }

  owns({ load }: LogRecord): boolean {
    return [...this.scripts.values()].some(({ loadIds }) => loadIds.has(load));
  }

  /** The script's transcript, through which a unit's records reach the route's sink. The host unit comes first. */
  sinkFor(program: Installed, route: Omit<Route, 'act'>): Sink {
    const script = this.scripts.get(program.dataId) ?? new Script(this.directory, program, route, this.catchUp);
    this.scripts.set(program.dataId, script);
    script.addUnit(program);
    for (const { host } of [script, ...script.copies.values()]) host.transcript.sink = route.sink;
    script.host.transcript.observe = this.observe;
    return script.host.transcript;
  }

  /** The transcript for the processes that have this data area. The first call begins a later user's script. */
  transcriptOf(unit: Installed, areaPin = Pin.data(unit)): Sink | undefined {
    const script = this.scripts.get(unit.dataId);
    if (areaPin === Pin.data(unit)) return script?.host.transcript;
    const copy = script?.copyFor(areaPin);
    copy?.start([]);
    return copy?.host.transcript;
  }

  /** Ends those that are leaving, then starts the live ones. Gives, by part id, why one has failed. */
  async update(programs: readonly Installed[]): Promise<Record<number, string>> {
    const hosts = programs.filter(({ type }) => type === 'host');
    for (const [id, script] of this.scripts) {
      const phase = hosts.find(({ dataId }) => dataId === id)?.phase;
      if (phase === 'leaving') await script.end();
      if (phase !== undefined) continue;
      await script.close();
      this.scripts.delete(id);
    }
    const failures: Record<number, string> = {};
    for (const host of hosts.filter(({ phase }) => phase === 'live')) {
      const script = this.scripts.get(host.dataId);
      script?.start(unitsOf(host, programs));
      if (script?.failure) failures[host.parts[0].id] = script.failure;
    }
    return failures;
  }

  async reportInterim(parts: readonly number[]): Promise<void> {
    for (const script of this.scripts.values())
      if (parts.includes(script.program.parts[0].id)) await script.reportInterim();
  }

  async pause(): Promise<void> {
    await Promise.all([...this.scripts.values()].map((script) => script.pause()));
  }
}
