// What a script's record prints, with what its handler could not work out: the names of addresses, and user stacks.
import { lazy } from '../base/collections';
import { WordBits, hex } from '../base/words';
import { Backtrace } from '../record/backtrace';
import { readItems } from '../record/items';
import { Output, wholeOutput } from '../record/printed';
import { frameAt } from './kernel-frames';
import { frameInProcess } from './live-process';
import { showBacktrace } from './show';
import { Symbolizer } from './symbolizer';

/** As tapset/symbols.stp writes them. */
const PLACEHOLDER = /<(symname|symdata|modname) (0x[\da-f]{1,16})(?: in (\d{1,9}))?>/g;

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

function userName(address: bigint, pid: number): Name {
  const frame = frameInProcess(address, pid);
  const named = frame && symbolizer().name(frame.file, frame.offset, false);
  return { module: frame?.file.path, ...(named && { ...named, symbol: Buffer.from(named.symbol).toString('latin1') }) };
}

function fillIn(_whole: string, wanted: string, address: string, pid: string | undefined): string {
  const { module, symbol, offset = 0n } = pid ? userName(BigInt(address), Number(pid)) : kernelName(BigInt(address));
  if (wanted === 'modname') return module ?? '<unknown>';
  if (symbol === undefined) return address;
  return wanted === 'symname' ? symbol : `${symbol}+${hex(offset)} [${module}]`;
}

function withNames(text: Buffer): Buffer {
  return text.includes('<') ? Buffer.from(text.toString('latin1').replace(PLACEHOLDER, fillIn), 'latin1') : text;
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
export function namedOutputOf(data: Buffer, wordBits: WordBits = 64): Output[] {
  return (
    wholeOutput(data, withNames) ??
    readItems(data, wordBits).flatMap((item) => {
      if (item.type === 'backtrace') return userStack(item);
      return item.type === 'output' ? { stream: item.stream, bytes: withNames(item.bytes) } : [];
    })
  );
}
