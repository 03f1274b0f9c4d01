// What each kind of location implements.
import { Scope } from '../../../binary/dwarf/scope';
import { BoundPlace, Fetch, Refusal } from '../../../model/program/binding';
import { Warn } from '../../../model/program/diagnostic';
import { BindOptions } from '../interface';
import { UserModule } from './module';

export interface FindContext {
  readonly module: UserModule;
  readonly options: BindOptions;
  /** The handler uses arguments or variables, which a return probe must keep from the function's entry. */
  readonly savesAtEntry: boolean;
  /** The probe gives a number for `opcode`, so it is about one instruction and not about inlined copies. */
  readonly statesOpcode?: boolean;
  readonly warn: Warn;
}

export interface FoundPlace extends Omit<BoundPlace, 'probe' | 'values'> {
  /** Its address is a function's entry, and its handler runs when that function returns. */
  readonly isReturn?: boolean;
  /** The function has a tail call that cannot be followed, so some of its returns show only in its callers. */
  readonly returnsElsewhere?: boolean;
  /** It tail-calls `fork`. */
  readonly forks?: boolean;
  /** The function or inlined copy, if debug information found the place. */
  readonly instance?: Scope;
  /** A wildcard matched it, so a value that it lacks only refuses this place, and is not an error in the file. */
  readonly byWildcard?: boolean;
  /** For a place whose arguments do not follow the calling convention. It throws a BindError for one that it lacks. */
  readonly argument?: (number: number) => Fetch;
  /** The code for `$argN`, if that is a USDT argument of two words, which `push arg` cannot give. */
  readonly wideArgument?: (variable: string) => Fetch | undefined;
}

/** Gives at least one place, or throws a BindError. */
export type Finder<L> = (location: L, context: FindContext) => FoundPlace[];

export function refusedPlace(name: string, address: bigint, status: Refusal['status'], cause: string): FoundPlace {
  return { name, address, refusal: { status, cause }, sites: [] };
}
