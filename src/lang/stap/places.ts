// The interface between the compiler and the providers, which find the places of probe points and their variables.
import { WordBits } from '../../support/base/words';
import { Position } from '../../model/program/diagnostic';
import { Constant, NoDouble, Numeric, Place, PlaceConstants, Pointee, TargetCode, TypeName } from '../tree/ir';
import { Component } from './syntax/tree';

/** With a number after it, it names an argument at any place in code. No variable of a target has such a name. */
export const NUMBERED_ARGUMENT = 'argument ';

export type TargetRoot =
  /** `$name` without its dollar, also `$return`; or `@var("name@file", "module")` */
  | { readonly kind: 'variable'; readonly name: string; readonly module?: string; readonly isGlobal: boolean }
  /** `@cast(pointer, …)`, whose pointer is the computed part 0; or any other pointer, whose type is `known` */
  | ({ readonly kind: 'cast'; readonly known?: Pointee } & TypeName);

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
  /** `@string(…)`, `@len(…)` or `@quoted(…)`. `stringIfText` leaves a value of any other type a number. */
  readonly view?: 'string' | 'length' | 'full' | 'stringIfText' | IntegerView;
}

/** `@signed(…)` or `@unsigned(…)`. With no `bits`, the value keeps its own size. */
export interface IntegerView {
  readonly signed: boolean;
  readonly bits?: number;
}

export interface TargetValue {
  readonly code: TargetCode;
  readonly numeric?: Numeric;
  readonly noDouble?: NoDouble;
  /** Set for a pointer, so that `->` and `[]` work on a script variable that holds it. */
  readonly pointsTo?: Pointee;
  /** As in the tree's node of the kind `target`. */
  readonly givesString?: boolean;
  readonly asString?: TargetCode;
}

/** A string in parts: text, or one printf conversion and its value. A part that faults shows as `?`. */
export type TargetText = readonly (
  | string
  /** The code pushes a string for `%s`, and else a number. */
  | { readonly format: string; readonly code: TargetCode }
)[];

/** Where a program or library is in the memory of the process that hit the probe. */
export interface Placement {
  /** Pushes the run-time address that corresponds to the link-time address `low`. */
  readonly start: TargetCode;
  readonly low: bigint;
  readonly size: bigint;
  readonly buildId: string;
}

export interface GoPlace {
  /** Why a call there cannot be followed from thread to thread. */
  readonly whyNoGoroutine?: string;
}

export const isOnGoroutine = ({ go }: ScriptPlace): boolean => go !== undefined && go.whyNoGoroutine === undefined;

/** One place that a probe point names. Its methods throw a UserError (which may have a `hint`) for what is missing. */
export interface ScriptPlace extends Place {
  /** What `pp()` gives, and `-l` lists. */
  readonly point: string;
  /** What `ppfunc()` gives. */
  readonly func: string;
  /** The size of the module's pointers. */
  readonly wordBits: WordBits;
  /** The place is a function's first instruction or its return, so the return address is on top of the stack. */
  readonly isAtCall?: boolean;
  /** Set in Go code. */
  readonly go?: GoPlace;
  /** The operands of `perfcount`, by the names that the script's `.counter` probes have given so far. */
  readonly counters?: ReadonlyMap<string, bigint>;
  placement?(): Placement | undefined;
  value(access: TargetAccess): TargetValue;
  /** Code that stores the computed part with this number in the accessed variable, and pushes nothing. */
  store(access: TargetAccess, number: number): TargetCode;
  /** `$$parms`, `$$locals`, `$$vars`, `$$return`, `$$name` (as `parms`, …), or an access and then `depth` dollars. */
  text(what: string | TargetAccess, depth: number): TargetText;
  /** For `-L`: such as `$count:size_t`. */
  variables(): string[];
  /** For a return place: the function's entry, where `@entry` is evaluated. */
  readonly entry?: ScriptPlace;
  /** Set if it stands for several places, which will share the handler. */
  readonly family?: Family;
}

/** The places that one lowering of a handler serves: see families.ts. */
export interface Family {
  readonly id: number;
  /** The answer of the first member. Those that give another leave the family. */
  agree<Answer>(ask: (place: NamedPlace) => Answer): Answer;
  /** Gives each member further constants. */
  constants(pick: (place: NamedPlace) => readonly Constant[]): PlaceConstants;
}

export interface NamedPlace extends ScriptPlace {
  /** What `pn()` gives: the probe point as the script names it, with its wildcards filled in. */
  readonly name: string;
}

/** Process events are among these, though their unit is the kernel's. */
export function isOfProcess({ module, point }: ScriptPlace): boolean {
  return module.type === 'user' || point.startsWith('process');
}

export interface PlaceProvider {
  /**
   * Undefined if the point is not of a form that this provider knows. Component names and arguments may hold wildcards.
   * Throws a UserError, or gives no matches, if it has the form but nothing is there.
   */
  placesOf(components: readonly Component[], at: Position, isOptional?: boolean): ScriptPlace[] | undefined;
}
