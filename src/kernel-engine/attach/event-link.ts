import { PerfAttr, PerfType, linkPerfEvent, openPerfEvent } from '../../system/perf';

/** Links a program to a tracepoint or a kprobe event. It runs on every CPU, whichever the event is opened on. */
export function linkTraceEvent(program: number, eventId: number, cookie: bigint): number {
  const attributes = { [PerfAttr.type]: PerfType.Tracepoint, [PerfAttr.config]: BigInt(eventId) };
  return linkPerfEvent(program, openPerfEvent(attributes, -1, 0), cookie);
}
