// The calls in one file that a function may return to: its own, those of the functions that tail-call it, and those by
// a pointer.
import { lazy, remembered } from '../../../support/base/collections';
import { Decoded, fallsThrough } from '../../../arch/x86/decode';
import { endOf } from './body';
import { Branches, Found } from './branches';
import { UserModule } from './module';
import { isColdPart } from './symbol-index';
import { flowOfThunkAt, namedRetpolines } from './thunks';
import { CallWatcher } from './watched-call';

/** Each call by a pointer pays for its sites, whichever function it calls. */
const MAX_POINTER_CALLS = 64;
/** How far before its jump a PLT stub may start: it can have an `endbr64` first. */
const END_BRANCH_LENGTH = 4n;

export interface Callers {
  /** For each call, whether it is sure to come to the function. */
  readonly calls: Map<Found, boolean>;
  /** The function, and those that tail-call it. */
  readonly entries: Set<bigint>;
}

/** The function, or the stub, that a tail call is in. */
interface TailCaller {
  readonly entry: bigint;
  /** It has no other way out. */
  readonly leadsOnlyThere: boolean;
}

/** What refers to one address or slot. */
interface Users {
  readonly calls: readonly Found[];
  readonly tailCallers: readonly TailCaller[];
}

function comesBack({ body, instruction }: Found): boolean {
  const address = endOf(instruction);
  return address < body.extent.end && body.instructionAt(address).flow !== 'stop';
}

function isOnlyWayOut({ body, instruction }: Found): boolean {
  const { instructions } = body;
  const staysInside = ({ flow, target }: Decoded): boolean =>
    flow !== 'return' && flow !== 'indirectJump' && (flow === 'call' || target === undefined || body.isInner(target));
  const last = instructions[instructions.length - 1];
  return (
    (last.flow === 'call' || !fallsThrough(last)) &&
    instructions.every((each) => each.address === instruction.address || staysInside(each))
  );
}

export class CallerSearch {
  readonly watcher: CallWatcher;
  private readonly branches: Branches;
  private readonly users = new Map<bigint, Users>();
  private readonly pointerBranches = new Map<bigint, Found | undefined>();
  private readonly likely = new Map<bigint, Found[][]>();
  private readonly byField = new Map<readonly bigint[], Found[] | undefined>();
  private readonly byPointer = lazy(() => this.callsBy(this.branches.references().indirect(), () => this.retpolines()));

  constructor(readonly module: UserModule) {
    this.branches = new Branches(module);
    this.watcher = new CallWatcher(module, this.branches);
  }

  /**
   * The calls of a function, and of those that tail-call it. In its own file it has an address. Other files know it by
   * its names, and its tail callers by `otherNames`.
   */
  callersOf(addresses: readonly bigint[], names: readonly string[], otherNames: readonly string[] = []): Callers {
    const callers: Callers = { calls: new Map(), entries: new Set() };
    this.climb([...addresses, ...this.slotsOf(names)], this.slotsOf(otherNames), callers);
    return callers;
  }

  /** Whether the file may get a pointer to one of these functions, which are exported by these names. */
  takesAddress({ entries }: Callers, names: readonly string[]): boolean {
    const offsetTable = this.module.offsetTable();
    if (names.some((name) => offsetTable.pointedTo.has(name))) return true;
    if (names.length > 0 && entries.size === 0 && offsetTable.slotsOf('dlsym').length > 0) return true;
    return [...entries].some((entry) => this.branches.references().isTaken(entry));
  }

  /** The calls that may come to these functions by a pointer: all such calls of the file, or else the likely ones. */
  pointerCallsOf({ entries }: Callers): { calls: Iterable<Found>; isGuess: boolean } {
    const all = this.byPointer();
    if (all) return { calls: all, isGuess: false };
    const calls = new Set<Found>();
    for (const entry of this.module.file.wordBits === 64 ? entries : []) {
      for (const more of remembered(this.likely, entry, () => this.likelyCallsOf(entry))) {
        if (calls.size + more.length <= MAX_POINTER_CALLS) for (const call of more) calls.add(call);
      }
    }
    return { calls, isGuess: true };
  }

  private slotsOf(names: readonly string[]): bigint[] {
    return names.flatMap((name) => this.module.offsetTable().slotsOf(name));
  }

  /** A call of one of `sure` always comes to the function, and a call of one of `possible` may. */
  private climb(sure: readonly bigint[], possible: readonly bigint[], callers: Callers): void {
    const pending = new Map(sure.map((target) => [target, true]));
    for (const target of possible) if (!pending.has(target)) pending.set(target, false);
    for (const [target, isCertain] of pending) {
      if (!this.module.offsetTable().isSlot(target)) callers.entries.add(target);
      const { calls, tailCallers } = remembered(this.users, target, () => this.usersOf(target));
      for (const call of calls) callers.calls.set(call, isCertain);
      for (const { entry, leadsOnlyThere } of tailCallers) {
        if (!pending.has(entry)) pending.set(entry, isCertain && leadsOnlyThere);
      }
    }
  }

  private usersOf(target: bigint): Users {
    const branches = this.branches.to(target);
    const slots = this.module.offsetTable().slotsTo(target);
    return {
      calls: branches.filter((each) => each.instruction.flow === 'call' && comesBack(each)),
      tailCallers: [
        ...slots.map((entry) => ({ entry, leadsOnlyThere: true })),
        ...branches.filter(({ instruction }) => instruction.flow !== 'call').flatMap((each) => this.ownersOf(each)),
      ],
    };
  }

  private ownersOf(jump: Found): TailCaller[] {
    const { symbols } = this.module;
    const { address } = jump.instruction;
    if (this.branches.isInStubs(address)) {
      const before = address - END_BRANCH_LENGTH;
      return [{ entry: this.module.pastEndBranch(before) === address ? before : address, leadsOnlyThere: true }];
    }
    const { start } = jump.body.extent;
    const coldPart = symbols.at(start).find(isColdPart);
    if (!coldPart) return [{ entry: start, leadsOnlyThere: isOnlyWayOut(jump) }];
    const owners = symbols.exactly(coldPart.name.slice(0, coldPart.name.lastIndexOf('.cold')));
    return owners.map(({ address: entry }) => ({ entry, leadsOnlyThere: false }));
  }

  /** In groups: by each field that may hold the pointer, and by each function that it is passed to. */
  private likelyCallsOf(entry: bigint): Found[][] {
    const references = this.branches.references();
    const byFields = references
      .likelyBranchesTo(entry)
      .map((branches) => remembered(this.byField, branches, () => this.callsBy(branches)));
    const byArguments = references.loadsOf(entry).map((load) => {
      const instructions = this.branches.over(load)?.body.instructions ?? [];
      const next = instructions.find(({ address, flow }) => address > load && flow !== 'next' && flow !== 'branch');
      const callee = next?.target === undefined ? undefined : this.branches.over(next.target)?.body;
      const indirect = callee?.instructions.filter(({ target, flow }) => target === undefined && flow !== 'next') ?? [];
      return this.callsBy(indirect.map(({ address }) => address));
    });
    return [...byFields, ...byArguments].filter((calls) => calls !== undefined);
  }

  /** The indirect call or tail call that holds this byte, unless it goes to an import. */
  private pointerBranchOver(address: bigint): Found | undefined {
    const found = this.branches.isInStubs(address) ? undefined : this.branches.over(address);
    if (!found) return undefined;
    const { body, instruction } = found;
    const isCall = instruction.flow === 'call' && instruction.target === undefined;
    if (!isCall && instruction.flow !== 'indirectJump') return undefined;
    const slot = body.slotOf(instruction);
    if (slot !== undefined && this.module.offsetTable().isSlot(slot)) return undefined;
    return (isCall ? comesBack(found) : body.mayBeTailCall(instruction)) ? found : undefined;
  }

  /** The calls that lead on by the branches at these bytes, or by `others`. Undefined if there are too many. */
  private callsBy(branches: Iterable<bigint>, others = (): bigint[] => []): Found[] | undefined {
    const callers: Callers = { calls: new Map(), entries: new Set() };
    for (const address of branches) {
      const found = remembered(this.pointerBranches, address, () => this.pointerBranchOver(address));
      if (found?.instruction.flow === 'call') callers.calls.set(found, false);
      else if (found) this.climb([], [found.body.extent.start], callers);
      if (callers.calls.size > MAX_POINTER_CALLS) return undefined;
    }
    this.climb([], others(), callers);
    return callers.calls.size > MAX_POINTER_CALLS ? undefined : [...callers.calls.keys()];
  }

  /** What a call by a pointer calls in code with retpolines: a thunk, or a function that ends in one. */
  private retpolines(): bigint[] {
    const written = this.branches
      .references()
      .thunks()
      .filter((address) => flowOfThunkAt(this.module, address) === 'indirectJump')
      .flatMap((address) => {
        const body = this.branches.over(address)?.body;
        if (!body) return [];
        return this.branches.to(address).length > 0 ? address : body.extent.start;
      });
    return [...namedRetpolines(this.module), ...written];
  }
}
