// Where a call needs sites, so that its return is seen and nothing else is taken for it. A call that `longjmp` or an
// exception has ended leaves its frame behind, so every other way to the return address must discard that frame.
import { remembered } from '../../../support/base/collections';
import { Decoded } from '../../../arch/x86/decode';
import { uprobeExclusion } from '../../../arch/x86/exclusions';
import { onlyComputes } from '../../../arch/x86/indirect-jump';
import { Body, coldPartsOf, endOf } from './body';
import { Branches, Found, indexIn } from './branches';
import { holds } from './code';
import { leaTargetsIn } from './far-entries';
import { UserModule } from './module';
import { isColdPart } from './symbol-index';

export interface WatchedCall {
  readonly call: Decoded;
  /** The instruction at the return address. */
  readonly after: Decoded;
  /** The jumps by which control comes there with no return, or the instructions just before them. */
  readonly bypasses: readonly Decoded[];
}

export class CallWatcher {
  private readonly computing = new Map<Body, boolean>();
  private readonly dispatches = new Map<Body, Found[]>();

  constructor(
    private readonly module: UserModule,
    private readonly branches: Branches,
  ) {}

  /** Undefined if the call cannot be watched safely. */
  watch(found: Found): WatchedCall | undefined {
    const { body, instruction: call } = found;
    const address = endOf(call);
    if (call.target === undefined && !this.branches.isReached(found)) return undefined;
    if (this.module.code.mayBeLandingPad(address)) return undefined;
    const byTable = this.tableJumpsTo(address, body);
    if (!byTable) return undefined;
    const bypasses = [];
    for (const jump of [...this.branches.to(address), ...byTable]) {
      const site = this.siteFor(jump);
      if (!site) return undefined;
      bypasses.push(site);
    }
    return { call, after: body.instructionAt(address), bypasses };
  }

  /** The indirect jumps that may lead to the address. Undefined if they are not known. */
  private tableJumpsTo(address: bigint, body: Body): Found[] | undefined {
    const { file, code, symbols } = this.module;
    const dispatches = (): Found[] => remembered(this.dispatches, body, () => this.dispatchesOf(body));
    // `FarEntries` does not know the tables of 32-bit code.
    if (file.wordBits === 32 || remembered(this.computing, body, () => this.takesOwnLabel(body))) return dispatches();
    if (!code.farEntries().isPointedTo(address)) return [];
    // A table that leads into a cold part is used by another body.
    const { start } = body.extent;
    return code.returnAddressOnTop(start) === false || symbols.at(start).some(isColdPart) ? undefined : dispatches();
  }

  private takesOwnLabel({ extent, instructions }: Body): boolean {
    if (!instructions.some(({ flow }) => flow === 'indirectJump')) return false;
    const loaded = leaTargetsIn(this.module.code.bytesOf(extent), Number(extent.start));
    return loaded.some((address) => holds(extent, BigInt(address)));
  }

  private dispatchesOf(main: Body): Found[] {
    return [main, ...coldPartsOf(this.module, main).map(({ body }) => body)].flatMap((body) =>
      body.instructions
        .filter((each) => each.flow === 'indirectJump' && body.sourceOf(each).kind !== 'slot')
        .flatMap(({ address }) => this.branches.over(address) ?? []),
    );
  }

  /** The kernel takes no uprobe on the `notrack` jump of a `switch`, so the instruction before it serves. */
  private siteFor(found: Found): Decoded | undefined {
    const { body, instruction: jump } = found;
    if (!this.branches.isReached(found)) return undefined;
    if (this.takesUprobe(jump)) return jump;
    const index = indexIn(found);
    const before = index > 0 && jump.flow === 'indirectJump' ? body.instructions[index - 1] : undefined;
    if (!before || this.branches.to(jump.address).length > 0 || !this.takesUprobe(before)) return undefined;
    return onlyComputes(this.bytesOf(before), this.module.file.wordBits) ? before : undefined;
  }

  private takesUprobe(instruction: Decoded): boolean {
    return uprobeExclusion(this.bytesOf(instruction), this.module.file.wordBits) === undefined;
  }

  private bytesOf({ address, length }: Decoded): Buffer {
    return this.module.file.bytesAt(address, length);
  }
}
