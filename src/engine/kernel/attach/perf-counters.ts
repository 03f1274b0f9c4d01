// Opens the counters that a plan reads with `perfcount`.
import fs from 'node:fs';
import { closing } from '../../../support/base/descriptors';
import { UserError } from '../../../support/base/errors';
import { Plan } from '../../../model/plan/plan';
import { countedEvent } from '../../../model/program/perf-counter';
import { MapFlag, MapType, createMap, openRawTracepoint, updateMap } from '../../../support/system/bpf';
import { onlineCpus } from '../../../support/system/kernel';
import { PerfAttr, PerfFlag, openPerfEvent } from '../../../support/system/perf';
import { ProgramType, loadProgram } from '../ebpf/asm/program';
import { CounterMaps } from '../ebpf/handlers';
import { accountAtSwitch, countersIn } from '../ebpf/hooks/perf-counters';
import { createTaskStorage } from '../ebpf/maps';
import { perfEventError } from './perf-event';

/** The events are pinned, since one that shared a hardware counter with others would miss part of its count. */
function openOnEachCpu(events: number, operand: bigint): void {
  const { type, config } = countedEvent(operand);
  const name = `the counter perf.type(${type}).config(${config})`;
  const attributes = { [PerfAttr.type]: Number(type), [PerfAttr.config]: config, [PerfAttr.flags]: PerfFlag.Pinned };
  try {
    for (const cpu of onlineCpus()) {
      closing(openPerfEvent(attributes, -1, cpu), (event) => {
        if (fs.readSync(event, Buffer.alloc(8)) === 0)
          throw new UserError(`the processor has no counter left for ${name}; use fewer`);
        updateMap(events, Uint32Array.of(cpu), Uint32Array.of(event));
      });
    }
  } catch (error) {
    throw perfEventError(error, name, type);
  }
}

/** Lends the maps to `use`. The programs that it loads keep them, and with them the events. */
export async function withCounters<T>(
  plan: Plan,
  use: (counters: ReadonlyMap<bigint, CounterMaps>) => Promise<T>,
): Promise<T> {
  const counters = new Map<bigint, CounterMaps>();
  const byCpu = { type: MapType.PerfEventArray, valueSize: 4, entries: Math.max(...onlineCpus()) + 1 };
  try {
    for (const operand of countersIn(plan)) {
      const events = createMap({ ...byCpu, name: 'dprobes_events', keySize: 4, flags: MapFlag.PreserveElements });
      const atSwitch = createMap({
        name: 'dprobes_switch',
        type: MapType.PerCpuArray,
        keySize: 4,
        valueSize: 8,
        entries: 1,
      });
      counters.set(operand, { events, atSwitch, totals: createTaskStorage('dprobes_totals') });
      openOnEachCpu(events, operand);
    }
    return await use(counters);
  } finally {
    for (const maps of counters.values()) for (const fd of Object.values(maps)) fs.closeSync(fd);
  }
}

export function linkAccounting(counters: ReadonlyMap<bigint, CounterMaps>): number {
  const program = loadProgram(accountAtSwitch(counters.values()), { type: ProgramType.RawTracepoint });
  return closing(program, (fd) => openRawTracepoint('sched_switch', fd));
}
