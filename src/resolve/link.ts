import { Plan } from '../plan/plan';
import { BoundProgram } from '../program/binding';
import { withWatchpointPlaces } from './dynamic-watchpoint';
import { linkHost } from './host';
import { linkInKernel } from './kernel/entry';
import { checkPins } from './pins';
import { linkUserModule } from './user/link';
import type { RunningFiles } from './user/running';

export { OtherBuildError } from './problem';

export interface LinkOptions {
  /** The indexes of the probes to apply. */
  readonly probes: readonly number[];
  readonly verifyOpcodes: boolean;
  readonly maxProbes: number;
  /** Those of the process that is to be probed. */
  readonly running?: RunningFiles;
}

/** Fits a bound program to its module as that is now, on this machine. */
export function link(bound: BoundProgram, options: LinkOptions): Plan {
  checkPins(bound.program, options.running);
  if (bound.program.module.type === 'host') return linkHost(bound);
  const linkOne = bound.program.module.type === 'user' ? linkUserModule : linkInKernel;
  return withWatchpointPlaces(linkOne(bound, options), bound.program);
}
