// The flight recorder of a program, from user space.
import { LONGEST_SNAPSHOT } from '../../output/backtrace/snapshot';
import { closing } from '../../support/base/descriptors';
import { UserError } from '../../support/base/errors';
import { ProgramType, loadProgram, runOnce } from './ebpf/asm/program';
import { flushAtFatalSignal, flushRecords } from './ebpf/recorder/flush';
import { RECORD_AT, RecorderMaps, recorderOf } from './ebpf/recorder/slots';
import { Plan, startsOf } from '../../model/plan/plan';
import { reachable } from '../../model/plan/reach';
import { HEADER_SIZE } from '../../output/record/record';
import { MapType, createMap, openRawTracepoint } from '../../support/system/bpf';

const MAX_BYTES = 1 << 30;

function longestRecord({ code, places, sites, settings }: Plan): number {
  // A plan that waits for its file has no sites yet.
  const starts = startsOf(sites.filter(({ place }) => places[place].settings.inRing));
  const indexes = sites.length > 0 ? reachable(code, starts) : [...code.keys()];
  const uses = new Set(indexes.map((index) => code[index].op));
  const trace = settings.autoStackTrace || uses.has('LogSt') ? settings.exLogMax : 0;
  return HEADER_SIZE + Math.max(trace, settings.logMax + (uses.has('LogBacktrace') ? LONGEST_SNAPSHOT : 0));
}

/** Only for a plan with `ring`. */
export function createRecorderMap(plan: Plan): number {
  const { ring } = plan.settings;
  const valueSize = RECORD_AT + longestRecord(plan);
  if (ring * valueSize > MAX_BYTES) {
    const most = Math.floor(MAX_BYTES / valueSize);
    throw new UserError(`each of these records takes ${valueSize} bytes to hold, so "ring" can be at most ${most}`);
  }
  return createMap({ name: 'dprobes_recorder', type: MapType.Array, keySize: 4, valueSize, entries: ring + 1 });
}

/** Moves the held records to the ring. */
export function flushRecorder(maps: RecorderMaps): void {
  const recorder = recorderOf(maps);
  if (recorder) runOnce((asm) => asm.call(flushRecords(recorder)));
}

/** Gives a link that flushes at a fatal signal. `DPROBES_EXIT_TRACEPOINT=no` keeps us off the machine's tracepoints. */
export function linkFatalSignals(maps: RecorderMaps): number | undefined {
  const recorder = recorderOf(maps);
  if (!recorder || process.env.DPROBES_EXIT_TRACEPOINT === 'no') return undefined;
  const program = loadProgram(flushAtFatalSignal(recorder), { type: ProgramType.RawTracepoint });
  return closing(program, () => openRawTracepoint('sched_process_exit', program));
}
