// The daemon's main job: a route from the ring to a sink for every part in the registry.
import { remembered } from '../../../support/base/collections';
import { printable } from '../../../support/base/text';
import { HOLD_LOAD_ID } from '../../../engine/kernel/ebpf/layout';
import { TOO_FAST, originsOf } from '../../../output/report/report';
import { Drain, Route } from '../../../engine/kernel/drain';
import { Facilities } from '../../../engine/kernel/facilities';
import { dropRetired } from '../../../engine/kernel/link-store';
import { Armer } from '../../../engine/kernel/watch/armer';
import { LentRecords } from '../../../output/record/lent';
import { RecordKind } from '../../../output/record/record';
import { StateDirectory } from '../state/directory';
import { PinnedLinks } from '../state/pinned-links';
import { Pin, openStatus } from '../state/pins';
import { Installed, Part, isTraced } from '../state/registry';
import { openPinned } from '../../../support/system/bpf';
import { Followers } from './followers';
import { log } from './log';
import { Scripts } from './scripts';
import { Sinks } from './sinks';
import type { Tracing } from './tracing';

/**
 * How often `upkeep` runs while records flow. A log receiver may have restarted with a new pid, and a full ring may
 * have dropped the record that says that a place has retired.
 */
const UPKEEP_MS = 2000;

export class Deliveries {
  private readonly drain: Drain;
  private readonly facilities: Facilities;
  readonly scripts: Scripts;
  private readonly sinks: Sinks;
  /** By part id: the places that are known to have retired. */
  private readonly retired = new Map<number, Set<number>>();
  /** Created only for the first program on the process engine, since its code takes memory. */
  tracing?: Tracing;
  private parts: Part[] = [];
  private upkeepTimer?: NodeJS.Timeout;

  constructor(
    private readonly directory: StateDirectory,
    private readonly followers: Followers,
  ) {
    this.facilities = new Facilities(directory.file('cores'), log);
    this.scripts = new Scripts(
      directory,
      () => this.catchUp(),
      (records) => followers.observe(records),
    );
    this.drain = new Drain(openPinned(directory.pinned(Pin.ring)), (records) => this.observe(records));
    this.drain.linksOf = (id) => new PinnedLinks(directory, { id });
    this.sinks = new Sinks(this.drain.settle);
  }

  /** Gives, by part id, why its destination cannot be opened. */
  async update(programs: readonly Installed[]): Promise<Record<number, string>> {
    const leaving = this.sinks.update(programs);
    this.parts = programs.flatMap(({ parts }) => parts);
    for (const program of programs) for (const part of program.parts) this.route(program, part);
    this.armWatchpoints(programs);
    this.upkeep();
    if (programs.some(isTraced)) await this.provideTracing();
    const unprepared = await this.tracing?.update(programs);
    const failures = { ...unprepared, ...(await this.scripts.update(programs)) };
    await this.tracing?.resume();
    await Promise.all(leaving.map((sink) => sink.close()));

    for (const [id, { status }] of this.drain.routes) {
      if (this.parts.some((part) => part.id === id)) continue;
      this.drain.routes.delete(id);
      this.retired.delete(id);
      status.close();
    }
    const errors = this.parts.map(({ id, recipe }) => [id, this.sinks.errorOf(recipe.destination)]);
    return { ...failures, ...Object.fromEntries(errors.filter(([, error]) => error !== undefined)) };
  }

  /** Adds a line to the part's log. */
  say(partId: number, line: string): void {
    const part = this.parts.find(({ id }) => id === partId);
    if (part) this.sinks.sinkFor(part.recipe.destination).writeLine(line);
  }

  async flush(): Promise<void> {
    this.tracing?.addCounts();
    await this.catchUp();
    await Promise.all([this.facilities.finished(), ...this.sinks.all.map((sink) => sink.flush())]);
  }

  async close(): Promise<void> {
    await this.tracing?.close();
    await this.scripts.pause();
    await this.drain.catchUp();
    this.drain.close();
    await Promise.all([this.facilities.finished(), ...this.sinks.all.map((sink) => sink.close())]);
  }

  private async catchUp(): Promise<void> {
    this.tracing?.catchUp();
    await this.drain.catchUp();
  }

  private observe(records: LentRecords): void {
    this.upkeepTimer ??= setTimeout(() => this.upkeep(), UPKEEP_MS);
    // A script's records are shown in the order of its transcript.
    if (this.followers.areListening)
      this.followers.observe([...records].filter((record) => !this.scripts.owns(record)));
  }

  private async provideTracing(): Promise<void> {
    const { Tracing } = await import('./tracing.js');
    const routeOf = (part: number): Route | undefined => this.drain.routes.get(part);
    this.tracing ??= new Tracing({
      directory: this.directory,
      routeOf,
      sinkOf: ({ program, part }, areaPin) =>
        program.script === undefined ? routeOf(part.id)?.sink : this.scripts.transcriptOf(program, areaPin),
      observe: (records) => this.observe(records),
      checkRetirements: () => this.upkeep(),
    });
    this.drain.listeners.set(HOLD_LOAD_ID, this.tracing.onHold);
  }

  private route(program: Installed, part: Part): void {
    let status = this.drain.routes.get(part.id)?.status;
    if (status === undefined) {
      status = openStatus(this.directory, part);
      status.writeOffUnsettled(this.drain.position);
    }
    const sink = this.sinks.sinkFor(part.recipe.destination);
    const origins = originsOf({ ...program, name: program.script ?? program.name }, part.rows, part.recipe.format);
    const route = { status, sink, origins };
    this.drain.routes.set(part.id, {
      ...route,
      sink: program.script === undefined ? sink : this.scripts.sinkFor(program, route),
      finalSink: sink,
      act: (record) => {
        if (record.kind !== RecordKind.Retired) return this.facilities.request(record, sink);
        this.retire(part, [record.place]);
      },
    });
  }

  /** Takes out the breakpoints of these places, and logs those that retired for being too fast. */
  private retire(part: Part, places: readonly number[]): void {
    const route = this.drain.routes.get(part.id);
    if (route === undefined || places.length === 0) return;
    const wanted = new Set(places);
    for (const each of part.attachments)
      dropRetired(new PinnedLinks(this.directory, each), (place) => wanted.has(place));
    const known = remembered(this.retired, part.id, () => new Set<number>());
    for (const place of places.filter((each) => !known.has(each))) {
      known.add(place);
      if (route.status.report(place).cause !== TOO_FAST) continue;
      const { maxRate, format } = part.recipe;
      const notice = `${part.rows[place].location} in ${route.origins[place].module} is DISABLED: ${TOO_FAST} (${maxRate} a second)`;
      log(notice);
      this.say(part.id, format.json ? JSON.stringify({ notice }) : `dprobes: ${printable(notice)}`);
    }
  }

  private armWatchpoints(programs: readonly Installed[]): void {
    const known = new Set(this.drain.listeners.keys());
    for (const id of known) if (id !== HOLD_LOAD_ID) this.drain.listeners.delete(id);
    for (const part of programs.filter(({ phase }) => phase === 'live').flatMap(({ parts }) => parts)) {
      const status = this.drain.routes.get(part.id)?.status;
      for (const attachment of part.attachments) {
        const { id, watches, file } = attachment;
        if (!watches || !status) continue;
        const links = new PinnedLinks(this.directory, attachment);
        const armer = new Armer({ watches, file, scope: { kind: 'all' }, links, status, notify: log });
        this.drain.listeners.set(id, armer.onRecord);
        if (!known.has(id)) armer.armRunning();
      }
    }
  }

  private upkeep(): void {
    clearTimeout(this.upkeepTimer);
    this.upkeepTimer = undefined;
    for (const part of this.parts) {
      const status = this.drain.routes.get(part.id)?.status;
      if (status === undefined) continue;
      status.setReceivers(this.sinks.sinkFor(part.recipe.destination).receivers());
      this.retire(
        part,
        [...part.rows.keys()].filter((place) => status.isRetired(place)),
      );
    }
  }
}
