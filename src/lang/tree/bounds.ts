// How large a script may be. dprobes-stap(1) states these.
import { FatalError, Position } from '../../model/program/diagnostic';
import { MAX_PROBES, MAX_SCRIPT_PROBES } from '../../model/program/operands';

export const BOUNDS = {
  fileBytes: 8 << 20,
  /** For each file; the same limit holds for the tokens that its macros and conditionals process. */
  tokens: 1_000_000,
  /** For a name, a number, a string, or adjacent strings together. */
  tokenBytes: 65_536,
  /** The depth of statements and expressions, counting those of the functions that they call. */
  nesting: 500,
  /** The depth of macros and conditionals; the same limit holds for aliases. */
  expansionDepth: 100,
  /** Counted after braces and aliases are expanded; and the places that their wildcards then match. */
  probes: MAX_PROBES,
  places: MAX_SCRIPT_PROBES,
  /** Statements and expressions, counting a handler once for each place that does not share it. */
  parts: 1_000_000,
  regexBytes: 1000,
  errors: 100,
} as const;

/** Unlike other errors, this ends the compilation at once, even in optional or unused code. */
export class TooLargeError extends FatalError {
  constructor(at: Position, message: string, hint?: string) {
    super([{ severity: 'error', at, message, hint }]);
  }
}

export function tooDeep(at: Position): TooLargeError {
  return new TooLargeError(at, `this is nested more than ${BOUNDS.nesting} deep`);
}

export function tooManyProbes(at: Position): TooLargeError {
  return new TooLargeError(at, `the script has more than ${BOUNDS.probes} probes`, 'narrow its wildcards');
}

/** Counts the work of lowering a script, and how deep it goes. */
export class Budget {
  depth = 0;
  /** The greatest depth so far. It is reset to measure the depth of one function. */
  deepest = 0;
  private parts = 0;

  spend(at: Position, parts: number): void {
    if ((this.parts += parts) <= BOUNDS.parts) return;
    const message = `the script has more than ${BOUNDS.parts} statements and expressions, counted for each probe`;
    throw new TooLargeError(at, message, 'narrow its wildcards, or move code into functions');
  }

  reach(at: Position, further: number): void {
    this.deepest = Math.max(this.deepest, this.depth + further);
    if (this.deepest > BOUNDS.nesting) throw tooDeep(at);
  }

  inside<Result>(at: Position, action: () => Result): Result {
    this.spend(at, 1);
    this.reach(at, 1);
    this.depth++;
    try {
      return action();
    } finally {
      this.depth--;
    }
  }
}
