import { Plan } from '../plan/plan';
import { BoundProgram } from '../program/binding';
import { linkHost } from './host';
import { linkKernel } from './kernel/link-kernel';
import { linkModule } from './kernel/link-module';
import { checkPins } from './pins';
import { linkUserModule } from './user/link';

export { OtherBuildError } from './problem';

export interface LinkOptions {
  /** The indexes of the probes to apply. */
  readonly probes: readonly number[];
  readonly verifyOpcodes: boolean;
  readonly maxProbes: number;
}

/** Fits a bound program to its module as that is now, on this machine. */
export function link(bound: BoundProgram, options: LinkOptions): Plan {
  checkPins(bound.program);
  if (bound.program.module.type === 'host') return linkHost(bound);
  if (bound.program.module.type === 'kernel') return linkKernel(bound, options);
  if (bound.program.module.type === 'kmod') return linkModule(bound, options);
  return linkUserModule(bound, options);
}
