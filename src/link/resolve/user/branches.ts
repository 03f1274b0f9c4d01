// The calls and jumps of a file that lead to an address. Bytes that look like one count only if they are an instruction
// of a function whose bounds the file gives.
import { countUpTo, lazy, remembered } from '../../../support/base/collections';
import { Decoded, fallsThrough } from '../../../arch/x86/decode';
import { Body, endOf } from './body';
import { holds } from './code';
import { UserModule } from './module';
import { SHORT_REACH, shortBranchesIn } from './near-branches';
import { holdsStubs } from './plt';
import { References } from './references';

/** The opcode, the operand byte and the distance to the slot. */
const BY_SLOT_LENGTH = 6n;

/** An instruction, with the function that it is in. There is one such object for each instruction. */
export interface Found {
  readonly body: Body;
  readonly instruction: Decoded;
}

export function indexIn({ body, instruction }: Found): number {
  return countUpTo(body.instructions, instruction.address, ({ address }) => address) - 1;
}

export class Branches {
  readonly references = lazy(() => new References(this.module));
  private readonly found = new Map<bigint, Found>();
  private readonly byTarget = new Map<bigint, Found[]>();
  private readonly trusted = new Map<Body, boolean>();
  private readonly stubs;

  constructor(private readonly module: UserModule) {
    const sections = module.file.sections.filter(holdsStubs);
    this.stubs = sections.map(({ address, size }) => ({ start: address, end: address + size }));
  }

  isInStubs(address: bigint): boolean {
    return this.stubs.some((stubs) => holds(stubs, address));
  }

  /** The instruction that holds this byte. */
  over(address: bigint): Found | undefined {
    const body = this.module.isGo(address) ? undefined : Body.at(this.module, address);
    if (!body || !remembered(this.trusted, body, () => this.isTrusted(body))) return undefined;
    const instruction = body.instructions[countUpTo(body.instructions, address, (each) => each.address) - 1];
    if (address >= endOf(instruction) || body.isInThunk(instruction.address)) return undefined;
    return remembered(this.found, instruction.address, () => ({ body, instruction }));
  }

  /** The calls and jumps that go to an address, or through a slot of the offset table there. */
  to(target: bigint): readonly Found[] {
    return remembered(this.byTarget, target, () => {
      const isSlot = this.module.offsetTable().isSlot(target);
      const branches = new Set<Found>();
      for (const opcode of [...this.references().branchesTo(target), ...(isSlot ? [] : this.shortTo(target))]) {
        const found = this.over(opcode);
        if (!found) continue;
        const { flow, target: named } = found.instruction;
        const isIndirect = flow === 'indirectJump' || (flow === 'call' && named === undefined);
        const usesSlot = isIndirect && endOf(found.instruction) === opcode + BY_SLOT_LENGTH;
        if (isSlot ? usesSlot : named === target) branches.add(found);
      }
      return [...branches];
    });
  }

  /** Whether control may come to the instruction. Data among hand-written code can decode as a branch too. */
  isReached(found: Found): boolean {
    const { instructions, extent } = found.body;
    const last = indexIn(found);
    let first = last;
    while (first > 0 && fallsThrough(instructions[first - 1])) first--;
    return (
      first === 0 ||
      this.module.code.frameAt(extent.start)?.cie.hasLandingPads === true ||
      instructions.some(({ flow }, index) => flow === 'indirectJump' && (index < first || index > last)) ||
      instructions.slice(first, last + 1).some(({ address }) => this.to(address).length > 0)
    );
  }

  private isTrusted({ obstacle, extent: { start } }: Body): boolean {
    const { code, symbols } = this.module;
    const named = symbols.at(start);
    if (obstacle !== undefined || named.some(({ kind }) => kind === 'data')) return false;
    return (
      named.some(({ kind, size }) => kind === 'function' && size > 0n) ||
      code.frameAt(start) !== undefined ||
      this.isInStubs(start)
    );
  }

  private shortTo(target: bigint): bigint[] {
    const { file } = this.module;
    const lowest = file.segmentAt(target)?.address ?? target;
    const before = Math.min(SHORT_REACH, Number(target - lowest));
    const start = target - BigInt(before);
    return shortBranchesIn(file.bytesAt(start, before + SHORT_REACH), 0)
      .filter(({ to }) => to === before)
      .map(({ from }) => start + BigInt(from));
  }
}
