// What a script learns of an address in a program: the answers of `str usymbol`.
import { lazy } from '../../support/base/collections';
import { UserError } from '../../support/base/errors';
import { SourceLine } from '../../binary/dwarf/unit';
import { demangle } from '../../binary/elf/demangle';
import { NoSymbol, SymbolAnswer, SymbolPart, USER_QUERY, extentOf } from '../../model/plan/symbols';
import { ByteString } from '../../model/program/data';
import { Build } from './build';
import { loadedRange } from './code-file';
import { kernelAnswer } from './kernel-symbols';
import { MappedFile, fileOf } from './mapped-files';
import { Mapping } from './snapshot';
import { notedMappings } from './stack-frames';
import { symbolSettings } from './symbol-settings';
import { Symbolizer } from './symbolizer';
import { ifReadable } from './untrusted';

export const scriptSymbolizer = lazy(() => {
  try {
    return new Symbolizer({ symbolFile: symbolSettings.symbolFile });
  } catch (error) {
    // A build also takes the output of nm, which does not say whose symbols it has.
    if (error instanceof UserError) return new Symbolizer();
    throw error;
  }
});

export const mayReadLinesOf = (path: ByteString): boolean =>
  symbolSettings.linesOnlyOf?.includes(Buffer.from(path, 'latin1').toString()) ?? true;

/** A probed process chooses its symbols and paths, and must not start a line with them. */
export function withoutNewlines(text: ByteString): ByteString {
  return text.replaceAll('\n', '\\x0a').replaceAll('\r', '\\x0d');
}

export const asBytes = (text: string): ByteString => withoutNewlines(Buffer.from(text).toString('latin1'));
export const symbolText = (name: string): ByteString => asBytes(demangle(name) ?? name);

export function buildOf({ code, path, symbols }: MappedFile): Build {
  if (symbols) return new Build([{ path, symbols, sections: [], segments: code.extent }]);
  return scriptSymbolizer().buildOf({ path, buildId: code.buildId });
}

export function sourceLineIn(build: Build, address: bigint): SourceLine | undefined {
  const inGo = (): SourceLine | undefined => build.goCallsAt(address).at(0);
  return (build.hasLines ? ifReadable(() => build.lineAt(address)) : undefined) ?? inGo();
}

export const absenceIn = (build: Build): bigint => (build.isStripped ? NoSymbol.Stripped : NoSymbol.Absent);

const nothing = (extent: bigint): SymbolAnswer => ({ text: '', extent });

function answerInFile(file: MappedFile, address: bigint, part: number): SymbolAnswer {
  if (part === SymbolPart.Module) {
    const { low, size } = loadedRange(file.code.extent);
    return { text: withoutNewlines(file.path), extent: extentOf(address - low, size) };
  }
  if (part === SymbolPart.Line) {
    if (!file.symbols && !mayReadLinesOf(file.path)) return nothing(NoSymbol.Unread);
    const source = sourceLineIn(buildOf(file), address);
    return source
      ? { text: asBytes(source.file), extent: extentOf(0n, BigInt(source.line)) }
      : nothing(NoSymbol.Absent);
  }
  const build = buildOf(file);
  const symbol = build.holding(address);
  if (!symbol) return nothing(absenceIn(build));
  return { text: symbolText(symbol.name), extent: extentOf(address - symbol.address, symbol.size) };
}

function answerInMapping(mapping: Mapping, pid: number, address: bigint, part: number): SymbolAnswer {
  const file = fileOf(mapping, pid);
  if (!file) return nothing(NoSymbol.Unread);
  const linked = file.code.loadedAddressOf(address - mapping.start + mapping.member('offset'));
  return linked === undefined ? nothing(NoSymbol.InNoFile) : answerInFile(file, linked, part);
}

/** The host unit has no process. An address means what it did in all the processes that the probes have seen it in. */
function answerForAnyProcess(address: bigint, part: number): SymbolAnswer {
  if (address === 0n) return nothing(NoSymbol.InNoFile);
  const answers = notedMappings(address).map(({ mapping, pid }) => answerInMapping(mapping, pid, address, part));
  const first = answers.at(0);
  const isAgreed = answers.every(({ text, extent }) => text === first?.text && extent === first.extent);
  return first && isAgreed ? first : nothing(NoSymbol.Unread);
}

/** `where` has the mapping that holds a user address, unless the host unit asks. */
export function answerQuery(address: bigint, query: number, where?: { mapping: Mapping; pid: number }): SymbolAnswer {
  const part = query & ~USER_QUERY;
  const answer = (): SymbolAnswer => {
    if (query === part) return kernelAnswer(address, part);
    return where ? answerInMapping(where.mapping, where.pid, address, part) : answerForAnyProcess(address, part);
  };
  return ifReadable(answer) ?? nothing(NoSymbol.Unread);
}
