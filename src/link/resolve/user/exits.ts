// Finds every way out of a function, by following its code: into its cold part, and through its tail calls.
import { Decoded, fallsThrough } from '../../../arch/x86/decode';
import { AddressSet } from './address-set';
import { Body, endOf, coldPartsOf } from './body';
import { holds } from './code';
import { UserModule } from './module';

/** Every caller of a followed function pays for its breakpoints, so a long chain of tail calls is cut. */
const MAX_FOLLOWED = 16;
/** Only assembly jumps into the middle of another function, and then of a neighbour in its source file. */
const NEIGHBOURHOOD = 8192;

/** Control leaves a body for `target`, by this instruction. */
interface Departure {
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
  /** Why the function's returns cannot be probed. */
  obstacle?: string;
  /** Its own code jumps back to its first instruction. */
  restarts = false;
  /** A function that it tail-calls may branch to its first instruction, which ends one call and starts the next. */
  reenters = false;
  /** One of its escapes may be a jump within the function, after which an own `ret` follows. */
  hasDoubtfulEscape = false;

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

  /** Whether calls of other functions can reach the own `ret`s without passing the entry. */
  hasOtherEntries(): boolean {
    const { symbols, code } = this.module;
    const { start, end } = this.main.extent;
    if (start !== this.entry) return true;
    for (let next = symbols.above(start); next && next.address < end; next = symbols.above(next.address)) {
      if (next.global || next.kind === 'function') return true;
    }
    return code.branches().into(this.main.extent, NEIGHBOURHOOD).some((address) => {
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
      if (this.seen.has(address)) continue;
      const instruction = body.instructionAt(address);
      this.visit(body, instruction);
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

  private visit(body: Body, instruction: Decoded): void {
    const { address, flow, target } = instruction;
    this.seen.add(address);
    if (flow === 'return') (this.ownBodies.has(body) ? this.own : this.shared).push(instruction);
    else if (flow === 'indirectJump') this.indirectJumps.push([body, instruction]);
    else if (flow !== 'call' && target !== undefined) this.follow(body, instruction, target);
  }

  private follow(body: Body, from: Decoded, target: bigint): void {
    if (target === this.entry && this.ownBodies.has(body)) this.restarts = true;
    else if (target !== this.entry && holds(body.extent, target)) this.pending.push([body, target]);
    else this.departures.push({ from, target });
  }

  private followDeparture({ from, target }: Departure): void {
    const body = Body.at(this.module, target);
    if (body && target !== this.entry && this.canFollow(body, from, target)) {
      this.enter(body, target);
      return;
    }
    if (target === this.entry && from.flow !== 'jump') {
      this.reenters = true;
      return;
    }
    // A branch that is not taken is no escape, so that site goes where the branch leads.
    const site = from.flow === 'jump' ? from : body?.instructionAt(target);
    if (site && site.flow !== 'invalid' && this.module.code.returnAddressOnTop(from.address) !== false) {
      this.escapes.set(site.address, site);
    } else {
      this.obstacle ??= `its jump at ${this.module.describe(from.address)} cannot be followed`;
    }
  }

  private canFollow(body: Body, from: Decoded, target: bigint): boolean {
    if (this.ownBodies.has(body)) return true;
    if (body.obstacle) return false;
    // Do not follow into a PLT stub: a site on the jump to it costs the stub's other callers nothing.
    const leaving = body.instructionAt(this.module.pastEndBranch(target));
    if (from.flow === 'jump' && leaving.flow === 'indirectJump' && body.sourceOf(leaving).kind === 'slot') return false;
    const mustFollow = this.module.code.returnAddressOnTop(from.address) === false;
    return mustFollow || this.followed.has(body) || this.followed.size < MAX_FOLLOWED;
  }

  /** Whether it has code, other than padding, that no direct jump leads to. */
  private hasHiddenCode(body: Body): boolean {
    return (
      this.opened.has(body) ||
      body.instructions.some(({ address, flow }) => flow !== 'next' && flow !== 'stop' && !this.seen.has(address))
    );
  }

  /** Decides whether an indirect jump stays in the function, as that of a `switch` does, or is a tail call. */
  private classifyJump(body: Body, jump: Decoded, hasHiddenCode: boolean): void {
    if (this.module.code.returnAddressOnTop(jump.address) === false) {
      this.open(body);
      return;
    }
    const source = body.sourceOf(jump);
    const staysInside =
      source.kind === 'pointers' ? this.holdsLabel(body, source.table) : source.kind === 'offsets' && hasHiddenCode;
    if (!staysInside) this.escapes.set(jump.address, jump);
    if (source.kind === 'slot') return;
    if (!staysInside && this.ownBodies.has(body)) this.hasDoubtfulEscape ||= hasHiddenCode || source.kind === 'offsets';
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
      const unseen = part.instructions.filter(({ address }) => !this.seen.has(address));
      for (const instruction of unseen) this.visit(part, instruction);
    }
    this.walk();
  }
}
