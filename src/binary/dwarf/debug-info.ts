// The debug information of one module, read as it is asked for. Each table that spans the file is built at most once.
import path from 'node:path';
import { append, ascending, countUpTo, lazy, remembered } from '../../support/base/collections';
import { WordBits, hex } from '../../support/base/words';
import { DwarfExpression, Handle, Range, Reader, SymbolRange, openReader } from './addon';
import { Attribute, Tag } from './constants';
import { Die, Entries } from './die';
import { isNamed, splitName } from './qualified-name';
import { recordNamed } from './record-names';
import { FunctionRanges } from './function-ranges';
import { Scope } from './scope';
import { SourceLine, Unit } from './unit';

export interface DebugFiles {
  /** The file with the DWARF sections. */
  readonly debug: string;
  /** The file with the code and its unwind tables, which may be the same. */
  readonly code: string;
  readonly wordBits: WordBits;
  readonly buildId?: string;
  /** A kernel module, whose addresses here mean something only next to its `symbols`. */
  readonly relocatable: boolean;
  /** Finds the file that `dwz` moved shared entries to, given the name and build-id that the debug file records. */
  findSupplement(name: string, buildId: string): string;
  /** Brings in the units that are in other files, and gives the cause if some cannot be read. */
  linkSplitUnits(reader: Reader): string | undefined;
}

/** Whether the path ends with these whole components. */
export function isFileNamed(file: string, name: string): boolean {
  const wanted = path.normalize(name).replace(/^(\.\.\/)+/, '');
  return file === wanted || file.endsWith(`/${wanted}`);
}

const byStart = (a: Range, b: Range): number => ascending(a.start, b.start);
const startOf = ({ start }: Range): bigint => start;

export class DebugInfo {
  readonly wordBits: WordBits;
  readonly relocatable: boolean;
  /** The path of the file with the DWARF sections. */
  readonly path: string;
  readonly buildId?: string;
  /** Why some split units cannot be read. */
  readonly missingUnits?: string;
  private readonly readers: Reader[] = [];
  private readonly reader: Reader;
  private readonly codeReader: Reader;
  private readonly entries: Entries;
  private readonly units = new Map<Handle, Unit>();
  private readonly functions = new Map<Handle, Scope>();
  private readonly functionRanges = new Map<Unit, FunctionRanges>();
  private readonly unitFunctions = new Map<Unit, Scope[]>();
  private readonly unitGlobals = new Map<Unit, Die[]>();
  private readonly fileUnits = new Map<string, Unit[]>();
  private unitRanges?: (Range & { unit: Handle })[];
  private readonly symbols = lazy(() => this.reader.symbols().sort(byStart));
  private readonly symbolsByName = lazy(() => {
    const byName = new Map<string, SymbolRange[]>();
    for (const symbol of this.symbols()) append(byName, symbol.name.replace(/@@.*/, ''), symbol);
    return byName;
  });

  constructor(files: DebugFiles) {
    const open = (file: string): Reader => {
      const reader = openReader(file, files.relocatable);
      this.readers.push(reader);
      return reader;
    };
    this.path = files.debug;
    this.buildId = files.buildId;
    this.wordBits = files.wordBits;
    this.relocatable = files.relocatable;
    try {
      this.reader = open(files.debug);
      this.codeReader = files.code === files.debug ? this.reader : open(files.code);
      const shared = this.reader.supplement();
      if (shared) this.reader.useSupplement(open(files.findSupplement(shared.name, shared.buildId.toString('hex'))));
      this.missingUnits = files.linkSplitUnits(this.reader);
    } catch (error) {
      this.close();
      throw error;
    }
    this.entries = new Entries(this.reader);
  }

  close(): void {
    for (const reader of this.readers) reader.close();
  }

  /** Why something may be absent although the compiler described it. Slow, so only for an error's hint. */
  whyIncomplete(): string | undefined {
    const damage = this.missingUnits === undefined ? this.reader.damage() : undefined;
    return damage === undefined ? this.missingUnits : `in ${this.path}, ${damage}`;
  }

  /** As `whyIncomplete`, but quick: it knows only of the damage that searches have met. */
  get problem(): string | undefined {
    return this.reader.hasMetError() ? this.whyIncomplete() : this.missingUnits;
  }

  unitOf(die: Die): Unit {
    return this.unit(die.unit);
  }

  private unit(handle: Handle): Unit {
    return remembered(this.units, handle, () => new Unit(this.entries.at(handle)));
  }

  private function(handle: Handle): Scope {
    return remembered(this.functions, handle, () => new Scope(this.entries.at(handle)));
  }

  /** The functions that have code in the unit. */
  functionsOf(unit: Unit): readonly Scope[] {
    return remembered(this.unitFunctions, unit, () =>
      this.reader
        .functions(unit.die.handle)
        .map((handle) => this.function(handle))
        .filter(({ ranges }) => ranges.length > 0),
    );
  }

  /** The variables that the unit defines or declares outside functions, with those of the units that it imports. */
  globalsOf(unit: Unit): readonly Die[] {
    return remembered(this.unitGlobals, unit, () => {
      const holders = new Set([unit.die]);
      for (const holder of holders) {
        for (const child of holder.children(Tag.namespace, Tag.module, Tag.importedUnit)) {
          holders.add(child.reference(Attribute.import) ?? child);
        }
      }
      return [...holders].flatMap((holder) => holder.children(Tag.variable));
    });
  }

  /** The real function whose code holds the address. */
  functionAt(address: bigint): Scope | undefined {
    // clang writes no table of addresses, so we make our own.
    const ranges = (this.unitRanges ??= this.reader
      .units()
      .flatMap(({ unit, ranges }) => ranges.map((range) => ({ ...range, unit })))
      .filter(({ start, end }) => start > 1n && start < end)
      .sort(byStart));
    const range = ranges[countUpTo(ranges, address, startOf) - 1];
    const unit = range && this.unit(range.unit);
    return unit && remembered(this.functionRanges, unit, () => new FunctionRanges(this.functionsOf(unit))).at(address);
  }

  /** Every function and inlined copy of this name. */
  instancesNamed(name: string): Scope[] {
    return this.reader.named(name).flatMap(({ die, within }) => {
      const outermost = within === undefined ? undefined : this.function(within);
      if (!outermost?.ranges.length) return [];
      const instance = die === within ? outermost : outermost.all().find((scope) => scope.die.handle === die);
      return instance?.entry === undefined ? [] : [instance];
    });
  }

  functionNames(): string[] {
    return this.reader.names(true);
  }

  /** The definitions of global and file-static variables of this name, which may have namespaces or a class. */
  globalsNamed(name: string): Die[] {
    const found = this.reader.named(splitName(name).last).filter(({ within }) => within === undefined);
    return found.map(({ die }) => this.entries.at(die)).filter((die) => isNamed(die, name));
  }

  /** The structure, union or class of this name; or else, from the first unit that has one, a type with these tags. */
  typeNamed(name: string, ...tags: number[]): Die | undefined {
    const record = recordNamed(this.entries, name);
    if (record) return record;
    for (const { unit } of this.reader.units()) {
      const types = this.entries.at(unit).children(...tags);
      const found = types.find((die) => die.name === name && !die.flag(Attribute.declaration));
      if (found) return found;
    }
    return undefined;
  }

  /** The units that may have code from a file of this name. */
  unitsUsing(file: string): readonly Unit[] {
    const base = path.basename(file);
    return remembered(this.fileUnits, base, () => this.reader.unitsUsing(base).map((handle) => this.unit(handle)));
  }

  private sourceLine(die: Die, fileAttribute: number, lineAttribute: number): SourceLine | undefined {
    const holder = die.holderOf(fileAttribute);
    const file = holder && this.unitOf(holder).files.at(holder.number(fileAttribute) ?? 0);
    const line = die.number(lineAttribute);
    return file === undefined || line === undefined ? undefined : { file, line };
  }

  declarationOf(die: Die): SourceLine | undefined {
    return this.sourceLine(die, Attribute.declFile, Attribute.declLine) ?? this.firstLineOf(die);
  }

  /** Older versions of Go give a function a file but no line. Its code starts at its declaration. */
  private firstLineOf(die: Die): SourceLine | undefined {
    const isPartial = die.tag === Tag.subprogram && die.holderOf(Attribute.declFile) !== undefined;
    const row = isPartial ? this.unitOf(die).rowsIn(this.function(die.handle).ranges).at(0) : undefined;
    return row && { file: row.file, line: row.line };
  }

  /** The call that an inlined copy stands for. */
  callOf(copy: Scope): SourceLine | undefined {
    return this.sourceLine(copy.die, Attribute.callFile, Attribute.callLine);
  }

  frameAddressAt(address: bigint): DwarfExpression | undefined {
    return this.codeReader.frameAddress(address) ?? this.reader.frameAddress(address);
  }

  code({ start, end }: Range): Buffer | undefined {
    return this.codeReader.read(start, end - start);
  }

  /** The function or data symbol that holds the address. */
  symbolAt(address: bigint): SymbolRange | undefined {
    const symbols = this.symbols();
    for (let index = countUpTo(symbols, address, startOf) - 1; index >= 0; index--) {
      if (address < symbols[index].end) return symbols[index];
      if (symbols[index].end > symbols[index].start && symbols[index - 1]?.start !== symbols[index].start) break;
    }
    return undefined;
  }

  /** `symbol+offset`, or the bare address. */
  describe(address: bigint): string {
    const symbol = this.symbolAt(address);
    return symbol ? `${symbol.name}+${address - symbol.start}` : hex(address);
  }

  symbolsNamed(name: string): readonly SymbolRange[] {
    return this.symbolsByName().get(name) ?? [];
  }
}
