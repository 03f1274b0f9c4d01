// How large a script may be. dprobes-stap(1) states these.
import { FatalError, Position } from '../program/diagnostic';
import { MAX_PROBES } from '../program/operands';

export const BOUNDS = {
  fileBytes: 8 << 20,
  /** Of a file; and again of all that its macros and conditionals handle. */
  tokens: 1_000_000,
  /** Of a name, a number, a string, or adjacent strings together. */
  tokenBytes: 65_536,
  /** Of statements and expressions, counting those of the functions that they call. */
  nesting: 500,
  /** Of macros and conditionals; and again of aliases. */
  expansionDepth: 100,
  /** After braces, aliases and wildcards. */
  probes: MAX_PROBES,
  /** Statements and expressions, counting a handler once for each place. */
  parts: 1_000_000,
  regexBytes: 1000,
  errors: 100,
} as const;

/** Unlike any other mistake it ends the compilation at once, even in what is optional or never used. */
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
  /** The greatest depth so far; whoever wants to measure a part resets it. */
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
