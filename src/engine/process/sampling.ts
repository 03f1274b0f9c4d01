// What the process engine asks of `profile:` probes, which native/tracer/hits/sampler.cc serves from perf events.
import fs from 'node:fs';
import { causeOf, errorCode, tolerating } from '../../support/base/errors';
import { refuseNeeds } from '../needs';
import { Plan, Site, startsOf } from '../../model/plan/plan';
import { reachable } from '../../model/plan/reach';
import { Diagnostic } from '../../model/program/diagnostic';
import { Need } from '../../model/program/instructions';
import { PerfAttr, PerfType, openPerfEvent } from '../../support/system/perf';

const TASK_CLOCK = 1n;
const EXCLUDE_KERNEL = 1n << 5n;
/** Debian's and Ubuntu's kernels have higher levels, at which an ordinary user gets no perf event at all. */
const HIGHEST_USABLE_LEVEL = 2;

const NOT_STOPPED = 'the process engine samples a thread without stopping it; use the kernel engine, as root';

const LACKING: Partial<Record<Need, string>> = {
  ...{ writeRegisters: NOT_STOPPED, writeMemory: NOT_STOPPED, floatRegisters: NOT_STOPPED, segmentBases: NOT_STOPPED },
  ...{ stopProcess: NOT_STOPPED, coreDump: NOT_STOPPED, injectFault: NOT_STOPPED, delay: NOT_STOPPED },
  signal: NOT_STOPPED,
  backtrace: 'the process engine gives the stack of a sample only as a value; use "str ustack", or ubacktrace()',
};

export const isSampled = ({ trigger }: Site): boolean => trigger.kind === 'profile';

/** Why the kernel gives us no perf event, as tried on ourselves. */
export function whyNoSampling(): string | undefined {
  const attributes = { [PerfAttr.type]: PerfType.Software, [PerfAttr.config]: TASK_CLOCK };
  try {
    fs.closeSync(openPerfEvent({ ...attributes, [PerfAttr.flags]: EXCLUDE_KERNEL }, 0, -1));
    return undefined;
  } catch (error) {
    const level = tolerating(['ENOENT'], () => fs.readFileSync('/proc/sys/kernel/perf_event_paranoid', 'latin1'));
    if (level === undefined) return 'sampling needs perf events; boot a kernel with CONFIG_PERF_EVENTS';
    if (errorCode(error) === 'EACCES' && Number(level) > HIGHEST_USABLE_LEVEL) {
      return (
        `the kernel lets only root sample (kernel.perf_event_paranoid is ${Number(level)}); ` +
        `run as root, or have root set it to ${HIGHEST_USABLE_LEVEL}`
      );
    }
    return (
      `sampling needs perf_event_open, which is refused (${causeOf(error)}); ` +
      'have the seccomp filter or security module allow it (in a container: --cap-add PERFMON)'
    );
  }
}

export function unsupportedInSamples(plan: Plan): Diagnostic[] {
  const sites = plan.sites.filter(isSampled);
  if (sites.length === 0) return [];
  const places = sites.map(({ place }) => plan.places[place]);
  const obstacle = whyNoSampling();
  if (obstacle !== undefined) return [{ severity: 'error', at: places[0].at, message: obstacle }];
  const needingStop = [
    ...places.filter(({ within }) => within !== undefined),
    ...reachable(plan.code, startsOf(sites))
      .map((index) => plan.code[index])
      .filter(({ op }) => op === 'Arm' || op === 'Disarm' || op === 'Seg2lin'),
  ];
  return [
    ...needingStop.map(({ at }): Diagnostic => ({ severity: 'error', at, message: `this cannot run: ${NOT_STOPPED}` })),
    ...refuseNeeds({ ...plan, sites }, (need) => LACKING[need]),
  ];
}
