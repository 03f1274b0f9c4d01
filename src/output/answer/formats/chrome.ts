// The Trace Event format, as Perfetto and chrome://tracing read it. Its times are microseconds.
import { Answer } from '../answer';
import type { Format } from './format';
import { jsonArray, jsonOf } from './json';
import { Span, isHit, spansOf } from './spans';
import { UNITS, nodesBelow, stackTree } from './stacks';

function traceEventOf({ event, duration }: Span, pid: number): object {
  const { name, time, tid, values } = event;
  const ts = time / 1000;
  const args = values === undefined ? undefined : { values };
  if (isHit(event)) return { name, ph: 'i', s: 't', ts, pid, tid, args };
  const told = event.duration === undefined ? { values, return: 'not seen' } : args;
  return { name, ph: 'X', ts, dur: duration / 1000, pid, tid, args: told };
}

/** Rows have no times, so their stacks are set side by side, each as wide as its weight. */
function* stackEvents(answer: Answer): Iterable<object> {
  const unit = UNITS[answer.tool];
  const nanoseconds = unit === 'nanosecond' ? 1 : answer.period;
  const microseconds = (weight: number): number => (nanoseconds ? (weight * nanoseconds) / 1000 : weight);
  const track = { pid: 1, tid: 1 };
  const label = `sums by stack, not a timeline${nanoseconds ? '' : `; 1 us stands for 1 ${unit}`}`;
  yield { name: 'thread_name', ph: 'M', ...track, args: { name: label } };
  /** Where the next node of each depth begins. */
  const starts = [0, 0];
  for (const { frame, depth, total } of nodesBelow(stackTree(answer))) {
    const start = starts[depth];
    [starts[depth], starts[depth + 1]] = [start + total, start];
    const args = { module: frame.module, [`${unit}s`]: total };
    yield { name: frame.name, ph: 'X', ts: microseconds(start), dur: microseconds(total), ...track, args };
  }
}

function* traceEvents(answer: Answer): Iterable<object> {
  let hasEvents = false;
  /** A viewer knows a process only by its number, so those of several machines get new numbers. */
  const processes = new Map<string, number>();
  for (const span of spansOf(answer.events)) {
    hasEvents = true;
    const { source, pid } = span.event;
    const name = source && `${source}: process ${pid}`;
    if (name && !processes.has(name)) {
      processes.set(name, processes.size + 1);
      yield { name: 'process_name', ph: 'M', pid: processes.size, args: { name } };
    }
    yield traceEventOf(span, (name && processes.get(name)) || pid);
  }
  if (!hasEvents && answer.rows.length > 0) yield* stackEvents(answer);
}

export const CHROME: Format = {
  *render(answer) {
    const { tool, title, losses, caveats } = answer;
    yield '{"traceEvents":';
    yield* jsonArray(traceEvents(answer));
    yield `,"displayTimeUnit":"ns","otherData":${jsonOf({ tool, title, losses, caveats })}}\n`;
  },
};
