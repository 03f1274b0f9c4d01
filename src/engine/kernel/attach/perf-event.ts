// Samples of a hardware or software event, on every CPU.
import { UserError, causeOf, errorCode } from '../../../support/base/errors';
import { PerfEvent, isPerfClock } from '../../../model/program/location';
import { Members } from '../../../support/system/bpf';
import { onlineCpus } from '../../../support/system/kernel';
import { PerfAttr, PerfFlag, PerfType, hasCounters, linkPerfEvent, openPerfEvent } from '../../../support/system/perf';
import { cookieOf } from '../ebpf/layout';
import { Attacher } from './attacher';

const SECOND_NS = 1_000_000_000n;
const OF_PROCESSOR: readonly number[] = [PerfType.Hardware, PerfType.HardwareCache, PerfType.Raw];
const NOT_THERE = ['ENOENT', 'ENODEV', 'EOPNOTSUPP', 'ENOTSUP', 'EINVAL'];

/** The error for an event that the kernel would not open. `name` is what the user calls it. */
export function perfEventError(error: unknown, name: string, type: bigint): unknown {
  if (!NOT_THERE.includes(errorCode(error) ?? '')) return error;
  if (OF_PROCESSOR.includes(Number(type)) && !hasCounters()) {
    return new UserError(
      `${name} needs the processor's performance counters, and this machine has no PMU; ` +
        'in a virtual machine, pass one through, or use a software event such as perf.sw.cpu_clock',
    );
  }
  return new UserError(`this machine cannot sample or count ${name} (${causeOf(error)}); see "perf list"`);
}

function attributesOf(event: PerfEvent): Members {
  const { type, config, rate, isHertz } = event;
  const which = { [PerfAttr.type]: Number(type), [PerfAttr.config]: config };
  if (!isPerfClock(event))
    return { ...which, [PerfAttr.period]: rate, [PerfAttr.flags]: isHertz ? PerfFlag.Frequency : 0n };
  return { ...which, [PerfAttr.period]: isHertz ? SECOND_NS / rate : rate, [PerfAttr.flags]: PerfFlag.ExcludeIdle };
}

export const attachPerfEvents: Attacher = (context, sites) => {
  for (const site of sites) {
    const { place } = context.plan.sites[site];
    const trigger = context.plan.sites[site].trigger as PerfEvent;
    const [{ fd }] = context.load({ kind: 'perfSample', trigger }, [site]);
    try {
      for (const cpu of onlineCpus())
        context.keep(linkPerfEvent(fd, openPerfEvent(attributesOf(trigger), -1, cpu), cookieOf(site)), [site]);
    } catch (error) {
      throw perfEventError(error, context.plan.places[place].location, trigger.type);
    }
  }
};
