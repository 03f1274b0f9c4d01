// Timers and profiling ticks, from the kernel's software clock, which needs no hardware counters.
import { cookieOf } from '../ebpf/layout';
import { Clock } from '../../../model/plan/plan';
import { onlineCpus } from '../../../support/system/kernel';
import { PerfAttr, PerfFlag, PerfType, linkPerfEvent, openPerfEvent } from '../../../support/system/perf';
import { Attacher } from './attacher';

const CPU_CLOCK = 0n;

export const attachClocks: Attacher = (context, sites) => {
  const cpus = onlineCpus();
  const clockOf = (site: number): Clock => context.plan.sites[site].trigger as Clock;
  const { kind } = clockOf(sites[0]);
  for (const program of context.load({ kind }, sites)) {
    for (const site of program.sites) {
      const attributes = {
        [PerfAttr.type]: PerfType.Software,
        [PerfAttr.config]: CPU_CLOCK,
        [PerfAttr.period]: clockOf(site).periodNs,
        [PerfAttr.flags]: kind === 'profile' ? PerfFlag.ExcludeIdle : 0n,
      };
      for (const cpu of kind === 'profile' ? cpus : cpus.slice(0, 1)) {
        context.keep(linkPerfEvent(program.fd, openPerfEvent(attributes, -1, cpu), cookieOf(site)), [site]);
      }
    }
  }
};
