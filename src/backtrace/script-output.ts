// What a script's record prints, with what its handler could not work out: the names of addresses, and user stacks.
import fs from 'node:fs';
import { lazy } from '../base/collections';
import { WordBits, hex } from '../base/words';
import { Backtrace } from '../record/backtrace';
import { readItems } from '../record/items';
import { Output, wholeOutput } from '../record/printed';
import { Mapping, mappingsOf } from '../system/processes';
import { BoundedCache } from './cache';
import { CodeFile } from './code-file';
import { frameAt } from './kernel-frames';
import { showBacktrace } from './show';
import { Symbolizer } from './symbolizer';
import { ifReadable, withUntrustedFile } from './untrusted';

/** As tapset/symbols.stp writes them. */
const PLACEHOLDER = /<(symname|symdata|modname) (0x[\da-f]{1,16})(?: in (\d{1,9}))?>/g;

interface Name {
  readonly module?: string;
  readonly symbol?: string;
  readonly offset?: bigint;
}

const symbolizer = lazy(() => new Symbolizer());
const files = new BoundedCache<string, CodeFile>(64);
/** The last that was seen of each process, which may have ended by the time that it is asked about again. */
const maps = new BoundedCache<number, { mappings: Mapping[] }>(1024);

function kernelName(address: bigint): Name {
  const frame = frameAt(address, false);
  return frame.kind === 'symbol' ? { ...frame, module: frame.module || 'kernel' } : {};
}

function mappingAt(address: bigint, pid: number): Mapping | undefined {
  const last = maps.get(pid, () => ({ mappings: [] as Mapping[] }));
  const now = ifReadable(() => mappingsOf(pid));
  if (now?.length) last.mappings = now;
  return last.mappings.find(({ start, end, inode }) => address >= start && address < end && inode !== 0n);
}

function userName(address: bigint, pid: number): Name {
  const mapping = mappingAt(address, pid);
  if (!mapping) return {};
  const { start, fileOffset, inode, path } = mapping;
  const isMapped = ({ ino }: fs.BigIntStats): boolean => BigInt.asUintN(32, ino ^ inode) === 0n;
  const code = files.get(`${inode} ${path}`, () => withUntrustedFile(path, isMapped, (file) => new CodeFile(file)));
  const linked = code?.addressOf(address - start + fileOffset);
  const named = code && linked !== undefined && symbolizer().name({ path, buildId: code.buildId }, linked, false);
  return { module: path, ...(named && { ...named, symbol: Buffer.from(named.symbol).toString('latin1') }) };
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
