// What a script's record prints, with what its handler could not work out: the names of addresses, and user stacks.
import { lazy } from '../base/collections';
import { WordBits, hex } from '../base/words';
import { Backtrace, FrameFile } from '../record/backtrace';
import { readItems } from '../record/items';
import { Output, wholeOutput } from '../record/printed';
import { frameAt } from './kernel-frames';
import { frameInProcess } from './live-process';
import { showBacktrace } from './show';
import { Symbolizer } from './symbolizer';

/** As tapset/symbols.stp writes them. */
const PLACEHOLDER = /<(symname|symdata|modname) (0x[\da-f]{1,16})(?: in (\d{1,9})| of ([\da-f]{1,40}))?>/g;

interface Name {
  readonly module?: string;
  readonly symbol?: string;
  readonly offset?: bigint;
}

const symbolizer = lazy(() => new Symbolizer());

function kernelName(address: bigint): Name {
  const frame = frameAt(address, false);
  return frame.kind === 'symbol' ? { ...frame, module: frame.module || 'kernel' } : {};
}

function linkedName(address: bigint, file: FrameFile | undefined): Name {
  const named = file && symbolizer().name(file, address, false);
  return { module: file?.path, ...(named && { ...named, symbol: Buffer.from(named.symbol).toString('latin1') }) };
}

function userName(address: bigint, pid: number): Name {
  const frame = frameInProcess(address, pid);
  return frame ? linkedName(frame.offset, frame.file) : {};
}

function fillIn(probed: readonly FrameFile[], [wanted, address, pid, idEnd]: readonly string[]): string {
  const at = BigInt(address);
  const file = idEnd ? probed.find(({ buildId }) => buildId.endsWith(idEnd)) : undefined;
  const name = idEnd ? linkedName(at, file) : pid ? userName(at, Number(pid)) : kernelName(at);
  const { module, symbol, offset = 0n } = name;
  if (wanted === 'modname') return module ?? '<unknown>';
  if (symbol === undefined) return address;
  return wanted === 'symname' ? symbol : `${symbol}+${hex(offset)} [${module}]`;
}

function withNames(text: Buffer, probed: readonly FrameFile[]): Buffer {
  if (!text.includes('<')) return text;
  const filled = text.toString('latin1').replace(PLACEHOLDER, (_, ...parts: string[]) => fillIn(probed, parts));
  return Buffer.from(filled, 'latin1');
}

function userStack(backtrace: Backtrace): Output {
  const firstInUser = backtrace.frames.findIndex(({ kind }) => kind === 'file');
  const inUser = firstInUser < 0 ? [] : backtrace.frames.slice(firstInUser);
  const { frames, cut } = showBacktrace({ ...backtrace, frames: inUser }, symbolizer());
  const lines = frames.map(({ symbol, symbolOffset, module, offset, fileOffset, address }) => {
    const place = offset ?? fileOffset ?? address ?? symbolOffset;
    return ` ${place} : ${symbol === undefined ? place : `${symbol}+${symbolOffset}`} [${module ?? '<unknown>'}]\n`;
  });
  return { stream: 'output', bytes: Buffer.from(lines.join('') + (cut === undefined ? '' : ` (cut short: ${cut})\n`)) };
}

/** For a script that uses symbols or backtraces. Any other's output is left as it is, whatever it looks like. */
export function namedOutputOf(data: Buffer, wordBits: WordBits = 64, probed: readonly FrameFile[] = []): Output[] {
  return (
    wholeOutput(data, (text) => withNames(text, probed)) ??
    readItems(data, wordBits).flatMap((item) => {
      if (item.type === 'backtrace') return userStack(item);
      return item.type === 'output' ? { stream: item.stream, bytes: withNames(item.bytes, probed) } : [];
    })
  );
}
