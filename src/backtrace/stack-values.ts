// Names the frames of the strings that `str ustack` has left in variables.
import { lazy } from '../base/collections';
import { hex } from '../base/words';
import { StackFrame } from '../record/backtrace';
import { nameOfMapping } from '../system/process-files';
import { Mapping, mappingsOf, processIds } from '../system/processes';
import { frameAmong } from './live-process';
import { ShownFrame, showFrame } from './show';
import { notedStack } from './stack-frames';
import { Symbolizer } from './symbolizer';
import { ifReadable } from './untrusted';

const STACK_TEXT = /^0x[\da-f]{1,16}(?: 0x[\da-f]{1,16})*$/;

/** `oneOf` stands for the names of an address at which different code has been. */
export type StackValueFrame = ShownFrame & { readonly oneOf?: readonly ShownFrame[] };

const symbolizer = lazy(() => new Symbolizer());

function holdsCode({ start, end, executable }: Mapping, address: bigint): boolean {
  return executable && address >= start && address < end;
}

/** It serves one report, since processes come and go. */
export class StackNamer {
  /** The mappings of each process that runs the module now. */
  private readonly processes = lazy(() =>
    processIds()
      .map((pid) => ({ pid, mappings: ifReadable(() => mappingsOf(pid)) ?? [] }))
      .filter(({ mappings }) => mappings.some((mapping) => this.isModule(mapping))),
  );

  constructor(private readonly module: string) {}

  /** Undefined unless the text is a stack that starts in known code. */
  framesOf(text: Buffer): StackValueFrame[] | undefined {
    const words = text.toString('latin1');
    if (!STACK_TEXT.test(words)) return undefined;
    const addresses = words.split(' ').map(BigInt);
    const noted = notedStack(addresses);
    const candidates = noted[0].length > 0 ? noted : this.liveStack(addresses);
    if (candidates[0].length === 0) return undefined;
    return candidates.map((frames, depth) => {
      const shown = frames.map((frame) => showFrame(frame, symbolizer()));
      if (shown.length === 1) return shown[0];
      return { address: hex(addresses[depth]), oneOf: shown.length > 0 ? shown : undefined };
    });
  }

  private isModule(mapping: Mapping): boolean {
    return nameOfMapping(mapping) === this.module;
  }

  /** The kernel engine notes no mappings, so the stack is looked for in the processes that have the module there. */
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
