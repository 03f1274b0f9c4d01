// Makes an answer of the records of probes that are no tool's: their counts by probe or by stack, and their times.
import { remembered } from '../../../support/base/collections';
import { textOf } from '../../../support/base/text';
import { Backtrace, BacktraceEnd, StackFrame } from '../../record/backtrace';
import { RecordValues, buildRecord } from '../../record/build';
import { readItems } from '../../record/items';
import { LogToken } from '../../../model/program/machine';
import { showFrame } from '../../backtrace/show';
import { Symbolizer } from '../../backtrace/symbolizer';
import { Answer, Frame, Row, TimedEvent } from '../answer';
import { CUT_FRAME } from '../lines';
import { sumRows, sumStatistics } from '../sum';
import { Counters, hitRowsOf, probesOf, stackRowsOf, statisticsOf } from './counters';
import { MOST_EVENTS, TOO_MANY_EVENTS } from './tool-output';

interface Probe extends Pick<RecordValues, 'major' | 'minor' | 'location'> {
  /** Its records with no backtrace. */
  plain: number;
}

type Hit = Omit<TimedEvent, 'name'> & { readonly probe: Probe };

/** A log has a probe's location only if the probe has several. Otherwise the counters may tell it. */
function nameOf({ major, minor, location }: Probe, counters: readonly Counters[]): string {
  const alike = counters.flatMap(probesOf).filter((each) => each.major === major && each.minor === minor);
  const locations = new Set(alike.map((each) => each.location));
  return location ?? (locations.size === 1 ? alike[0].location : `dprobes(${major},${minor})`);
}

export class ProbeRecords {
  count = 0;
  /** Records since the last summary, of a run that has none. */
  unsummarized = 0;
  private readonly probes = new Map<string, Probe>();
  private readonly stacks = new Map<string, { stack: Frame[]; count: number }>();
  /** Those with the time of day have it in microseconds, since its nanoseconds do not fit a number. */
  private readonly hits = { wall: [] as Hit[], monotonic: [] as Hit[] };
  private timedCount = 0;

  constructor(
    private readonly symbolizer: Symbolizer,
    private readonly wantsEvents: boolean,
  ) {}

  get hasWallTimes(): boolean {
    return this.hits.wall.length > 0;
  }

  /** A record that is known to be a tool's needs only to be counted. */
  add(values: RecordValues, isWanted: boolean): void {
    const { major, minor, location, data, wallMicros, time, pid = 0, tid = pid, line } = values;
    this.count++;
    this.unsummarized++;
    if (!isWanted) return;
    const probe = remembered(this.probes, `${major} ${minor} ${location}`, () => ({
      major,
      minor,
      location,
      plain: 0,
    }));
    const items = data.includes(LogToken.Backtrace) ? readItems(data, buildRecord(values, false).origin.wordBits) : [];
    const backtrace = items.findLast((item): item is Backtrace => item.type === 'backtrace' && item.frames.length > 0);
    if (backtrace) this.addStack(backtrace);
    else probe.plain++;
    if (!this.wantsEvents || (wallMicros ?? time) === undefined || ++this.timedCount > MOST_EVENTS) return;
    const hit = { probe, time: wallMicros ?? Number(time), pid, tid, values: line && textOf(line) };
    this.hits[wallMicros === undefined ? 'monotonic' : 'wall'].push(hit);
  }

  finish(counters: readonly Counters[]): Answer {
    const names = new Map([...this.probes.values()].map((probe) => [probe, nameOf(probe, counters)]));
    const hits = this.hasWallTimes ? this.hits.wall : this.hits.monotonic;
    const events = hits
      .map(({ probe, ...rest }) => ({ name: String(names.get(probe)), ...rest }))
      .sort((a, b) => a.time - b.time);
    const caveats = this.timedCount > MOST_EVENTS ? [TOO_MANY_EVENTS] : [];
    if (events.length > 0 && events.length < this.count && caveats.length === 0)
      caveats.push(
        `${this.count - events.length} records are not in the timeline, since they lack the others' kind of time`,
      );
    const { title, rows } = this.rowsOf(counters, names);
    const statistics = sumStatistics(counters.flatMap(statisticsOf));
    return { tool: 'count', title, rows: sumRows(rows), events, statistics, caveats };
  }

  /** Stacks tell the most. Counters come next, since they also have the hits that logged nothing. */
  private rowsOf(counters: readonly Counters[], names: ReadonlyMap<Probe, string>): { title: string; rows: Row[] } {
    const plain = [...names].filter(([probe]) => probe.plain > 0).map(([probe, key]) => ({ key, count: probe.plain }));
    if (this.stacks.size > 0)
      return {
        title: 'records by stack',
        rows: [...plain, ...[...this.stacks.values()].map((row) => ({ key: '', ...row }))],
      };
    const kept = counters.flatMap((each) => stackRowsOf(each, (frame) => this.framesOf(frame)));
    if (kept.length > 0) return { title: 'variables by stack', rows: kept };
    if (counters.length > 0 && this.unsummarized === 0)
      return { title: 'hits by probe', rows: counters.flatMap(hitRowsOf) };
    return { title: 'records by probe', rows: plain };
  }

  private addStack({ frames, end }: Backtrace): void {
    const stack = frames.flatMap((frame) => this.framesOf(frame));
    if (end !== BacktraceEnd.Complete) stack.push(CUT_FRAME);
    remembered(this.stacks, JSON.stringify(stack), () => ({ stack: stack.reverse(), count: 0 })).count++;
  }

  /** The functions at an address, the innermost first. One with no symbol is named by the address in its file. */
  private framesOf(frame: StackFrame): Frame[] {
    const { symbol, offset, fileOffset, address, module, inlined = [] } = showFrame(frame, this.symbolizer);
    const name = symbol ?? offset ?? fileOffset ?? address;
    return name === undefined
      ? [CUT_FRAME]
      : [...inlined.map((each) => each.symbol), name].map((each) => ({ name: each, module }));
  }
}
