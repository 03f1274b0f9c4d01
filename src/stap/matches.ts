// What the compiler asks about probe points and the target's variables.
import { WordBits } from '../base/words';
import { Build } from '../program/data';
import { Position } from '../program/diagnostic';
import { Address, Location, Module, Operation, VariableExpression } from '../program/program';
import { Component } from './syntax/tree';

/** Straight-line code that leaves one word. */
export type TargetCode = readonly (
  | Operation
  | { readonly op: 'variable'; readonly expression: VariableExpression }
  | { readonly op: 'symbol'; readonly address: Required<Address> }
  /** No instruction: the code holds offsets from the types of this build of the kernel, a module or a file. */
  | { readonly op: 'pin'; readonly build: Build }
  /** Pushes the value of the access's computed part with this number. */
  | { readonly op: 'computed'; readonly number: number }
)[];

/** A C type by name, as `@cast` takes it; `module` may be a list with colons, or a header in angle brackets. */
export interface TypeName {
  readonly type: string;
  readonly module?: string;
}

export type TargetRoot =
  /** `$name` without its dollar, also `$return`; or `@var("name@file", "module")` */
  | { readonly kind: 'variable'; readonly name: string; readonly module?: string; readonly isGlobal: boolean }
  /** `@cast(pointer, …)`, whose pointer is the computed part 0 */
  | ({ readonly kind: 'cast' } & TypeName);

/** A script writes `->` for the members of pointers and of structures alike. */
export type TargetStep =
  | { readonly kind: 'member'; readonly name: string }
  | { readonly kind: 'index'; readonly index: bigint }
  | { readonly kind: 'computedIndex'; readonly number: number };

export interface TargetAccess {
  readonly root: TargetRoot;
  readonly steps: readonly TargetStep[];
  /** `&…` */
  readonly wantsAddress: boolean;
}

export interface TargetValue {
  readonly code: TargetCode;
  /** Set for a pointer to a structure, so that `->` works on a script variable that holds it. */
  readonly pointsTo?: TypeName;
}

/** A string in parts: text, or one printf conversion and its number. A part that faults shows as `?`. */
export type TargetText = readonly (
  | string
  /** With `stringBytes`, the number is the address of a string of at most that many, which is what is shown. */
  | { readonly format: string; readonly code: TargetCode; readonly stringBytes?: number }
)[];

/** Where a program or library is in the memory of the process that hit the probe. */
export interface Placement {
  /** Leaves the address of what was linked at `low`. */
  readonly start: TargetCode;
  readonly low: bigint;
  readonly size: bigint;
  readonly buildId: string;
}

/** One place that a probe point names. Its methods throw a UserError (which may have a `hint`) for what is not there. */
export interface Match {
  /** Matches with the same `type` and `name` go into one unit. */
  readonly module: Omit<Module, 'at'>;
  readonly location: Location;
  /** Two matches of one module with the same text are the same place. It is what `--query` shows. */
  readonly locationText: string;
  /** What `pp()` gives, and `-l` lists. */
  readonly point: string;
  /** What `ppfunc()` gives. */
  readonly func: string;
  /** Of the module's own pointers. */
  readonly wordBits: WordBits;
  /** It is at a function's first instruction or its return, with the return address on top of the stack. */
  readonly isAtCall?: boolean;
  placement?(): Placement | undefined;
  value(access: TargetAccess): TargetValue;
  /** Code that writes the computed part with this number there, and leaves nothing. */
  store(access: TargetAccess, number: number): TargetCode;
  /** `$$parms`, `$$locals`, `$$vars`, `$$return`, `$$name` (as `parms`, …), or an access followed by `depth` dollars. */
  text(what: string | TargetAccess, depth: number): TargetText;
  /** For `-L`: such as `$count:size_t`. */
  variables(): string[];
  /** The place is hit for others too, and means this match when the code leaves one of the values. */
  readonly selector?: { readonly code: TargetCode; readonly values: readonly bigint[] };
  /** Of a return: the entry where `@entry` is evaluated. */
  readonly entry?: Match;
}

export interface PointProvider {
  /**
   * Undefined if the point is not of a form that this provider knows. Component names and arguments may hold wildcards.
   * Throws a UserError, or gives no matches, if it has the form but nothing is there.
   */
  match(components: readonly Component[], at: Position): Match[] | undefined;
}
