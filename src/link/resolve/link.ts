import { Plan } from '../../model/plan/plan';
import { BoundProgram } from '../../model/program/binding';
import { linkHost } from './host';
import { LinkOptions } from './interface';
import { linkInKernel } from './kernel/entry';
import { checkPins } from './pins';
import { linkUserModule } from './user/link';
import { withWatchpointPlaces } from './watchpoints';

export { OtherBuildError } from './problem';

/** Fits a bound program to its module as that is now, on this machine. */
export function link(bound: BoundProgram, options: LinkOptions): Plan {
  checkPins(bound.program, options.running);
  if (bound.program.module.type === 'host') return linkHost(bound);
  const linkOne = bound.program.module.type === 'user' ? linkUserModule : linkInKernel;
  return withWatchpointPlaces(linkOne(bound, options), bound.program);
}
