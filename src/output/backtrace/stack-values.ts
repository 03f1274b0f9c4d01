// Names the frames of the strings that `str ustack` has left in variables.
import { lazy } from '../../support/base/collections';
import { hex } from '../../support/base/words';
import { StackFrame } from '../record/backtrace';
import { nameOfMapping } from '../../support/system/process-files';
import { Mapping, mappingsOf, processIds } from '../../support/system/processes';
import { frameAmong } from './live-process';
import { ShownFrame, showFrame } from './show';
import { notedStack } from './stack-frames';
import { parseStack } from './stack-text';
import { Symbolizer } from './symbolizer';
import { ifReadable } from './untrusted';

/** `oneOf` stands for the names of an address at which different code has been. */
type StackValueFrame = ShownFrame & { readonly oneOf?: readonly ShownFrame[] };

export interface NamedFrames {
  readonly frames: readonly StackValueFrame[];
  /** Why there are no more; absent if the last is the outermost. */
  readonly cut?: string;
}

const symbolizer = lazy(() => new Symbolizer());

function holdsCode({ start, end, executable }: Mapping, address: bigint): boolean {
  return executable && address >= start && address < end;
}

/** Make a new one for each report: it caches the list of processes. */
export class StackNamer {
  /** The mappings of each process that runs the module now. */
  private readonly processes = lazy(() =>
    processIds()
      .map((pid) => ({ pid, mappings: ifReadable(() => mappingsOf(pid)) ?? [] }))
      .filter(({ mappings }) => mappings.some((mapping) => this.isModule(mapping))),
  );

  constructor(private readonly module: string) {}

  /** Undefined unless the text is a stack that starts in known code. */
  framesOf(text: Buffer): NamedFrames | undefined {
    const stack = parseStack(text.toString('latin1'));
    if (!stack) return undefined;
    const { addresses, cut } = stack;
    const noted = notedStack(addresses);
    const candidates = noted[0].length > 0 ? noted : this.liveStack(addresses);
    if (candidates[0].length === 0) return undefined;
    const named = candidates.map((frames, depth) => {
      const shown = frames.map((frame) => showFrame(frame, symbolizer()));
      if (shown.length === 1) return shown[0];
      return { address: hex(addresses[depth]), oneOf: shown.length > 0 ? shown : undefined };
    });
    return { frames: named, cut };
  }

  /** A module with no path is in the kernel, where any process may fire a probe, so every mapping counts. */
  private isModule(mapping: Mapping): boolean {
    return !this.module.startsWith('/') || nameOfMapping(mapping) === this.module;
  }

  /** Only the daemon has an inserted program's notes, so a command searches the live processes that map the module. */
  private liveStack(addresses: readonly bigint[]): StackFrame[][] {
    const isProbed = (mapping: Mapping): boolean => holdsCode(mapping, addresses[0]) && this.isModule(mapping);
    const owners = this.processes().filter(({ mappings }) => mappings.some(isProbed));
    return addresses.map((address, depth) => {
      const holders = owners.flatMap((owner) => {
        const holder = owner.mappings.find((mapping) => holdsCode(mapping, address));
        return holder ? [[`${holder.inode} ${holder.start - holder.fileOffset}`, owner] as const] : [];
      });
      return [...new Map(holders).values()].flatMap(({ pid, mappings }) => {
        const frame = frameAmong(mappings, address, pid);
        return frame ? [{ ...frame, isReturn: depth > 0 }] : [];
      });
    });
  }
}
