// A Plan is a program linked for one file or kernel on this machine: all that an engine needs, and no symbols.
import { WordBits } from '../../support/base/words';
import { OnGoroutine, Refusal, SiteRole } from '../program/binding';
import { ByteString, DataShape } from '../program/data';
import { layOutData } from '../program/data-layout';
import { Position } from '../program/diagnostic';
import { KernelShards } from '../program/kernel-shards';
import { HostEvent, ModuleType, PerfEvent, ProcessEvent, WatchAccess } from '../program/location';
import { Instruction, Operation, ProbeSettings, ProgramSettings } from '../program/program';

/** One version of a file: a change to any of these means that it must be resolved again. */
export interface FileIdentity {
  readonly device: bigint;
  readonly inode: bigint;
  readonly size: bigint;
  readonly modifiedNs: bigint;
  /** An overlay's copy-up changes only this. Earlier releases did not store it. */
  readonly bornNs?: bigint;
}

/** A loadable segment, which turns a mapping of the file into its load bias. */
export interface Segment {
  readonly address: bigint;
  readonly fileOffset: bigint;
  readonly fileSize: bigint;
  readonly executable: boolean;
  readonly writable: boolean;
}

export interface ModuleFile {
  /** Where to open it. For a process's file that is deleted or in a container, that is not the module's name. */
  readonly path: string;
  readonly identity: FileIdentity;
  readonly segments: readonly Segment[];
  readonly entryPoint: bigint;
}

export interface PlannedModule {
  readonly type: ModuleType;
  /** A user module's resolved path; `kernel`; or a kernel module's name. */
  readonly name: string;
  readonly wordBits: WordBits;
  /** Only a user module has one. */
  readonly file?: ModuleFile;
  /** Set for a script in a 32-bit file: its handlers have 64-bit words all the same. */
  readonly hasWideWords?: boolean;
}

/** The size of a handler's words. `wordBits` is that of the module's own pointers and code. */
export function machineBits({ wordBits, hasWideWords }: Pick<PlannedModule, 'wordBits' | 'hasWideWords'>): WordBits {
  return hasWideWords ? 64 : wordBits;
}

/** An instruction of a user module. The load bias is the instruction pointer minus `address`. */
export interface Breakpoint {
  readonly kind: 'breakpoint';
  readonly address: bigint;
  readonly fileOffset: bigint;
  /** The whole instruction. */
  readonly bytes: Uint8Array;
  readonly semaphore?: { readonly address: bigint; readonly fileOffset: bigint };
  /** An index into `Plan.companions`, if it is in that file. Only a site of `within`, or one in a caller, can be. */
  readonly companion?: number;
  /** It fires in the kernel's return trampoline, when the function that it is in has returned. */
  readonly isReturn?: boolean;
  /**
   * Set if the kernel engine has moved the site here from another instruction. The handler sees the original address,
   * and the stack pointer plus `stackShift`.
   */
  readonly standsFor?: { readonly address: bigint; readonly stackShift: number };
}

/** In a user module `address` is a link-time address; in the kernel it is the address itself. */
export interface Watchpoint {
  readonly kind: 'watchpoint';
  readonly address: bigint;
  readonly length: number;
  readonly access: WatchAccess;
}

/** It watches nothing until `Arm` gives it an address. */
export interface DynamicWatchpoint {
  readonly kind: 'dynamicWatchpoint';
  readonly length: number;
  readonly access: WatchAccess;
}

/** An instruction of the kernel or a kernel module, or with `isReturn` the return of the function that starts there. */
export interface KernelBreakpoint {
  readonly kind: 'kprobe';
  readonly symbol: string;
  readonly offset: bigint;
  /** What `PushAddress` counts from, as for a Breakpoint: the address itself, or a kernel module's section offset. */
  readonly address: bigint;
  readonly isReturn: boolean;
}

/** A tracepoint; system calls are those of the group `syscalls`. Its frames are found by thread and place alone. */
export interface Tracepoint {
  readonly kind: 'tracepoint';
  readonly group: string;
  readonly name: string;
}

/** A tracepoint whose event is the array of its arguments, a word each. */
export interface RawTracepoint {
  readonly kind: 'rawTracepoint';
  readonly name: string;
}

/** A `timer` fires once a period, in whatever task is running; `profile` fires on every CPU, in running tasks. */
export interface Clock {
  readonly kind: 'timer' | 'profile';
  readonly periodNs: bigint;
}

export interface HostTrigger {
  readonly kind: 'host';
  readonly event: HostEvent;
}

export type Trigger =
  | Breakpoint
  | Watchpoint
  | DynamicWatchpoint
  | KernelBreakpoint
  | Tracepoint
  | RawTracepoint
  | Clock
  | ProcessEvent
  | PerfEvent
  | HostTrigger;

/** Sites at one address run in the order of `Plan.sites`. */
export interface Site {
  /** An index into `Plan.places`. */
  readonly place: number;
  readonly role: SiteRole;
  /** Its start in `Plan.code`. The code of an `entry` ends with `abort`. See `runsCode` for the sites that run none. */
  readonly start: number;
  readonly trigger: Trigger;
  /** With sharded variables: the `Locks` that its first `Lock` takes together. */
  readonly locks?: number;
}

/** One match of a probe's location. `--query` lists it, and it has counters, `ignore` and `maxhits` of its own. */
export interface Place {
  /** An index into `Program.probes`. */
  readonly probe: number;
  readonly at: Position;
  readonly location: string;
  readonly address: bigint;
  readonly opcode?: number;
  /** Its handler runs when the function at `address` returns. */
  readonly isReturn?: boolean;
  readonly settings: ProbeSettings;
  /** The function that a hit must be within. The place has `enter` and `leave` sites for it. */
  readonly within?: string;
  readonly goroutine?: OnGoroutine;
  /** See src/model/program/record-format.ts. */
  readonly format?: string;
  /** Its location can name several places, so its records say which one fired. */
  readonly oneOfSeveral: boolean;
  /** The strings of `MicroOp.Constant`. Each fits a slot of the string stack. */
  readonly constants?: readonly ByteString[];
  /** A refused place has no sites. */
  readonly refusal?: Refusal;
}

/** An instruction on a declared variable, whose microcode is from `start` up to `end`. */
export interface Access extends VariableUse {
  readonly start: number;
  readonly end: number;
}

export interface VariableUse extends Operation {
  /** The next instruction throws away the word that it pushes. */
  readonly isResultUnused: boolean;
}

/** What the microcode of a plan needs. */
export interface PlannedData {
  readonly shape: DataShape;
  readonly stepMax: number;
  /** The bytes of memory that each hit has to itself, and the most that one micro-instruction touches. */
  readonly workSize: number;
  readonly span: number;
  readonly stringSlots: number;
  readonly accesses: readonly Access[];
  /** The address of the words of `Claim`. */
  readonly claims: number;
  /** Set once the code is sharded for the kernel engine. */
  readonly shards?: KernelShards;
}

/** The bytes that microcode can address from DATA_BASE. */
export function areaSizeOf({ shape, shards }: PlannedData): number {
  return shards?.size ?? layOutData(shape).size;
}

/** Such a plan has nothing in its module, so the process engine can run it even if that is the kernel. */
export function onlyProfiles({ sites }: Plan): boolean {
  return sites.length > 0 && sites.every(({ trigger }) => trigger.kind === 'profile');
}

export interface Plan {
  readonly module: PlannedModule;
  readonly companions?: readonly PlannedModule[];
  readonly settings: ProgramSettings;
  /** Holds no `source`-stage instruction. The operands of `Push` and `PushAddress` are cut to the word on use. */
  readonly code: readonly Instruction[];
  readonly places: readonly Place[];
  readonly sites: readonly Site[];
  /** The names that the operands of `Hist` stand for. */
  readonly histograms?: readonly string[];
  readonly data?: PlannedData;
}

/** Whether a hit at the site runs code. If not, its `start` means nothing. */
export function runsCode({ role }: Site): boolean {
  return role === 'hit' || role === 'entry' || role === 'return' || role === 'sharedReturn' || role === 'afterCall';
}

/** Sites at one address run in their order. A call has returned before the instruction after it runs. */
export function afterCallsFirst(sites: readonly Site[]): Site[] {
  return [...sites.filter(({ role }) => role === 'afterCall'), ...sites.filter(({ role }) => role !== 'afterCall')];
}

/** Where the code of these sites starts. */
export function startsOf(sites: readonly Site[]): number[] {
  return sites.filter(runsCode).map(({ start }) => start);
}

/** The plan with these places refused, and so without their sites. */
export function refusing(plan: Plan, refusals: ReadonlyMap<number, Refusal>): Plan {
  if (refusals.size === 0) return plan;
  return {
    ...plan,
    places: plan.places.map((place, index) => ({ ...place, refusal: place.refusal ?? refusals.get(index) })),
    sites: plan.sites.filter((site) => !refusals.has(site.place)),
  };
}
