// The decoded instructions of one function, or of one part of a function.
import { countUpTo, remembered } from '../../../support/base/collections';
import { hex } from '../../../support/base/words';
import { Decoded, MAX_INSTRUCTION_LENGTH, decodeOne, sweep } from '../../../arch/x86/decode';
import { JumpSource, jumpSource, slotOf } from '../../../arch/x86/indirect-jump';
import { poppedByReturn } from '../../../arch/x86/thunks';
import { Tag } from '../../../binary/elf/dynamic';
import { Extent, holds } from './code';
import { DecodedHolder } from './decoded-cache';
import { UserModule } from './module';
import { flowOfThunkAt, thunkStartedBy } from './thunks';

/** How many instructions before an indirect jump are searched for the making of its target. */
const LOOK_BACK = 12;

/** By their starts, as numbers, which hash far faster than bigints do. */
const bodies = new WeakMap<UserModule, Map<number, Body[]>>();

export function endOf({ address, length }: Decoded): bigint {
  return address + BigInt(length);
}

export class Body {
  private readonly decoded: DecodedHolder = {};
  /** Why its returns cannot be found. */
  readonly obstacle?: string;
  private cursor = -1;
  /** The sweep has left out some bytes, so an instruction may not lead to the next one in `instructions`. */
  private hasGaps = false;
  /** The thunks that are written out in it. */
  private readonly thunks: Extent[] = [];
  private readonly calledThunks = new Set<bigint | undefined>();

  /** Undefined if the address is not in code. */
  static at(module: UserModule, address: bigint): Body | undefined {
    const extent = module.code.extentAt(address);
    if (!extent) return undefined;
    const byStart = remembered(bodies, module, () => new Map<number, Body[]>());
    const known = remembered(byStart, Number(extent.start), () => []);
    let body = known.find((each) => each.extent.start === extent.start && each.extent.end === extent.end);
    if (!body) known.push((body = new Body(module, extent)));
    return body;
  }

  private constructor(
    private readonly module: UserModule,
    readonly extent: Extent,
  ) {
    const invalid = this.instructions.find(({ flow }) => flow === 'invalid');
    const innerCalls = this.instructions.filter(
      // A call of the next instruction only reads the instruction pointer.
      (each) => each.flow === 'call' && each.target !== endOf(each) && this.isInner(each.target),
    );
    for (const call of innerCalls) {
      const thunk = thunkStartedBy(module, call);
      if (thunk) this.thunks.push({ start: call.address, end: call.address + BigInt(thunk.length) });
      else this.calledThunks.add(call.target);
    }
    const innerCall = innerCalls.find(
      ({ address, target }) => !this.thunks.some(({ start }) => start === address || start === target),
    );
    if (invalid) this.obstacle = `it holds data or an unknown instruction, at ${hex(invalid.address)}`;
    else if (innerCall) this.obstacle = `it calls into its own middle, at ${hex(innerCall.address)}`;
  }

  get instructions(): Decoded[] {
    return this.decoded.instructions ?? this.decode();
  }

  private decode(): Decoded[] {
    const { module, extent } = this;
    const instructions: Decoded[] = [];
    sweep(module.code.bytesOf(extent), extent.start, module.file.wordBits, (each) => {
      if (each.address < extent.end) instructions.push(each);
    });
    const last = instructions.at(-1);
    const bytes = instructions.reduce((sum, { length }) => sum + length, 0);
    this.hasGaps = !last || endOf(last) - extent.start !== BigInt(bytes);
    return module.code.decoded.fill(this.decoded, instructions);
  }

  /** Whether the address is in it, and not its start. */
  isInner(address: bigint | undefined): boolean {
    return address !== undefined && address !== this.extent.start && holds(this.extent, address);
  }

  private indexOf(address: bigint): number | undefined {
    const { instructions } = this;
    // Most callers ask for one instruction after the other.
    if (instructions.at(++this.cursor)?.address === address) return this.cursor;
    this.cursor = countUpTo(instructions, address, (each) => each.address) - 1;
    return instructions.at(this.cursor)?.address === address ? this.cursor : undefined;
  }

  /** A branch may lead past a prefix, to what is not one of `instructions`. */
  instructionAt(address: bigint): Decoded {
    const { file } = this.module;
    const index = this.indexOf(address);
    if (index !== undefined) return this.instructions[index];
    return decodeOne(file.bytesAt(address, MAX_INSTRUCTION_LENGTH), address, file.wordBits);
  }

  /** The instruction there, or a later one to which only instructions with the flow `next` lead. */
  endOfRun(address: bigint): Decoded {
    const { instructions } = this;
    if (this.hasGaps || this.indexOf(address) === undefined) return this.instructionAt(address);
    while (this.cursor + 1 < instructions.length && instructions[this.cursor].flow === 'next') this.cursor++;
    return instructions[this.cursor];
  }

  /** Whether the address is in a thunk, past its first instruction. */
  isInThunk(address: bigint): boolean {
    return this.thunks.some((thunk) => address !== thunk.start && holds(thunk, address));
  }

  /** Whether a retpoline starts there that serves an indirect call of this function. */
  isCalledThunk(address: bigint): boolean {
    return this.calledThunks.has(address);
  }

  /** The instruction; or if it starts a thunk or jumps to one, the `ret` or indirect jump that it stands for. */
  throughThunk(instruction: Decoded): Decoded {
    const { address, length, flow, target } = instruction;
    const leaves = flow === 'jump' && target !== undefined && !holds(this.extent, target);
    const starts = flow === 'call' && this.thunks.some(({ start }) => start === address);
    const meant = leaves
      ? flowOfThunkAt(this.module, target)
      : starts
        ? flowOfThunkAt(this.module, address)
        : undefined;
    if (meant === undefined) return instruction;
    const pop = meant === 'indirectJump' ? this.poppingReturnBefore(address) : undefined;
    return pop ? { ...pop, flow: 'return' } : { address, length, flow: meant };
  }

  /** As `CodeMap.returnAddressOnTop`. gcc's frame information is wrong from the first thunk in a function on. */
  returnAddressOnTop(address: bigint): boolean | undefined {
    const isPastThunk = this.thunks.length > 0 && address > this.thunks[0].start;
    return isPastThunk ? undefined : this.module.code.returnAddressOnTop(address);
  }

  mayBeTailCall(jump: Decoded): boolean {
    return this.returnAddressOnTop(jump.address) !== false && this.sourceOf(jump).kind !== 'offsets';
  }

  slotOf(branch: Decoded): bigint | undefined {
    const { file } = this.module;
    const offsetTable = this.module.dynamic().value(Tag.OffsetTable);
    return slotOf(file.bytesAt(branch.address, branch.length), endOf(branch), file.wordBits, offsetTable);
  }

  sourceOf(jump: Decoded): JumpSource {
    const { file } = this.module;
    if (this.instructionAt(jump.address).flow !== 'indirectJump') return { kind: 'unknown' };
    const index = this.indexOf(jump.address);
    const { address } = index === undefined ? jump : this.instructions[Math.max(0, index - LOOK_BACK)];
    return jumpSource(file.bytesAt(address, endOf(jump) - address), address, file.wordBits);
  }

  /** A `ret $n` by a thunk starts two instructions earlier, where it pops the return address. */
  private poppingReturnBefore(jump: bigint): Decoded | undefined {
    const { file } = this.module;
    const index = (this.indexOf(jump) ?? 0) - 2;
    if (file.wordBits === 64 || index < 0) return undefined;
    const pop = this.instructions[index];
    return pop.length === 1 && poppedByReturn(file.bytesAt(pop.address, jump - pop.address)) > 0 ? pop : undefined;
  }
}

/** The rarely run part that a compiler split off a function. */
interface ColdPart {
  readonly body: Body;
  /** It is sure to be this function's, and no other's. */
  readonly isCertain: boolean;
}

const SUFFIXES = ['.cold', '.cold.0', '.cold.1'];

/** With no name to go by: gcc writes the part's frame right after the function's, and ld puts the part lower. */
function unnamedPart({ symbols, code, file }: UserModule, start: bigint): bigint | undefined {
  const frame = code.frameAt(start);
  const next = frame && code.frameAfter(frame)?.start;
  if (next === undefined || next > start || symbols.at(next).length > 0) return undefined;
  return file.sections.some(({ name, address }) => address === next && name.startsWith('.plt')) ? undefined : next;
}

export function coldPartsOf(module: UserModule, { extent: { start } }: Body): ColdPart[] {
  const { symbols, code } = module;
  const found = symbols.at(start).flatMap(({ name }) => {
    // Static functions of one name have cold parts of one name.
    const isCertain = symbols.exactly(name).length === 1;
    return SUFFIXES.flatMap((suffix) => symbols.exactly(name + suffix)).map(({ address }) => ({ address, isCertain }));
  });
  const unnamed = unnamedPart(module, start);
  // No function starts with a frame on the stack.
  if (unnamed !== undefined) found.push({ address: unnamed, isCertain: code.returnAddressOnTop(unnamed) === false });
  return found.flatMap(({ address, isCertain }) => {
    const body = Body.at(module, address);
    return body ? [{ body, isCertain }] : [];
  });
}
