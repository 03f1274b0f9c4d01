// The daemon's main job: a route from the ring to a sink for every part in the registry.
import fs from 'node:fs';
import { UserError } from '../base/errors';
import { originsOf } from '../engine/report';
import { Drain } from '../kernel-engine/drain';
import { Facilities } from '../kernel-engine/facilities';
import { dropRetired } from '../kernel-engine/link-store';
import { Armer } from '../kernel-engine/watch/armer';
import { LogRecord, RecordKind } from '../record/record';
import { openSink } from '../sinks/open';
import { Destination, Sink } from '../sinks/sink';
import { StateDirectory } from '../state/directory';
import { PinnedLinks } from '../state/pinned-links';
import { Pin, openStatus } from '../state/pins';
import { Installed, Part } from '../state/registry';
import { openPinned } from '../system/bpf';
import { log } from './log';
import { Scripts } from './scripts';

/** While records flow, this often: receivers restart, and a full ring may have lost the news that a probe retired. */
const UPKEEP_MS = 2000;

const keyOf = ({ target, path }: Destination): string => `${target} ${path ?? ''}`;

export class Deliveries {
  private readonly drain: Drain;
  private readonly facilities: Facilities;
  private readonly scripts: Scripts;
  /** Parts with one destination share a sink, so that a thread's records keep their order across modules. */
  private readonly sinks = new Map<string, Sink>();
  private readonly errors = new Map<string, string>();
  private parts: Part[] = [];
  private upkeepTimer?: NodeJS.Timeout;

  constructor(
    private readonly directory: StateDirectory,
    observe: (records: readonly LogRecord[]) => void,
  ) {
    this.facilities = new Facilities(directory.file('cores'), log);
    this.scripts = new Scripts(directory, () => this.drain.catchUp(), observe);
    this.drain = new Drain(openPinned(directory.pinned(Pin.ring)), (records) => {
      this.upkeepTimer ??= setTimeout(() => this.upkeep(), UPKEEP_MS);
      // A script's records are shown in the order of its transcript.
      if (!this.scripts.owns(records[0])) observe(records);
    });
  }

  /** Gives, by part id, why its destination cannot be opened. */
  async update(programs: readonly Installed[]): Promise<Record<number, string>> {
    // A program that is being replaced may write to a file that has since been moved away, or could not be opened.
    const arriving = programs.filter(({ phase }) => phase === 'arriving').flatMap(({ parts }) => parts);
    const renewed = arriving.map(({ recipe }) => recipe.destination).filter((each) => this.needsRenewing(each));
    const leaving = renewed.flatMap((destination) => this.release(keyOf(destination)));

    this.parts = programs.flatMap(({ parts }) => parts);
    for (const program of programs) for (const part of program.parts) this.route(program, part);
    const used = new Set(this.parts.map(({ recipe }) => keyOf(recipe.destination)));
    leaving.push(...[...this.sinks.keys()].filter((key) => !used.has(key)).flatMap((key) => this.release(key)));
    this.armWatchpoints(programs);
    this.upkeep();
    const failures = await this.scripts.update(programs);
    await Promise.all(leaving.map((sink) => sink.close()));

    for (const [id, { status }] of this.drain.routes) {
      if (this.parts.some((part) => part.id === id)) continue;
      this.drain.routes.delete(id);
      status.close();
    }
    const errors = this.parts.map(({ id, recipe }) => [id, this.errors.get(keyOf(recipe.destination))]);
    return { ...failures, ...Object.fromEntries(errors.filter(([, error]) => error !== undefined)) };
  }

  /** Adds a line to the part's log. */
  say(partId: number, line: string): void {
    const part = this.parts.find(({ id }) => id === partId);
    if (part) this.sinkFor(part.recipe.destination).writeLine(line);
  }

  async flush(): Promise<void> {
    await this.drain.catchUp();
    await Promise.all([this.facilities.finished(), ...[...this.sinks.values()].map((sink) => sink.flush())]);
  }

  async close(): Promise<void> {
    await this.scripts.pause();
    await this.drain.catchUp();
    this.drain.close();
    await Promise.all([this.facilities.finished(), ...[...this.sinks.values()].map((sink) => sink.close())]);
  }

  private needsRenewing(destination: Destination): boolean {
    return this.errors.has(keyOf(destination)) || (destination.path !== undefined && !fs.existsSync(destination.path));
  }

  private release(key: string): Sink[] {
    const sink = this.sinks.get(key);
    this.sinks.delete(key);
    this.errors.delete(key);
    return sink ? [sink] : [];
  }

  private route(program: Installed, part: Part): void {
    let status = this.drain.routes.get(part.id)?.status;
    if (status === undefined) {
      status = openStatus(this.directory, part);
      status.writeOffUnsettled();
    }
    const sink = this.sinkFor(part.recipe.destination);
    const origins = originsOf({ ...program, name: program.script ?? program.name }, part.rows, part.recipe.format);
    const route = { status, sink, origins };
    this.drain.routes.set(part.id, {
      ...route,
      sink: program.script === undefined ? sink : this.scripts.sinkFor(program, route),
      act: (record) => {
        if (record.kind !== RecordKind.Retired) return this.facilities.request(record, sink);
        this.retire(part, (place) => place === record.place);
      },
    });
  }

  private retire(part: Part, isRetired: (place: number) => boolean): void {
    for (const attachment of part.attachments) dropRetired(new PinnedLinks(this.directory, attachment), isRetired);
  }

  private armWatchpoints(programs: readonly Installed[]): void {
    const known = new Set(this.drain.listeners.keys());
    this.drain.listeners.clear();
    for (const part of programs.filter(({ phase }) => phase === 'live').flatMap(({ parts }) => parts)) {
      const status = this.drain.routes.get(part.id)?.status;
      for (const attachment of part.attachments) {
        const { id, watches, file } = attachment;
        if (!watches || !file || !status) continue;
        const links = new PinnedLinks(this.directory, attachment);
        const armer = new Armer({ watches, file, scope: { kind: 'all' }, links, status, notify: log });
        this.drain.listeners.set(id, armer.hear);
        if (!known.has(id)) armer.armRunning();
      }
    }
  }

  private sinkFor(destination: Destination): Sink {
    const key = keyOf(destination);
    const sink = this.sinks.get(key) ?? this.open(destination);
    this.sinks.set(key, sink);
    return sink;
  }

  private open(destination: Destination): Sink {
    try {
      return openSink(destination, this.drain.settle, log);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      this.errors.set(keyOf(destination), error.message);
      const done = (): Promise<void> => Promise.resolve();
      let said = false;
      const write = (records: readonly LogRecord[]): void => {
        if (!said) log(`records are being dropped: ${error.message}`);
        said = true;
        for (const record of records) this.drain.settle(record, false);
      };
      return { write, writeLine: log, flush: done, close: done, receivers: () => [] };
    }
  }

  private upkeep(): void {
    clearTimeout(this.upkeepTimer);
    this.upkeepTimer = undefined;
    const receivers = new Map([...this.sinks].map(([key, sink]) => [key, sink.receivers()]));
    for (const part of this.parts) {
      const route = this.drain.routes.get(part.id);
      if (route === undefined) continue;
      route.status.setReceivers(receivers.get(keyOf(part.recipe.destination)) ?? []);
      this.retire(part, (place) => route.status.isRetired(place));
    }
  }
}
