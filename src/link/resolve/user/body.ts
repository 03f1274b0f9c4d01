// The decoded instructions of one function, or of one part of a function.
import { countUpTo, remembered } from '../../../support/base/collections';
import { hex } from '../../../support/base/words';
import { Decoded, MAX_INSTRUCTION_LENGTH, decodeOne, sweep } from '../../../arch/x86/decode';
import { JumpSource, jumpSource } from '../../../arch/x86/indirect-jump';
import { Extent, holds } from './code';
import { DecodedHolder } from './decoded-cache';
import { UserModule } from './module';

/** How many instructions before an indirect jump are searched for the making of its target. */
const LOOK_BACK = 12;

const bodies = new WeakMap<UserModule, Map<string, Body>>();

export function endOf({ address, length }: Decoded): bigint {
  return address + BigInt(length);
}

export class Body {
  private readonly decoded: DecodedHolder = {};
  /** Why its returns cannot be found. */
  readonly obstacle?: string;
  private cursor = -1;

  /** Undefined if the address is not in code. */
  static at(module: UserModule, address: bigint): Body | undefined {
    const extent = module.code.extentAt(address);
    const known = remembered(bodies, module, () => new Map<string, Body>());
    return extent && remembered(known, `${extent.start} ${extent.end}`, () => new Body(module, extent));
  }

  private constructor(
    private readonly module: UserModule,
    readonly extent: Extent,
  ) {
    const invalid = this.instructions.find(({ flow }) => flow === 'invalid');
    // A call of the next instruction only reads the instruction pointer.
    const innerCall = this.instructions.find(
      (each) => each.flow === 'call' && each.target !== endOf(each) && this.isInner(each.target),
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

  sourceOf(jump: Decoded): JumpSource {
    const { file } = this.module;
    const index = this.indexOf(jump.address);
    const { address } = index === undefined ? jump : this.instructions[Math.max(0, index - LOOK_BACK)];
    return jumpSource(file.bytesAt(address, endOf(jump) - address), address, file.wordBits);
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
