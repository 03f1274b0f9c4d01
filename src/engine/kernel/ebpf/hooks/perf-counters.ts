// `perfcount`: the events of one thread, from a counter on each CPU. At each context switch, what the CPU has counted
// since the last one is added to the total of the thread that leaves. A thread has a total once it has been asked for.
import { lazy } from '../../../../support/base/collections';
import { closing } from '../../../../support/base/descriptors';
import { MapType, createMap } from '../../../../support/system/bpf';
import { Plan } from '../../../../model/plan/plan';
import { Assembly, Helper, Label, R0, R1, R2, R6, R7, R8, R9, at, label } from '../asm/assembly';
import { featureTest } from '../asm/program';
import { CounterMaps } from '../handlers';
import { lookUp } from '../maps';
import { Local } from '../scratch';
import { TASK_STORAGE_GET } from './process-events';

export const MOST_COUNTERS = 8;
const READ_VALUE = 55;
const CURRENT_CPU = 0xffffffffn;
/** `struct bpf_perf_event_value`, over all three locals. The count comes first. */
const VALUE_SIZE = 24;
/** How often a handler reads, if it is preempted each time. */
const TRIES = 3;
const [TOTAL, AT_SWITCH] = [R6, R7];

export function countersIn({ code }: Plan): bigint[] {
  return [...new Set(code.flatMap(({ op, operand }) => (op === 'PerfCount' ? [operand] : [])))];
}

/** Leaves this CPU's count in R0. */
function readCpuCounter(asm: Assembly, { events }: Pick<CounterMaps, 'events'>): void {
  asm.move(R2, CURRENT_CPU);
  asm.call(READ_VALUE, { map: events }, R2, Local.temporary, VALUE_SIZE);
  asm.load(R0, Local.temporary);
}

/** Debian's Linux 6.12 does not offer the helper to a probe's program. */
export const canReadCounters = lazy(() => {
  const shape = { name: 'dprobes_test', type: MapType.PerfEventArray, keySize: 4, valueSize: 4, entries: 1 };
  return closing(createMap(shape), (events) => featureTest((asm) => readCpuCounter(asm, { events }))());
});

/** Sets AT_SWITCH, and TOTAL, which may be null. */
function findState(asm: Assembly, maps: CounterMaps, mayCreate: boolean, absent: Label): void {
  asm.store(Local.temporary, 0);
  lookUp(asm, AT_SWITCH, maps.atSwitch, Local.temporary, absent);
  asm.call(Helper.currentTaskTyped);
  asm.call(TASK_STORAGE_GET, { map: maps.totals }, R0, 0, Number(mayCreate));
  asm.move(TOTAL, R0);
}

/** The program for `sched_switch`, which runs in the thread that leaves. */
export function accountAtSwitch(counters: Iterable<CounterMaps>): Assembly {
  const asm = new Assembly();
  for (const maps of counters) {
    const next = label();
    findState(asm, maps, false, next);
    readCpuCounter(asm, maps);
    asm.load(R1, at(AT_SWITCH));
    asm.store(at(AT_SWITCH), R0);
    asm.jumpIf(TOTAL, '==', 0, next);
    asm.compute(R0, '-=', R1);
    asm.atomic('add', at(TOTAL), R0);
    asm.place(next);
  }
  asm.return(0);
  return asm;
}

/** Leaves the current thread's count in R0. */
export function readThreadCounter(asm: Assembly, maps: CounterMaps | undefined): void {
  if (!maps) throw new Error('a handler reads a perf counter that was not opened');
  const body = (own: Assembly): void => {
    const [before, count, absent, done] = [R8, R9, label(), label()];
    findState(own, maps, true, absent);
    own.jumpIf(TOTAL, '==', 0, absent);
    for (let attempt = 0; attempt < TRIES; attempt++) {
      own.load(before, at(AT_SWITCH));
      own.load(count, at(TOTAL));
      readCpuCounter(own, maps);
      own.compute(count, '+=', R0, '-=', before);
      own.load(R0, at(AT_SWITCH));
      own.jumpIf(R0, '==', before, done);
    }
    own.place(done);
    own.return(count);
    own.place(absent);
    own.return(0);
  };
  asm.call({ name: `read counter ${maps.events}`, body });
}
