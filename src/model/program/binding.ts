// A Binding is what the resolver learnt when the program was built, so that applying it needs no symbols.
// A PPDF is a Program and its Binding.
import { WordBits } from '../../support/base/words';
import { Operation, Program } from './program';
import { wordsLeftBy } from './stack-effect';

export type RefusedStatus =
  | 'MISMATCH'
  | 'EXCLUDED REGION'
  | 'EXCLUDED OPCODE'
  | 'INVALID OFFSET'
  | 'DEBUG REG UNAVAIL'
  | 'WATCHPOINT RANGE INVALID';

export type ProbeStatus = 'COMPILED' | 'ACTIVE' | 'DISABLED' | 'REMOVED' | RefusedStatus;

/** Why one probe cannot be applied, while the others can. */
export interface Refusal {
  readonly status: RefusedStatus;
  readonly cause: string;
}

/**
 * What happens when control reaches a site. A return probe is several sites that share a frame, which is found by the
 * thread, the place and the stack pointer as it was at entry.
 * - `hit`: the handler runs
 * - `entry`: the site's code saves words in a new frame; nothing is counted or logged
 * - `return`: the handler runs with the frame, which ends; with no frame, the hit is `missed`
 * - `sharedReturn`: the same in a function that is tail-called; with no frame the call was another's, and is ignored
 * - `escape`: a tail call that cannot be followed. If there is a frame, its return counts as `missed` until a site
 *   sees it, and no `sharedReturn` may take it.
 * - `interposable`: the same for a tail call through the offset table to a function of the module, which is followed.
 *   So a `sharedReturn` may take the frame.
 * - `afterCall`: an instruction to which the function may return. If there is a frame for the word below the stack
 *   pointer, with this return address, the handler runs with it.
 * - `discard`: a call or jump that may lead to an `afterCall` without entering the function. The frame for the word
 *   below the stack pointer ends: an exception or `longjmp` has left it behind.
 *
 * A place with `within` also has sites in that function, which run no code.
 * - `enter`: its first instruction; unless the thread is in it already, the stack pointer and return address are kept
 * - `leave`: one of its returns; if the stack pointer is not below the one that was kept, the thread has left it
 *
 * The kernel engine adds one more role for `--fast-returns`. It runs no code, and no PPDF has it.
 * - `call`: the entry of a function with a return trampoline; if the kernel will drop that return, it is `missed`
 */
export type SiteRole = (typeof SITE_ROLES)[number];

/** Both engines number the roles so. All but the last are in the order of `Role` in native/vm/program.h. */
export const SITE_ROLES = [
  'hit',
  'entry',
  'return',
  'sharedReturn',
  'escape',
  'enter',
  'leave',
  'interposable',
  'afterCall',
  'discard',
  'call',
] as const;

/** The roles at which the probe's own handler may run. */
export const FIRING_ROLES: readonly SiteRole[] = ['hit', 'return', 'sharedReturn', 'afterCall'];

/** Whether the site is in a caller, where the stack pointer is a word above the frame's. */
export function isCallerRole(role: SiteRole): boolean {
  return role === 'afterCall' || role === 'discard';
}

export function isScopeRole(role: SiteRole): boolean {
  return role === 'enter' || role === 'leave';
}

export interface BoundSite {
  readonly role: SiteRole;
  /** In a user module a link-time address; in the kernel and its modules an offset from the place's `symbol`. */
  readonly address: bigint;
  /** The whole instruction there; empty for data, and where the code could not be read. */
  readonly bytes: Uint8Array;
  /** An index into `Binding.companions`, if it is in another file than the module. */
  readonly companion?: number;
}

/** Straight-line code that leaves a value on the stack. It may use `PushAddress`, and reads but never writes. */
export type Fetch = readonly Operation[];

/** How one place computes an operand of `push arg`, `push retval`, `push elapsed` or `push $expr`. */
export interface BoundValue {
  readonly op:
    'PushArg' | 'PushRetval' | 'PushVariable' | 'PushElapsed' | 'PushDouble' | 'PushFloat' | 'PushGoid' | 'PushRetvalN';
  readonly operand: number;
  /** In a return probe: runs at entry and leaves a value, which is on the stack again when `fetch` starts. */
  readonly atEntry?: Fetch;
  readonly fetch: Fetch;
}

export type ValueCode = Pick<BoundValue, 'atEntry' | 'fetch'>;

/** How many words a value's `atEntry` leaves. A time takes two 32-bit words, and an object may take several. */
export function savedWords({ op, atEntry }: Pick<BoundValue, 'op' | 'atEntry'>, wordBits: WordBits): number {
  if (atEntry && (op === 'PushVariable' || op === 'PushDouble')) return Math.max(1, wordsLeftBy(atEntry, wordBits));
  return atEntry === undefined ? 0 : op === 'PushElapsed' ? 64 / wordBits : 1;
}

/** A place in Go code has its frames and its `within` by goroutine, and by the distance from the end of its stack. */
export interface OnGoroutine {
  /** With `within`, the offset of the id in `runtime.g`; otherwise 0. */
  readonly idAt: number;
}

/** One of the places that a probe's location names. */
export interface BoundPlace {
  /** An index into `Program.probes`. */
  readonly probe: number;
  /** As `--query` shows it: the location, with a wildcard replaced by its match. */
  readonly name: string;
  /** In the kernel and its modules, what addresses are relative to. */
  readonly symbol?: string;
  readonly address: bigint;
  /** The first byte there. */
  readonly opcode?: number;
  /** Bytes watched. */
  readonly length?: number;
  /** The link-time address of a USDT probe's semaphore. */
  readonly semaphore?: bigint;
  readonly goroutine?: OnGoroutine;
  readonly refusal?: Refusal;
  readonly sites: readonly BoundSite[];
  readonly values: readonly BoundValue[];
}

/** A user file, other than the module, that has a function named by `within`. Its fields are as a Binding's. */
export interface Companion {
  readonly name: string;
  readonly buildId: string;
}

export const MAX_COMPANIONS = 64;

export interface Binding {
  /** A user module's absolute installed path, with its symbolic links kept; `kernel`; or a kernel module's name. */
  readonly name: string;
  readonly wordBits: WordBits;
  /** The build-id in hex, or without one `sha256:` and a hash that `strip` keeps; empty if any build will do. */
  readonly buildId: string;
  /** False if built with `--dont-verify-opcodes`. */
  readonly verifyOpcodes: boolean;
  /** A kernel probe with no place here is resolved by name where it is applied, as are values that a place lacks. */
  readonly places: readonly BoundPlace[];
  /** For each of `Program.symbols`, how to compute its address; empty if that is left to where it is applied. */
  readonly symbols: readonly Fetch[];
  readonly companions?: readonly Companion[];
}

export interface BoundProgram {
  readonly program: Program;
  readonly binding: Binding;
  /** A script is its host unit, with these: one for each module that it probes. They all share one data area. */
  readonly units?: readonly BoundProgram[];
}
