// Whether a stretch of a module's code can be replaced by a jump: control must enter it at its first byte alone.
import { remembered } from '../../../support/base/collections';
import { Tag } from '../../../binary/elf/dynamic';
import { Body, endOf } from './body';
import { holds, isCode } from './code';
import { UserModule } from './module';
import { Decoded, MAX_INSTRUCTION_LENGTH, paddingLength } from '../../../arch/x86/decode';
import { leaTargetsIn } from './far-entries';

export const JUMP_SIZE = 5n;

const SHORT_REACH = 130n;
const LARGEST_FUNCTION = 1n << 20n;
const LARGEST_IMAGE = 1n << 29n;
const ADDRESS_LIMIT = 1n << 32n;
const [TEXT_RELOCATIONS_TAG, TEXT_RELOCATIONS_FLAG] = [22, 4n];

const TOO_SHORT = 'the code there is too short for a jump';
const ENTERED = 'other code may jump into the bytes that a jump would take';

/** The instructions run one after the other. Padding may lie between the last and `end`. */
export interface Stretch {
  readonly instructions: readonly Decoded[];
  readonly start: bigint;
  readonly end: bigint;
}

function isShortBranch(opcode: number): boolean {
  return opcode >> 4 === 7 || opcode === 0xeb || (opcode >= 0xe0 && opcode <= 0xe3);
}

function leadsOn({ flow }: Decoded): boolean {
  return flow === 'next' || flow === 'branch';
}

/** Marks the targets of the body's branches by their offsets, as far past its end as a stretch can reach. */
function targetsIn({ extent: { start, end }, instructions }: Body): Uint8Array {
  const marks = new Uint8Array(Number(end - start + JUMP_SIZE) + MAX_INSTRUCTION_LENGTH);
  const limit = start + BigInt(marks.length);
  for (const { target } of instructions)
    if (target !== undefined && target >= start && target < limit) marks[Number(target - start)] = 1;
  return marks;
}

export class Stretches {
  private readonly targets = new WeakMap<readonly Decoded[], Uint8Array>();
  private readonly computing = new Map<Body, boolean>();

  constructor(private readonly module: UserModule) {}

  /** Why no code of the file can be replaced. */
  get obstacle(): string | undefined {
    const { file } = this.module;
    const dynamic = this.module.dynamic();
    if (dynamic.value(TEXT_RELOCATIONS_TAG) !== undefined || (dynamic.value(Tag.Flags) ?? 0n) & TEXT_RELOCATIONS_FLAG) {
      return "the loader changes the file's code";
    }
    if (file.section('__rseq_cs')) return 'the file has restartable sequences, which must run in their own place';
    const ends = file.loadable.map(({ address, fileSize }) => address + fileSize);
    const isHuge = ends.some((end) => end > ADDRESS_LIMIT || end - file.loadable[0].address > LARGEST_IMAGE);
    return isHuge ? 'the file is too large to be searched for jumps into its code' : undefined;
  }

  /** The function that holds the instruction, or why it can have no jump. */
  bodyAt(address: bigint): Body | string {
    const { code } = this.module;
    if (this.module.isGo(address)) return "Go's stacks may have no room for a call";
    if (code.frameAt(address)?.cie.isSignalFrame) return 'unwinders know a signal frame by these bytes';
    const extent = code.extentAt(address);
    const body = extent && extent.end - extent.start <= LARGEST_FUNCTION ? Body.at(this.module, address) : undefined;
    if (!body) return 'the bounds of its function are not known';
    return body.obstacle === undefined ? body : `its function cannot be followed: ${body.obstacle}`;
  }

  /** The shortest stretch over the body's instructions `first` to `last` with room for a jump, or why none has. */
  from(body: Body, first: number, last: number): Stretch | string {
    const all = body.instructions;
    const start = all[first].address;
    const instructions = [all[first]];
    let end = endOf(all[first]);
    for (let index = first + 1; index <= last || end - start < JUMP_SIZE; index++) {
      if (!leadsOn(all[index - 1]) || all.at(index)?.address !== end) break;
      instructions.push(all[index]);
      end = endOf(all[index]);
    }
    if (instructions.length <= last - first) return TOO_SHORT;
    if (end - start < JUMP_SIZE) {
      if (!this.isPadded(instructions[instructions.length - 1], start + JUMP_SIZE)) return TOO_SHORT;
      end = start + JUMP_SIZE;
    }
    const stretch = { instructions, start, end };
    return this.hazardIn(body, stretch) ?? stretch;
  }

  /** Whether control comes to instruction `last` of the body only from `first`, by those between them. */
  runsWhole(body: Body, first: number, last: number): boolean {
    const instructions = body.instructions.slice(first, last + 1);
    const [start, end] = [instructions[0].address, body.instructions[last].address + 1n];
    if (instructions.slice(1).some(({ address }, index) => address !== endOf(instructions[index]))) return false;
    // `FarEntries` does not know the tables of 32-bit code.
    const mayComputeJumps =
      this.module.file.wordBits === 32
        ? body.instructions.some(({ flow }) => flow === 'indirectJump')
        : remembered(this.computing, body, () => this.computesJumps(body));
    return !mayComputeJumps && this.hazardIn(body, { instructions, start, end }) === undefined;
  }

  private isPadded(last: Decoded, end: bigint): boolean {
    const { file } = this.module;
    if (!['return', 'jump', 'indirectJump'].includes(last.flow) || !isCode(file, end - 1n)) return false;
    const needed = Number(end - endOf(last));
    return paddingLength(file.bytesAt(endOf(last), needed + MAX_INSTRUCTION_LENGTH), needed) >= needed;
  }

  private hazardIn(body: Body, stretch: Stretch): string | undefined {
    const { start, end, instructions } = stretch;
    const { code, symbols } = this.module;
    const targets = remembered(this.targets, body.instructions, () => targetsIn(body));
    const last = Number(end - body.extent.start);
    for (let at = Number(start - body.extent.start) + 1; at < last; at++) if (targets[at]) return ENTERED;
    if (instructions.length === 1 && endOf(instructions[0]) === end) return undefined;

    const frame = code.frameAt(start);
    const isAnother = (address: bigint): boolean => ![frame, undefined].includes(code.frameAt(address));
    // gcc puts a nop before a landing pad that would otherwise be the first instruction of a cold part.
    const mayBeLandingPad =
      frame?.cie.hasLandingPads && frame.start === start && instructions[0].length === 1 && this.isNop(start);
    if (
      mayBeLandingPad ||
      isAnother(end - 1n) ||
      (symbols.above(start)?.address ?? end) < end ||
      instructions.slice(1).some(({ address }) => this.module.pastEndBranch(address) !== address) ||
      this.isEnteredByNeighbour(body, stretch) ||
      code.farEntries().anyInside(start, end)
    ) {
      return ENTERED;
    }
    return start !== body.extent.start && remembered(this.computing, body, () => this.computesJumps(body))
      ? 'its function jumps to addresses that it computes'
      : undefined;
  }

  private isNop(address: bigint): boolean {
    return paddingLength(this.module.file.bytesAt(address, 1), 1) > 0;
  }

  private isEnteredByNeighbour(own: Body, { start, end }: Stretch): boolean {
    const { file } = this.module;
    const lowest = file.segmentAt(start)?.address ?? start;
    const from = start - SHORT_REACH > lowest ? start - SHORT_REACH : lowest;
    const bytes = file.bytesAt(from, end + SHORT_REACH - from);
    const [low, high] = [Number(start - from), Number(end - from)];
    for (let at = 0; at + 1 < bytes.length; at++) {
      const target = at + 2 + ((bytes[at + 1] << 24) >> 24);
      if (target <= low || target >= high || !isShortBranch(bytes[at])) continue;
      const address = from + BigInt(at);
      if (holds(own.extent, address) || !isCode(file, address)) continue;
      const other = this.bodyAt(address);
      if (typeof other === 'string' || other.instructions.some((each) => each.target === from + BigInt(target)))
        return true;
    }
    return false;
  }

  /** A compiler's `switch` has a table that `FarEntries` reads. Other code adds to the address of one of its labels. */
  private computesJumps(body: Body): boolean {
    const jumps = body.instructions
      .filter(({ flow }) => flow === 'indirectJump')
      .map((each) => body.sourceOf(each).kind);
    if (jumps.every((kind) => kind === 'slot')) return false;
    const loaded = leaTargetsIn(this.module.code.bytesOf(body.extent), Number(body.extent.start));
    if (loaded.some((address) => holds(body.extent, BigInt(address)))) return true;
    return jumps.includes('offsets') && !loaded.some((address) => this.module.code.farEntries().isTable(address));
  }
}
