// What a script's record prints, with what its handler could not work out: the names of addresses, and user stacks.
import { lazy } from '../../support/base/collections';
import { UserError } from '../../support/base/errors';
import { WordBits, hex } from '../../support/base/words';
import { Backtrace, FrameFile, StackFrame } from '../record/backtrace';
import { Item, readItems } from '../record/items';
import { Output, wholeOutput } from '../record/printed';
import { frameAt } from './kernel-frames';
import { frameInProcess } from './live-process';
import { showBacktrace } from './show';
import { notedFrames, notedFunctionOffset } from './stack-frames';
import { Symbolizer } from './symbolizer';
import { idInLogs } from './untrusted';

/** As tapset/symbols.stp writes them, and `portablePlaceholder`. */
const PLACEHOLDER =
  /<(symname|symdata|symcall|modname|symframe|symcaller) (0x[\da-f]{1,16})(?: in (\d{1,9})| of ([\da-f]{1,128})(?: at ([!-=?-~]{1,12288}))?)?>/g;

interface Name {
  readonly module?: string;
  readonly symbol?: string;
  readonly offset?: bigint;
}

let symbolFile: string | undefined;

const symbolizer = lazy(() => {
  try {
    return new Symbolizer({ symbolFile });
  } catch (error) {
    // A build also takes the output of nm, which does not say whose symbols it has.
    if (error instanceof UserError) return new Symbolizer();
    throw error;
  }
});

/** Takes names from the file of `--sym` too. Call it before the first record. */
export function nameFrom(file: string | undefined): void {
  symbolFile = file;
}

const hexOf = (character: string): string => Buffer.from(character, 'latin1').toString('hex');

function kernelName(address: bigint): Name {
  const frame = frameAt(address, false);
  return frame.kind === 'symbol' ? { ...frame, module: frame.module || 'kernel' } : {};
}

function nameOf(frame: StackFrame, names = symbolizer()): Name {
  if (frame.kind !== 'file') return frame.kind === 'symbol' ? frame : {};
  const { file, offset, isReturn } = frame;
  // The interrupted code above a signal handler may be at a function's first byte.
  const named = names.name(file, offset, isReturn) ?? names.name(file, offset, false);
  return { module: file.path, ...(named && { ...named, symbol: Buffer.from(named.symbol).toString('latin1') }) };
}

/** Falls back on the notes of any process, since a forked child shares its parent's code. The pid 0 means any. */
function userFrames(address: bigint, isReturn: boolean, pid: number): StackFrame[] {
  const own = notedFrames(address, isReturn, pid);
  if (own.length > 0) return own;
  const live = pid === 0 ? undefined : frameInProcess(address, pid);
  return live ? [{ ...live, isReturn }] : notedFrames(address, isReturn);
}

/** Without a symbol, a function's address in its file is its name. That is the same in every process and on every machine. */
function functionNames(address: bigint, isReturn: boolean, pid: number): Name[] {
  return userFrames(address, isReturn, pid).map((frame) => {
    const name = nameOf(frame);
    if (name.symbol !== undefined || frame.kind !== 'file') return name;
    const offset = notedFunctionOffset(address, isReturn, frame.file.path) ?? 0n;
    return { ...name, symbol: hex(frame.offset - offset), offset };
  });
}

function namesOf(probed: readonly FrameFile[], [wanted, address, pid, idEnd]: readonly string[]): Name[] {
  const [at, isReturn] = [BigInt(address), wanted === 'symcall'];
  if (wanted === 'symframe' || wanted === 'symcaller')
    return functionNames(at, wanted === 'symcaller', Number(pid ?? 0));
  if (!idEnd) return pid ? userFrames(at, isReturn, Number(pid)).map((frame) => nameOf(frame)) : [kernelName(at)];
  const file = probed.find(({ buildId }) => buildId.endsWith(idEnd));
  return file
    ? [nameOf({ kind: 'file', file: { ...file, buildId: idInLogs(file.buildId) }, offset: at, isReturn })]
    : [];
}

function fillIn([wanted, address]: readonly string[], names: readonly Name[]): string {
  const textOf = ({ module, symbol, offset = 0n }: Name): string => {
    if (wanted === 'modname') return module ?? '<unknown>';
    if (symbol === undefined) return address;
    return wanted === 'symname' ? symbol : `${symbol}+${hex(offset)} [${module}]`;
  };
  // A probed process chooses its symbols and paths, and must not start a line with them.
  return ([...new Set(names.map(textOf))].join(' or ') || textOf({})).replace(/[\n\r]/g, (each) => `\\x${hexOf(each)}`);
}

/** A placeholder stays if `lookUp` gives undefined for its parts. */
function replacing(text: Buffer, lookUp: (parts: readonly string[]) => string | undefined): Buffer {
  if (!text.includes('<')) return text;
  const filled = text.toString('latin1').replace(PLACEHOLDER, (whole, ...parts: string[]) => lookUp(parts) ?? whole);
  return Buffer.from(filled, 'latin1');
}

function withNames(text: Buffer, probed: readonly FrameFile[]): Buffer {
  return replacing(text, (parts) => fillIn(parts, namesOf(probed, parts)));
}

/** For a frame with no symbol here: a placeholder that a reader with the build's debug file can fill in. */
function portablePlaceholder([wanted, address]: readonly string[], frame: StackFrame): string | undefined {
  if (wanted === 'modname' || frame.kind !== 'file' || frame.file.buildId === '') return undefined;
  if (nameOf(frame).symbol !== undefined) return undefined;
  const { path, buildId } = frame.file;
  const file = `of ${buildId} at ${path.replace(/[^!-~]|[%>]/g, (each) => `%${hexOf(each)}`)}`;
  if (!wanted.match(/^sym(frame|caller)$/)) return `<${wanted} ${hex(frame.offset)} ${file}>`;
  const inFunction = notedFunctionOffset(BigInt(address), wanted === 'symcaller', path) ?? 0n;
  return `<symframe ${hex(frame.offset - inFunction)} ${file}>`;
}

/** For a log: fills in the placeholders that mean something only in their process or their boot, if they are known. */
export function withLocalNames(text: Buffer): Buffer {
  return replacing(text, (parts) => {
    const [wanted, address, pid, idEnd] = parts;
    if (idEnd) return undefined;
    const frames = pid ? userFrames(BigInt(address), wanted.startsWith('symcall'), Number(pid)) : [];
    const portable = frames.length === 1 && portablePlaceholder(parts, frames[0]);
    if (portable) return portable;
    const names = namesOf([], parts);
    return names.some(({ module }) => module !== undefined) ? fillIn(parts, names) : undefined;
  });
}

/** Undefined unless the placeholder says which build its address is in, and that build's path is known. */
function loggedName([wanted, address, , buildId, path]: readonly string[], names: Symbolizer): Name | undefined {
  if (!buildId) return undefined;
  const unescaped = path?.replace(/%([\da-f]{2})/g, (_, digits) => String.fromCharCode(parseInt(digits, 16)));
  const file = path ? { path: unescaped, buildId } : names.fileEndingWith(buildId);
  return file && nameOf({ kind: 'file', file, offset: BigInt(address), isReturn: wanted === 'symcall' }, names);
}

/** A logged line of a stack, with no placeholder. A frame with no symbol is named by its address in its file. */
export function namedFrameLine(line: Buffer, names: Symbolizer): Buffer {
  return replacing(line, (parts) => {
    const name = loggedName(parts, names);
    return fillIn(parts, name ? [{ symbol: parts[1], ...name }] : []);
  });
}

/** `readItems` for a log, with names for the addresses whose builds it tells. Those that no symbol covers stay. */
export function namedItemsOf(data: Buffer, wordBits: WordBits, names: Symbolizer): Item[] {
  const rewrite = (text: Buffer): Buffer =>
    replacing(text, (parts) => {
      const name = loggedName(parts, names);
      return name && (name.symbol !== undefined || parts[0] === 'modname') ? fillIn(parts, [name]) : undefined;
    });
  return (
    wholeOutput(data, rewrite)?.map((output) => ({ type: 'output', ...output })) ??
    readItems(data, wordBits).map((item) => (item.type === 'output' ? { ...item, bytes: rewrite(item.bytes) } : item))
  );
}

function userStack(backtrace: Backtrace): Output {
  const firstInUser = backtrace.frames.findIndex(({ kind }) => kind === 'file');
  const inUser = firstInUser < 0 ? [] : backtrace.frames.slice(firstInUser);
  const { frames, cut } = showBacktrace({ ...backtrace, frames: inUser }, symbolizer());
  const lines = frames.map(({ symbol, symbolOffset, module, offset, fileOffset, address, inlined = [] }) => {
    const where = offset ?? fileOffset ?? address ?? symbolOffset;
    const names = [
      ...inlined.map((each) => `${each.symbol} (inlined)`),
      symbol === undefined ? where : `${symbol}+${symbolOffset}`,
    ];
    return names.map((name) => ` ${where} : ${name} [${module ?? '<unknown>'}]\n`).join('');
  });
  return { stream: 'output', bytes: Buffer.from(lines.join('') + (cut === undefined ? '' : ` (cut short: ${cut})\n`)) };
}

/** Only for a script that uses symbols or backtraces: another's output may happen to look like a placeholder. */
export function namedOutputOf(data: Buffer, wordBits: WordBits = 64, probed: readonly FrameFile[] = []): Output[] {
  return (
    wholeOutput(data, (text) => withNames(text, probed)) ??
    readItems(data, wordBits).flatMap((item) => {
      if (item.type === 'backtrace') return userStack(item);
      return item.type === 'output' ? { stream: item.stream, bytes: withNames(item.bytes, probed) } : [];
    })
  );
}
