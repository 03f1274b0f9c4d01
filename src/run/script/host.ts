// Runs a script's host handlers: begin, then timers, input and procfs files, then end or error.
import { ByteString, overflowMessage } from '../../model/program/data';
import { HostEvent } from '../../model/program/location';
import { Counter } from '../../engine/kernel/ebpf/layout';
import { statusInMemory } from '../../engine/kernel/status';
import { outputOf } from '../../output/record/items';
import { Output } from '../../output/record/printed';
import { LogRecord } from '../../output/record/record';
import { Sink } from '../../output/sinks/sink';
import { hasReached, procfsValue, reach, setProcfsValue } from './globals';
import { followInput } from './input';
import { HostUnit, Interpreter } from './interpreter';
import { withoutOutputs } from './logged';
import { ProcfsFile, ProcfsFolder } from './procfs';
import { Action, Requests, requested } from './requests';
import { startTimers } from './timers';
import { Transcript } from './transcript';

/** The stop flag is polled, since a full ring may lose the record of the handler that stopped the script. */
const STOP_POLL_MS = 1000;
const LOST_ERROR = 'a handler had an error, and its message is among the lost records; print less to see it';

export interface HostServices {
  readonly sink: Sink;
  /** What the script may ask for. */
  readonly actions: readonly Action[];
  /** A descriptor for the output and errors of system()'s commands, in place of ours. */
  readonly commandOutput?: number;
  /** Hands every record that the other units have made so far to the transcript. */
  catchUp(): Promise<void>;
  /** Called once, when a handler has stopped the script. */
  onStop(): void;
  /** Called only if the script has procfs files. */
  procfsFolder(): string;
  notify(message: string): void;
}

type Placed<Event> = Event & { readonly place: number };

export class ScriptHost {
  /** The sink for the records of the other units. */
  readonly transcript: Transcript;
  private readonly interpreter: Interpreter;
  private readonly events: Placed<HostEvent>[];
  private readonly cleanUps: (() => void)[] = [];
  private readonly requests?: Requests;
  private released = Promise.resolve();
  private toldOfStop = false;

  constructor(
    private readonly unit: HostUnit,
    private readonly services: HostServices,
  ) {
    this.interpreter = new Interpreter(unit);
    this.transcript = new Transcript(services.sink, unit.area, () => this.noticeStop());
    if (services.actions.length > 0) {
      this.requests = new Requests(services.actions, services.notify, services.commandOutput);
      this.transcript.serve = (records) => this.requests?.serve(records);
    }
    this.events = unit.plan.sites.flatMap(({ trigger, place }) =>
      trigger.kind === 'host' ? [{ ...trigger.event, place }] : [],
    );
  }

  /** Runs the begin handlers, unless an earlier process has. The caller then lets the other units fire. */
  begin(): void {
    const { area } = this.unit;
    const files = this.procfsFiles();
    if (files.length > 0) {
      const folder = new ProcfsFolder(this.services.procfsFolder(), files, this.services.notify);
      this.cleanUps.push(() => folder.close());
    }
    if (!hasReached(area, 'begun')) {
      reach(area, 'begun');
      this.runInOrder('begin', () => !area.stopped);
    }
    const poll = setInterval(() => this.noticeStop(), STOP_POLL_MS);
    this.cleanUps.push(() => clearInterval(poll));
    this.noticeStop();
  }

  startTimers(): void {
    const intervals = this.events
      .filter((event) => event.kind === 'interval')
      .map((each) => ({
        ...each,
        fire: () => this.fire(each.place),
        skip: (ticks: number) => this.interpreter.countMissed(each.place, ticks),
      }));
    this.cleanUps.push(startTimers(intervals));
    if (this.events.some(({ kind }) => kind.startsWith('input'))) this.cleanUps.push(this.followInput());
  }

  /** No timer or file runs a handler after this. */
  async pause(): Promise<void> {
    for (const stop of this.cleanUps.splice(0)) stop();
    await this.released;
  }

  /** Call it after `pause`, when the last handler of the other units has ended and its records have come. */
  end(): void {
    const { area } = this.unit;
    if (hasReached(area, 'ended') || !hasReached(area, 'begun')) return;
    reach(area, 'ended');
    if (hasReached(area, 'erred') && !hasReached(area, 'failed')) {
      this.transcript.fail(LOST_ERROR);
      this.services.notify(LOST_ERROR);
    }
    this.runInOrder('end', () => !hasReached(area, 'failed'));
    this.runInOrder('error', () => hasReached(area, 'failed'));
  }

  close(): void {
    this.requests?.close();
  }

  /** The records of the end handlers, were they run now. They run on a copy of the variables, and count for nothing. */
  rehearseEnd(): LogRecord[] {
    if (!hasReached(this.unit.area, 'begun') || this.unit.area.stopped) return [];
    const area = this.unit.area.clone();
    const status = statusInMemory(this.unit.plan.places.length);
    try {
      const interpreter = new Interpreter({ ...this.unit, area, status });
      return this.placesInOrder('end').flatMap((place) => interpreter.run(place));
    } finally {
      status.close();
      area.close();
    }
  }

  /** Gives the records their place by time in the transcript. Resolves when they have gone to the sink. */
  release(records: readonly LogRecord[]): Promise<void> {
    const time = records.at(-1)?.time;
    if (time === undefined) return this.released;
    this.transcript.hold(records);
    return (this.released = this.released.then(async () => {
      await this.services.catchUp();
      this.transcript.releaseUpTo(time);
    }));
  }

  private noticeStop(): void {
    if (this.toldOfStop || !this.unit.area.stopped) return;
    this.toldOfStop = true;
    this.services.onStop();
  }

  private placesInOrder(kind: 'begin' | 'end' | 'error'): number[] {
    const events = this.events.flatMap((event) => ('order' in event && event.kind === kind ? [event] : []));
    return events.sort((a, b) => Number(a.order - b.order)).map(({ place }) => place);
  }

  private runInOrder(kind: 'begin' | 'end' | 'error', mayRun: () => boolean): void {
    for (const place of this.placesInOrder(kind)) {
      if (mayRun()) this.transcript.write(this.interpreter.run(place));
      this.noticeOverflow();
    }
  }

  /** A hit that cannot lock the area adds to its shard alone, so an array may overflow only when shards are merged. */
  private noticeOverflow(): void {
    const { area } = this.unit;
    const full = area.overflowed.at(0);
    if (!full || hasReached(area, 'failed') || hasReached(area, 'erred')) return;
    const message = `${overflowMessage(full.size)}: new elements of ${full.name} were lost`;
    this.transcript.fail(message);
    this.services.notify(message);
    area.stopped = true;
    this.noticeStop();
  }

  /** `edit` gives what the sink gets in place of a record. */
  private fire(place: number, edit = (record: LogRecord): LogRecord[] => [record]): void {
    if (this.unit.area.stopped) return;
    void this.release(this.interpreter.run(place).flatMap(edit));
    this.noticeOverflow();
  }

  private fireWith(place: number, value: ByteString, edit?: (record: LogRecord) => LogRecord[]): void {
    setProcfsValue(this.unit.area, value);
    this.fire(place, edit);
  }

  private followInput(): () => void {
    const firing = (wanted: HostEvent['kind']) => (value: ByteString) => {
      for (const { kind, place } of this.events) if (kind === wanted) this.fireWith(place, value);
    };
    const longestLine = this.unit.area.shape.stringMax - 1;
    return followInput({ onChar: firing('inputChar'), onLine: firing('inputLine'), longestLine });
  }

  /** What no longer fits in `$value` comes as requests, which no log should get: see tapset/procfs.stp. */
  private read(places: readonly number[]): ByteString {
    let [start, end] = ['', ''];
    const isPiece = (output: Output): boolean => ['forget_value', 'keep_value'].some((name) => requested(name, output));
    const takePieces = (record: LogRecord): LogRecord[] => {
      const pieces = outputOf(record.data).filter(isPiece);
      for (const piece of pieces)
        start = requested('forget_value', piece) ? '' : start + requested('keep_value', piece)?.toString('latin1');
      const rest = pieces.length > 0 ? withoutOutputs(record, isPiece) : [record];
      if (rest.length === 0) this.unit.status.count(record.place, Counter.delivered, 1);
      return rest;
    };
    for (const place of places) {
      this.fireWith(place, end, takePieces);
      end = procfsValue(this.unit.area);
    }
    return start + end;
  }

  private procfsFiles(): ProcfsFile[] {
    const { area } = this.unit;
    const events = this.events.filter((event) => 'path' in event);
    return [...new Set(events.map(({ path }) => path))].map((path) => {
      const own = events.filter((event) => event.path === path);
      const [readers, writers] = ['read', 'write'].map((kind) => own.filter((event) => event.kind === kind));
      const allowed = (readers.length > 0 ? 0o444 : 0) | (writers.length > 0 ? 0o222 : 0);
      return {
        path,
        mode: allowed & ~(own.find(({ umask }) => umask !== undefined)?.umask ?? 0o077),
        read: () => this.read(readers.map(({ place }) => place)),
        write: (value) => {
          const most = area.shape.stringMax - 1;
          for (let at = 0; at < value.length; at += most) {
            for (const { place } of writers) this.fireWith(place, value.slice(at, at + most));
          }
        },
      };
    });
  }
}
