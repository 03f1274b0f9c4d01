// Finds every way out of a function, by following its code: into its cold part, and through its tail calls.
import { Decoded, MAX_INSTRUCTION_LENGTH, fallsThrough } from '../../../arch/x86/decode';
import { poppedByReturn } from '../../../arch/x86/thunks';
import { AddressSet } from './address-set';
import { Body, endOf, coldPartsOf } from './body';
import { holds } from './code';
import { UserModule } from './module';

/** Every caller of a followed function pays for its breakpoints, so a long chain of tail calls is cut. */
const MAX_FOLLOWED = 16;
/** Only assembly jumps into the middle of another function, and then of a neighbour in its source file. */
const NEIGHBOURHOOD = 8192;
const FORKING = ['fork', '_Fork', 'vfork', 'forkpty', 'daemon'];

/** Control leaves a body for `target`, by this instruction. */
interface Departure {
  readonly source: Body;
  readonly from: Decoded;
  readonly target: bigint;
}

export class Exits {
  /** The `ret`s of the function and of its cold part. */
  readonly own: Decoded[] = [];
  /** The `ret`s of the functions that it tail-calls. */
  readonly shared: Decoded[] = [];
  /** Instructions after which the call cannot be followed. */
  readonly escapes = new Map<bigint, Decoded>();
  /** The jumps through the offset table to a function of the module, which another module may have replaced. */
  readonly interposable: Decoded[] = [];
  /** Why the function's returns cannot be probed. */
  obstacle?: string;
  /** Its own code jumps back to its first instruction. */
  restarts = false;
  /** A function that it tail-calls may branch to its first instruction, which ends one call and starts the next. */
  reenters = false;
  /** It can leave for code that is not followed, and from there return to its caller. */
  leaves = false;
  /** It tail-calls a function that returns in a new process too. */
  forks = false;

  /** The function and its certain cold parts. Treating other code as foreign is safe, and costs an entry site. */
  private readonly ownBodies: ReadonlySet<Body>;
  private readonly followed = new Set<Body>();
  private readonly opened = new Set<Body>();
  private readonly seen: AddressSet;
  private readonly pending: [Body, bigint][] = [];
  private readonly indirectJumps: [Body, Decoded][] = [];
  private readonly departures: Departure[] = [];

  constructor(
    private readonly module: UserModule,
    private readonly main: Body,
    private readonly entry: bigint,
  ) {
    this.seen = new AddressSet(entry);
    const coldParts = coldPartsOf(module, main).filter(({ isCertain }) => isCertain);
    this.ownBodies = new Set([main, ...coldParts.map(({ body }) => body)]);
    this.enter(main, entry);
    for (const departure of this.departures) this.followDeparture(departure);
  }

  /** Its own, and those that it tail-calls. */
  get bodies(): Body[] {
    return [...this.ownBodies, ...this.followed];
  }

  /** For each `ret`, how many bytes of arguments it takes off the stack. */
  get popped(): number[] {
    const { file } = this.module;
    return [...this.own, ...this.shared].map(({ address }) =>
      poppedByReturn(file.bytesAt(address, MAX_INSTRUCTION_LENGTH)),
    );
  }

  /** Whether calls of other functions can reach the own `ret`s without passing the entry. */
  hasOtherEntries(): boolean {
    const { symbols, code } = this.module;
    const { start, end } = this.main.extent;
    if (start !== this.entry) return true;
    for (let next = symbols.above(start); next && next.address < end; next = symbols.above(next.address)) {
      if (next.global || next.kind === 'function') return true;
    }
    return code
      .branches()
      .into(this.main.extent, NEIGHBOURHOOD)
      .some((address) => {
        if ([...this.ownBodies].some(({ extent }) => holds(extent, address))) return false;
        const extent = code.extentAt(address);
        return extent !== undefined && code.lengthsIn(extent)[Number(address - extent.start)] > 0;
      });
  }

  /** Follows all that control can reach from here without leaving the body. */
  private enter(body: Body, address: bigint): void {
    if (this.ownBodies.has(body)) this.obstacle ??= body.obstacle;
    else this.followed.add(body);
    this.pending.push([body, address]);
    this.walk();
    // A recovered panic in Go resumes at code that nothing jumps to, as an exception does at a landing pad.
    if (this.module.code.frameAt(address)?.cie.hasLandingPads || this.module.isGo(address)) this.open(body);
  }

  private walk(): void {
    for (let next = this.pending.pop(); next; next = this.pending.pop()) {
      const [body, address] = next;
      // A run must not pass the entry, which starts another call.
      const written = body.isInner(this.entry) ? body.instructionAt(address) : body.endOfRun(address);
      if (this.seen.has(written.address)) continue;
      const instruction = this.visit(body, written);
      // A call at the very end never comes back.
      const isLastCall = instruction.flow === 'call' && endOf(instruction) >= body.extent.end;
      if (fallsThrough(instruction) && !isLastCall) this.follow(body, instruction, endOf(instruction));
    }
    const jumps = this.indirectJumps.splice(0);
    const hasHidden = new Map(
      [...new Set(jumps.map(([body]) => body))].map((body) => [body, this.hasHiddenCode(body)]),
    );
    for (const [body, jump] of jumps) this.classifyJump(body, jump, hasHidden.get(body) ?? false);
  }

  private visit(body: Body, written: Decoded): Decoded {
    this.seen.add(written.address);
    const instruction = body.throughThunk(written);
    const { flow, target } = instruction;
    if (flow === 'return') (this.ownBodies.has(body) ? this.own : this.shared).push(instruction);
    else if (flow === 'indirectJump') this.indirectJumps.push([body, instruction]);
    else if (flow !== 'call' && target !== undefined) this.follow(body, instruction, target);
    return instruction;
  }

  private follow(body: Body, from: Decoded, target: bigint): void {
    if (target === this.entry && this.ownBodies.has(body)) this.restarts = true;
    else if (target !== this.entry && holds(body.extent, target)) this.pending.push([body, target]);
    else this.departures.push({ source: body, from, target });
  }

  private followDeparture({ source, from, target }: Departure): void {
    const body = Body.at(this.module, target);
    const onTop = source.returnAddressOnTop(from.address);
    // Do not follow into a PLT stub: a site on the jump to it costs the stub's other callers nothing.
    const stubJump =
      body && from.flow === 'jump' && !this.ownBodies.has(body) ? this.stubJumpAt(body, target) : undefined;
    if (body && !stubJump && target !== this.entry && this.canFollow(body, onTop === false)) {
      this.enter(body, target);
      return;
    }
    if (target === this.entry && from.flow !== 'jump') {
      this.reenters = true;
      return;
    }
    // A branch that is not taken is no escape, so that site goes where the branch leads.
    const site = from.flow === 'jump' ? from : body?.instructionAt(target);
    if (!site || site.flow === 'invalid' || onTop === false) {
      this.obstacle ??= `its jump at ${this.module.describe(from.address)} cannot be followed`;
    } else if (target === this.entry) {
      this.escapes.set(site.address, site);
    } else {
      this.leaveBy(site, stubJump && body?.slotOf(stubJump));
    }
  }

  private stubJumpAt(body: Body, address: bigint): Decoded | undefined {
    const first = body.instructionAt(this.module.pastEndBranch(address));
    return first.flow === 'indirectJump' && body.sourceOf(first).kind === 'slot' ? first : undefined;
  }

  private canFollow(body: Body, mustFollow: boolean): boolean {
    if (this.ownBodies.has(body)) return true;
    return !body.obstacle && (mustFollow || this.followed.has(body) || this.followed.size < MAX_FOLLOWED);
  }

  /** An indirect tail call, or one that cannot be followed. It may go through a slot of the offset table. */
  private leaveBy(site: Decoded, slot: bigint | undefined): void {
    const offsetTable = this.module.offsetTable();
    const bound = slot === undefined ? undefined : offsetTable.boundTo(slot);
    const callee = slot === undefined ? undefined : (bound ?? offsetTable.ownFunctionIn(slot));
    const body = callee === undefined || callee === this.entry ? undefined : Body.at(this.module, callee);
    const isFollowed = callee !== undefined && body && !this.ownBodies.has(body) && this.canFollow(body, false);
    this.forks ||= slot !== undefined && FORKING.some((name) => offsetTable.slotsOf(name).includes(slot));
    if (!isFollowed) this.escapes.set(site.address, site);
    else if (bound === undefined) this.interposable.push(site);
    if (!isFollowed || bound === undefined) this.leaves = true;
    if (isFollowed) this.enter(body, callee);
  }

  /** Whether it has code, other than padding, that no direct jump leads to. */
  private hasHiddenCode(body: Body): boolean {
    return this.opened.has(body) || this.unseenIn(body).some(({ flow }) => flow !== 'stop');
  }

  /** The jumps, calls and the like that no walk has come to. A retpoline that is called is no way out. */
  private unseenIn(body: Body): Decoded[] {
    return body.instructions.filter(
      ({ address, flow }) =>
        flow !== 'next' && !this.seen.has(address) && !body.isInThunk(address) && !body.isCalledThunk(address),
    );
  }

  /** Decides whether an indirect jump stays in the function, as that of a `switch` does, or is a tail call. */
  private classifyJump(body: Body, jump: Decoded, hasHiddenCode: boolean): void {
    if (body.returnAddressOnTop(jump.address) === false) {
      this.open(body);
      return;
    }
    const source = body.sourceOf(jump);
    const staysInside =
      source.kind === 'pointers' ? this.holdsLabel(body, source.table) : source.kind === 'offsets' && hasHiddenCode;
    if (!staysInside) this.leaveBy(jump, source.kind === 'slot' ? body.slotOf(jump) : undefined);
    if (source.kind === 'slot') return;
    if (staysInside || hasHiddenCode) this.open(body);
  }

  private holdsLabel(body: Body, table: bigint): boolean {
    const first = this.module.offsetTable().pointerAt(table);
    if (first === undefined) return false;
    return body.isInner(first) || coldPartsOf(this.module, body).some((part) => holds(part.body.extent, first));
  }

  /** Takes all of a body and its cold part for reachable, since a table or the unwinder may lead anywhere in them. */
  private open(body: Body): void {
    if (this.opened.has(body)) return;
    const coldParts = coldPartsOf(this.module, body).map((part) => part.body);
    for (const part of [body, ...coldParts.filter(({ obstacle }) => !obstacle)]) {
      this.opened.add(part);
      for (const instruction of this.unseenIn(part)) this.visit(part, instruction);
    }
    this.walk();
  }
}
