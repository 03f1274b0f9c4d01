import { Plan } from '../plan/plan';
import { BoundProgram } from '../program/binding';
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
  return linkUserModule(bound, options);
}
