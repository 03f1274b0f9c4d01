// What a script's record prints, with what its handler has left for later: the names of addresses, and user stacks.
import { basename } from 'node:path';
import { WordBits, hex } from '../../support/base/words';
import { SourceLine } from '../../binary/dwarf/unit';
import { Backtrace, FrameFile, StackFrame } from '../record/backtrace';
import { Item, readItems } from '../record/items';
import { Output, wholeOutput } from '../record/printed';
import { kernelLineAt, kernelNameAt } from './kernel-symbols';
import { frameInProcess } from './live-process';
import { asBytes, mayReadLinesOf, scriptSymbolizer, sourceLineIn, withoutNewlines } from './script-symbols';
import { showBacktrace } from './show';
import { notedFrames, notedFunctionOffset } from './stack-frames';
import { symbolSettings } from './symbol-settings';
import { Symbolizer } from './symbolizer';
import { idInLogs } from './untrusted';

/**
 * As tapset/symbols.stpm writes them, and `portablePlaceholder`. A kind that ends in `call` or `caller` has a return
 * address. docs/internals/backtraces.md lists the kinds.
 */
const PLACEHOLDER =
  /<(modname|sym(?:name|data|call|frame|caller|file|line|fileline|(?:brief|short|source)(?:call)?)) (0x[\da-f]{1,16})(?: in (\d{1,9})| of ([\da-f]{1,128})(?: at ([!-=?-~]{1,12288}))?)?>/g;

interface Name {
  readonly module?: string;
  readonly symbol?: string;
  /** These two are the symbol's or, with none, the module's. */
  readonly offset?: bigint;
  readonly size?: bigint;
  source?(): SourceLine | undefined;
}

/** Takes names from the file of `--sym` too. Call it before the first record. */
export function nameFrom(file: string | undefined): void {
  symbolSettings.symbolFile = file;
}

const hexOf = (character: string): string => Buffer.from(character, 'latin1').toString('hex');
const isOfReturn = (wanted: string): boolean => /call(er)?$/.test(wanted);
const isOfTool = (wanted: string): boolean => wanted === 'symframe' || wanted === 'symcaller';
const isOnlyLine = (wanted: string): boolean => /^sym(file|line)/.test(wanted);

function kernelName(address: bigint): Name {
  const name = kernelNameAt(address);
  return name ? { ...name, module: name.module || 'kernel', source: () => kernelLineAt(address) } : {};
}

function nameOf(frame: StackFrame, names = scriptSymbolizer()): Name {
  if (frame.kind !== 'file') return frame.kind === 'symbol' ? frame : {};
  const { file, offset, isReturn } = frame;
  if (file.buildId === '') return { module: file.path };
  const source = (): SourceLine | undefined =>
    mayReadLinesOf(file.path) ? sourceLineIn(names.buildOf(file), isReturn ? offset - 1n : offset) : undefined;
  // The interrupted code above a signal handler may be at a function's first byte.
  const named = names.name(file, offset, isReturn) ?? names.name(file, offset, false);
  if (named) return { module: file.path, ...named, symbol: asBytes(named.symbol), source };
  const { low, size } = names.buildOf(file).range;
  return { module: file.path, source, ...(size > 0n && { offset: offset - low, size }) };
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
  const [at, isReturn] = [BigInt(address), isOfReturn(wanted)];
  if (isOfTool(wanted)) return functionNames(at, isReturn, Number(pid ?? 0));
  if (!idEnd) return pid ? userFrames(at, isReturn, Number(pid)).map((frame) => nameOf(frame)) : [kernelName(at)];
  const file = probed.find(({ buildId }) => buildId.endsWith(idEnd));
  return file
    ? [nameOf({ kind: 'file', file: { ...file, buildId: idInLogs(file.buildId) }, offset: at, isReturn })]
    : [];
}

function lineText(wanted: string, { file, line }: SourceLine): string {
  return wanted === 'symline' ? String(line) : asBytes(wanted === 'symfile' ? file : `${file}:${line}`);
}

/** The texts that tapset/symbols.stp makes at the hit, and those of the tools' frames. */
function textOf(wanted: string, address: string, { module, symbol, offset, size, source }: Name): string {
  if (wanted === 'modname') return module ?? '<unknown>';
  if (wanted === 'symname') return symbol ?? address;
  const line = isOnlyLine(wanted) || wanted.startsWith('symsource') ? source?.() : undefined;
  if (isOnlyLine(wanted)) return line ? lineText(wanted, line) : address;
  const [isBrief, isShort] = [wanted.startsWith('symbrief'), wanted.startsWith('symshort')];
  const hasSize = size !== undefined && !isBrief && !isShort && !isOfTool(wanted);
  const extent = `+${hex(offset ?? 0n)}${hasSize ? `/${hex(size)}` : ''}`;
  const file = isShort ? basename(module ?? '') : module;
  const at = line ? ` at ${lineText(wanted, line)}` : '';
  if (symbol !== undefined) return isBrief ? symbol + extent : `${symbol}${extent}${at} [${file}]`;
  return offset === undefined || isBrief || isOfTool(wanted) ? address : `${address} [${file}${extent}]${at}`;
}

function fillIn([wanted, address]: readonly string[], names: readonly Name[]): string {
  const texts = (names.length > 0 ? names : [{}]).map((name) => textOf(wanted, address, name));
  return withoutNewlines([...new Set(texts)].join(' or '));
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

/** For a frame with no symbol here, or a source line: a placeholder that a reader with the build's debug file can fill in. */
function portablePlaceholder([wanted, address]: readonly string[], frame: StackFrame): string | undefined {
  if (wanted === 'modname' || frame.kind !== 'file' || frame.file.buildId === '') return undefined;
  const wantsLine = isOnlyLine(wanted) || wanted.startsWith('symsource');
  if (!wantsLine && nameOf(frame).symbol !== undefined) return undefined;
  const { path, buildId } = frame.file;
  const file = `of ${buildId} at ${path.replace(/[^!-~]|[%>]/g, (each) => `%${hexOf(each)}`)}`;
  if (!isOfTool(wanted)) return `<${wanted} ${hex(frame.offset)} ${file}>`;
  const inFunction = notedFunctionOffset(BigInt(address), wanted === 'symcaller', path) ?? 0n;
  return `<symframe ${hex(frame.offset - inFunction)} ${file}>`;
}

/** For a log: fills in the placeholders that mean something only in their process or their boot, if they are known. */
export function withLocalNames(text: Buffer): Buffer {
  return replacing(text, (parts) => {
    const [wanted, address, pid, idEnd] = parts;
    if (idEnd) return undefined;
    const frames = pid ? userFrames(BigInt(address), isOfReturn(wanted), Number(pid)) : [];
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
  return file && nameOf({ kind: 'file', file, offset: BigInt(address), isReturn: isOfReturn(wanted) }, names);
}

/** A logged line of a stack, with no placeholder. A frame with no symbol is named by its address in its file. */
export function namedFrameLine(line: Buffer, names: Symbolizer): Buffer {
  return replacing(line, (parts) => {
    const name = loggedName(parts, names);
    const nameless = name && { module: name.module, symbol: parts[1] };
    return fillIn(parts, nameless ? [name.symbol === undefined ? nameless : name] : []);
  });
}

/** `readItems` for a log, with names for the addresses whose builds it tells. Those that no symbol covers stay. */
export function namedItemsOf(data: Buffer, wordBits: WordBits, names: Symbolizer): Item[] {
  const rewrite = (text: Buffer): Buffer =>
    replacing(text, (parts) => {
      const name = loggedName(parts, names);
      const known = parts[0] === 'modname' ? name : isOnlyLine(parts[0]) ? name?.source?.() : name?.symbol;
      return name && known !== undefined ? fillIn(parts, [name]) : undefined;
    });
  return (
    wholeOutput(data, rewrite)?.map((output) => ({ type: 'output', ...output })) ??
    readItems(data, wordBits).map((item) => (item.type === 'output' ? { ...item, bytes: rewrite(item.bytes) } : item))
  );
}

function userStack(backtrace: Backtrace): Output {
  const firstInUser = backtrace.frames.findIndex(({ kind }) => kind === 'file');
  const inUser = firstInUser < 0 ? [] : backtrace.frames.slice(firstInUser);
  const { frames, cut } = showBacktrace({ ...backtrace, frames: inUser }, scriptSymbolizer());
  const lines = frames.map(({ symbol, symbolOffset, module, offset, fileOffset, address, inlined = [] }, depth) => {
    const { size } = nameOf(inUser[depth]);
    const where = offset ?? fileOffset ?? address ?? symbolOffset;
    const names = [
      ...inlined.map((each) => `${each.symbol} (inlined)`),
      symbol === undefined ? where : `${symbol}+${symbolOffset}${size === undefined ? '' : `/${hex(size)}`}`,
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
