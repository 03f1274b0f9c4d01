// A backtrace as --decode and --follow show it.
import path from 'node:path';
import { printable } from '../../support/base/text';
import { hex } from '../../support/base/words';
import { Backtrace, BacktraceEnd, StackFrame } from '../record/backtrace';
import { InlinedFrame, Symbolizer } from './symbolizer';

const WHY_CUT: Readonly<Record<BacktraceEnd, string | undefined>> = {
  [BacktraceEnd.Complete]: undefined,
  [BacktraceEnd.Superseded]: 'only the last "log backtrace" of a hit gets the frames',
  [BacktraceEnd.NoRoom]: 'the record is full; raise logmax',
  [BacktraceEnd.StackNotCopied]: 'the caller is beyond the part of the stack that was copied',
  [BacktraceEnd.NoRules]: 'the last frame has no call-frame information in .eh_frame',
  [BacktraceEnd.BadRules]: 'the call-frame information of the last frame cannot be followed',
  [BacktraceEnd.FileUnreadable]: 'the file of the last frame was gone, changed or unreadable',
  [BacktraceEnd.NoFile]: 'the last frame is in code that no file holds',
  [BacktraceEnd.NotCode]: 'the next address is in no known code; the stack may be damaged',
  [BacktraceEnd.NoMemory]: 'the thread has no user stack that can be read',
};
const GAP = "the kernel's unwinder stopped early";

/** Addresses and offsets are in hexadecimal. */
export interface ShownFrame {
  readonly symbol?: string;
  readonly symbolOffset?: string;
  readonly file?: string;
  readonly line?: number;
  readonly module?: string;
  readonly buildId?: string;
  readonly offset?: string;
  readonly fileOffset?: string;
  readonly address?: string;
  readonly gap?: string;
  /** The Go functions that are inlined at the address, the innermost first. `line` is that of the outermost's call. */
  readonly inlined?: readonly InlinedFrame[];
}

export interface ShownBacktrace {
  readonly type: 'backtrace';
  readonly frames: readonly ShownFrame[];
  /** Why there are no more frames, unless the last is the outermost. */
  readonly cut?: string;
}

export function showFrame(frame: StackFrame, symbolizer: Symbolizer): ShownFrame {
  switch (frame.kind) {
    case 'gap':
      return { gap: GAP };
    case 'address':
      return { address: hex(frame.address) };
    case 'symbol':
      return { symbol: frame.symbol, symbolOffset: hex(frame.offset), module: frame.module || 'kernel' };
    case 'file': {
      const { file, offset, isReturn } = frame;
      const module = Buffer.from(file.path, 'latin1').toString();
      if (file.buildId === '') return { module, fileOffset: hex(offset) };
      const named = symbolizer.name(file, offset, isReturn);
      const symbol = named && { symbol: named.symbol, symbolOffset: hex(named.offset), ...named.source };
      return {
        ...symbol,
        module,
        buildId: file.buildId,
        offset: hex(offset),
        ...(named?.inlined && { inlined: named.inlined }),
      };
    }
  }
}

export function showBacktrace({ type, frames, end }: Backtrace, symbolizer: Symbolizer): ShownBacktrace {
  return { type, frames: frames.map((frame) => showFrame(frame, symbolizer)), cut: WHY_CUT[end] };
}

export function frameText(frame: ShownFrame): string {
  const { symbol, symbolOffset, file, line, module, buildId, offset, fileOffset, address } = frame;
  if (address !== undefined) return `?? at ${address}`;
  if (fileOffset !== undefined) return `?? in ${module} at file offset ${fileOffset}`;
  const where = offset === undefined ? module : `${module} at ${offset}`;
  if (symbol === undefined) return `?? in ${where}, build-id ${buildId}`;
  return `${symbol}+${symbolOffset} in ${where}${file === undefined ? '' : ` (${file}:${line})`}`;
}

function inlinedText({ symbol, file, line }: InlinedFrame): string {
  return `${symbol}, inlined${file === undefined ? '' : ` (${file}:${line})`}`;
}

export function frameLinesOf({ frames, cut }: ShownBacktrace): string[] {
  let number = 0;
  const lines = frames.flatMap((frame) => {
    if (frame.gap) return `... ${frame.gap}`;
    const texts = [...(frame.inlined ?? []).map(inlinedText), frameText(frame)];
    return texts.map((text) => `#${number++} ${printable(text)}`);
  });
  return cut === undefined ? lines : [...lines, `cut short: ${cut}`];
}

/** What `briefFrame` gives for an address in a file that no symbol covers. */
export const NAMELESS_PLACE = /\[[^[\]]{1,255}\+0x[\da-f]+\]/g;

/** As %S shows it. */
export function briefFrame(frame: StackFrame, symbolizer: Symbolizer): string {
  const shown = showFrame(frame, symbolizer);
  const { symbol, symbolOffset, file, line, module = '', offset, fileOffset, address, gap } = shown;
  if (symbol === undefined) return gap ? '...' : (address ?? `[${path.basename(module)}+${offset ?? fileOffset}]`);
  const name = symbolOffset === '0x0' ? symbol : `${symbol}+${symbolOffset}`;
  return file === undefined ? name : `${name} (${path.basename(file)}:${line})`;
}

/** As %B shows it. */
export function briefBacktrace({ frames, end }: Backtrace, symbolizer: Symbolizer): string {
  const inlinedAt = (frame: StackFrame): string[] =>
    showFrame(frame, symbolizer).inlined?.map(({ symbol }) => symbol) ?? [];
  const shown = frames.flatMap((frame) => [...inlinedAt(frame), briefFrame(frame, symbolizer)]);
  return [...shown, ...(end === BacktraceEnd.Complete ? [] : ['...'])].join(' < ');
}
