// The calls in one file that a function may return to: its own, those of the functions that tail-call it, and those by
// a pointer.
import { countUpTo, lazy, remembered } from '../../../support/base/collections';
import { Decoded } from '../../../arch/x86/decode';
import { uprobeExclusion } from '../../../arch/x86/exclusions';
import { Body, endOf } from './body';
import { holds } from './code';
import { FarEntries } from './far-entries';
import { UserModule } from './module';
import { shortBranchesIn } from './near-branches';
import { References } from './references';
import { flowOfThunkAt } from './thunks';

/** Each call by a pointer pays for its sites, whichever function it calls. */
const MAX_POINTER_CALLS = 64;
const SHORT_REACH = 130n;
/** How far before its jump a PLT stub may start: it can have an `endbr64` first. */
const END_BRANCH_LENGTH = 4n;

/** An instruction, with the function that it is in. */
interface Found {
  readonly body: Body;
  readonly instruction: Decoded;
}

export interface Call {
  readonly instruction: Decoded;
  /** The instruction at the return address. */
  readonly after: Decoded;
  /** The jumps to that instruction, by which control comes there with no return. */
  readonly bypasses: readonly Decoded[];
}

export interface Callers {
  /** For each call, whether it is sure to come to the function. */
  readonly calls: Map<Call, boolean>;
  /** The function, and those that tail-call it. */
  readonly entries: Set<bigint>;
  /** No call that was found had to be left out. */
  isWhole: boolean;
}

export class CallerSearch {
  private readonly references = lazy(() => new References(this.module));
  private readonly far = lazy(() => new FarEntries(this.module.file));
  private readonly branches = new Map<bigint, Found[]>();
  private readonly calls = new Map<bigint, Call | 'unwatchable'>();
  private readonly pointerBranches = new Map<bigint, { readonly found?: Found }>();
  private readonly byPointer = lazy(() => this.callsBy(this.references().indirect(), () => this.retpolines()));

  constructor(readonly module: UserModule) {}

  /**
   * The calls of a function, and of those that tail-call it. In its own file it has an address. Other files know it by
   * its names, and its tail callers by `otherNames`.
   */
  callersOf(addresses: readonly bigint[], names: readonly string[], otherNames: readonly string[] = []): Callers {
    const callers: Callers = { calls: new Map(), entries: new Set(), isWhole: true };
    const slotsOf = (each: readonly string[]): bigint[] => each.flatMap((name) => this.module.offsetTable().slotsOf(name));
    this.climb([...addresses, ...slotsOf(names)], slotsOf(otherNames), callers);
    return callers;
  }

  /** Whether the file may get a pointer to one of these functions, which are exported by these names. */
  takesAddress({ entries }: Callers, names: readonly string[]): boolean {
    const offsetTable = this.module.offsetTable();
    if (names.some((name) => offsetTable.pointedTo.has(name))) return true;
    if (names.length > 0 && entries.size === 0 && offsetTable.slotsOf('dlsym').length > 0) return true;
    return [...entries].some((entry) => this.references().isTaken(entry));
  }

  /**
   * The calls that may come to these functions by a pointer: all such calls of the file, or if those are too many, the
   * likely ones. Undefined if those are too many as well.
   */
  pointerCallsOf({ entries }: Callers): readonly Call[] | undefined {
    const all = this.byPointer();
    return all ?? (this.module.file.wordBits === 64 ? this.callsBy(this.likelyToReach(entries)) : undefined);
  }

  /** A call of one of `sure` always comes to the function, and a call of one of `possible` may. */
  private climb(sure: readonly bigint[], possible: readonly bigint[], callers: Callers): void {
    const certain = new Set(sure);
    const pending = new Set([...sure, ...possible]);
    const offsetTable = this.module.offsetTable();
    for (const target of pending) {
      const isCertain = certain.has(target);
      const add = (next: bigint, leadsOnlyHere: boolean): void => {
        if (isCertain && leadsOnlyHere && !pending.has(next)) certain.add(next);
        pending.add(next);
      };
      if (!offsetTable.isSlot(target)) callers.entries.add(target);
      for (const name of offsetTable.namesAt(target)) for (const slot of offsetTable.slotsOf(name)) add(slot, true);
      for (const found of this.branchesTo(target)) {
        const { body, instruction } = found;
        if (instruction.flow === 'call') this.addCall(found, isCertain, callers);
        else if (this.isInStubs(instruction.address)) add(this.stubOf(instruction), true);
        else add(body.extent.start, this.leadsOnlyBy(found));
      }
    }
  }

  private addCall(found: Found, isCertain: boolean, callers: Callers): void {
    // A call at the very end never comes back.
    if (endOf(found.instruction) >= found.body.extent.end) return;
    const call = remembered(this.calls, found.instruction.address, () => this.callAt(found) ?? 'unwatchable');
    if (call === 'unwatchable') callers.isWhole = false;
    else callers.calls.set(call, isCertain);
  }

  private isInStubs(address: bigint): boolean {
    return this.module.file.sections.some(
      ({ name, address: start, size }) => /^\.i?plt/.test(name) && holds({ start, end: start + size }, address),
    );
  }

  private stubOf({ address }: Decoded): bigint {
    const before = address - END_BRANCH_LENGTH;
    return this.module.pastEndBranch(before) === address ? before : address;
  }

  /** Whether the function has no other way out than this jump. */
  private leadsOnlyBy({ body, instruction }: Found): boolean {
    return body.instructions.every(
      (each) =>
        each === instruction ||
        (!['return', 'indirectJump'].includes(each.flow) &&
          (each.flow === 'call' || each.target === undefined || body.isInner(each.target))),
    );
  }

  /** The instruction that holds this byte, in code whose bounds the file gives. */
  private instructionOver(address: bigint): Found | undefined {
    const { code, symbols } = this.module;
    const body = Body.at(this.module, address);
    if (!body || body.obstacle !== undefined || this.module.isGo(address)) return undefined;
    const isBounded = code.frameAt(address) ?? symbols.at(body.extent.start).find(({ size }) => size > 0n);
    if (!isBounded && !this.isInStubs(address)) return undefined;
    const instruction = body.instructions[countUpTo(body.instructions, address, (each) => each.address) - 1];
    return address < endOf(instruction) && !body.isInThunk(instruction.address) ? { body, instruction } : undefined;
  }

  private shortBranchesTo(target: bigint): bigint[] {
    const { file } = this.module;
    const lowest = file.segmentAt(target)?.address ?? target;
    const from = target - SHORT_REACH > lowest ? target - SHORT_REACH : lowest;
    return shortBranchesIn(file.bytesAt(from, target + SHORT_REACH - from), 0)
      .filter(({ to }) => from + BigInt(to) === target)
      .map((branch) => from + BigInt(branch.from));
  }

  /** The calls and jumps that go to an address, or through a slot there. */
  private branchesTo(target: bigint): Found[] {
    return remembered(this.branches, target, () => {
      const isSlot = this.module.offsetTable().isSlot(target);
      const opcodes = [...this.references().branchesTo(target), ...(isSlot ? [] : this.shortBranchesTo(target))];
      return [...new Set(opcodes)].flatMap((opcode) => {
        const found = this.instructionOver(opcode);
        if (!found) return [];
        const { flow, target: named } = found.instruction;
        // The distance to the slot is the instruction's last four bytes.
        const usesSlot = ['call', 'indirectJump'].includes(flow) && endOf(found.instruction) === opcode + 6n;
        return (isSlot ? usesSlot && named === undefined : named === target) ? found : [];
      });
    });
  }

  private callAt({ body, instruction }: Found): Call | undefined {
    const { file, code } = this.module;
    const address = endOf(instruction);
    const bypasses = this.branchesTo(address).map((each) => each.instruction);
    const mayBeInTable = (): boolean => file.wordBits === 32 || this.far().anyInside(address - 1n, address + 1n);
    const tables = body.instructions.filter((each) => each.flow === 'indirectJump' && body.sourceOf(each).kind !== 'slot');
    if (tables.length > 0 && mayBeInTable()) bypasses.push(...tables);
    // A table that leads into a cold part is used by another body.
    const isCold = code.returnAddressOnTop(body.extent.start) === false;
    if (isCold && file.wordBits === 64 && bypasses.length === 0 && mayBeInTable()) return undefined;
    const isExcluded = ({ address: at, length }: Decoded): boolean =>
      uprobeExclusion(file.bytesAt(at, length), file.wordBits) !== undefined;
    return bypasses.some(isExcluded) ? undefined : { instruction, after: body.instructionAt(address), bypasses };
  }

  /** A byte of each likely branch: by the field that holds the pointer, or in the function that it is passed to. */
  private *likelyToReach(entries: Iterable<bigint>): Generator<bigint> {
    for (const entry of entries) {
      yield* this.references().likelyBranchesTo(entry);
      for (const load of this.references().loadsOf(entry)) {
        const instructions = this.instructionOver(load)?.body.instructions ?? [];
        const next = instructions.find(({ address, flow }) => address > load && flow !== 'next' && flow !== 'branch');
        const callee = next?.target === undefined ? undefined : Body.at(this.module, next.target);
        for (const { address, target, flow } of callee?.instructions ?? []) if (target === undefined && flow !== 'next') yield address;
      }
    }
  }

  /** The indirect call or tail call that holds this byte, unless it goes to an import. */
  private pointerBranchOver(address: bigint): Found | undefined {
    const found = this.isInStubs(address) ? undefined : this.instructionOver(address);
    if (!found) return undefined;
    const { body, instruction } = found;
    const isCall = instruction.flow === 'call' && instruction.target === undefined;
    if (!isCall && instruction.flow !== 'indirectJump') return undefined;
    const slot = body.slotOf(instruction);
    if (slot !== undefined && this.module.offsetTable().isSlot(slot)) return undefined;
    return isCall || body.mayBeTailCall(instruction) ? found : undefined;
  }

  /** The calls that lead on by the branches at these bytes, or by `others`. Undefined if there are too many. */
  private callsBy(branches: Iterable<bigint>, others = (): bigint[] => []): Call[] | undefined {
    const callers: Callers = { calls: new Map(), entries: new Set(), isWhole: true };
    for (const address of branches) {
      const { found } = remembered(this.pointerBranches, address, () => ({ found: this.pointerBranchOver(address) }));
      if (found?.instruction.flow === 'call') this.addCall(found, false, callers);
      else if (found) this.climb([], [found.body.extent.start], callers);
      if (callers.calls.size > MAX_POINTER_CALLS) return undefined;
    }
    this.climb([], others(), callers);
    return callers.calls.size > MAX_POINTER_CALLS ? undefined : [...callers.calls.keys()];
  }

  /** What a call by a pointer calls in code with retpolines: a thunk, or a function that ends in one. */
  private retpolines(): bigint[] {
    const named = [...this.module.symbols.names()].filter((name) => name.startsWith('__x86_indirect_thunk_'));
    const extern = named.flatMap((name) => this.module.symbols.exactly(name)).map(({ address }) => address);
    const written = this.references()
      .thunks()
      .filter((address) => flowOfThunkAt(this.module, address) === 'indirectJump')
      .flatMap((address) => {
        const found = this.instructionOver(address);
        if (!found) return [];
        return this.branchesTo(address).length > 0 ? address : found.body.extent.start;
      });
    return [...extern, ...written];
  }
}
