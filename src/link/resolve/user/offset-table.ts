// The slots of the global offset table, in which the loader writes the addresses that the module really uses.
import { append, lazy } from '../../../support/base/collections';
import { ElfFile } from '../../../binary/elf/file';
import { wordAt } from '../../../binary/elf/layouts';
import { INDIRECT_RELATIVE, RelocationType, dynamicRelocations } from '../../../binary/elf/relocations';
import { ElfSymbol, dynamicSymbols } from '../../../binary/elf/symbols';

function isOwnFunction({ kind, definition }: ElfSymbol): boolean {
  return kind === 'function' && definition !== 'imported';
}

export class OffsetTable {
  /** Slots by the link-time address of what the module defines, which another module may define as well. */
  readonly defined = new Map<bigint, bigint>();
  /** Slots by the name of an import. Those in `called` may be filled only at the first call. */
  readonly imported = new Map<string, bigint>();
  readonly called = new Map<string, bigint>();
  /** Slots by the address of the IFUNC resolver whose choice they hold. */
  readonly chosen = new Map<bigint, bigint>();
  /** The symbols whose addresses the module gets for more than a call through the PLT. */
  readonly pointedTo = new Set<string>();
  private readonly symbolsBySlot = new Map<bigint, ElfSymbol>();
  private readonly slotsByName = new Map<string, bigint[]>();
  private readonly exportedNames = new Map<bigint, string[]>();
  private readonly relocations;
  /** By their addresses, the pointers into the module itself that the loader fills. */
  readonly addends = lazy(
    () =>
      new Map(
        this.relocations
          .filter(({ type }) => type === RelocationType.Relative)
          .map((each) => [each.offset, each.addend]),
      ),
  );
  /** The slots that the linker has bound to the module's own addresses, as rustc's calls of other crates use. */
  private readonly bound = lazy(() => this.findBound());

  constructor(private readonly file: ElfFile) {
    const symbols = dynamicSymbols(file);
    this.relocations = dynamicRelocations(file);
    for (const { offset, type, symbol: index, addend } of this.relocations) {
      const symbol = symbols.at(index);
      if (symbol && type !== RelocationType.JumpSlot) this.pointedTo.add(symbol.name);
      if (symbol && (type === RelocationType.JumpSlot || type === RelocationType.GlobalData)) {
        this.symbolsBySlot.set(offset, symbol);
        append(this.slotsByName, symbol.name, offset);
      }
      if (type === INDIRECT_RELATIVE[file.wordBits]) this.chosen.set(addend ?? this.storedAt(offset) ?? 0n, offset);
      else if (symbol && type === RelocationType.JumpSlot) this.called.set(symbol.name, offset);
      else if (symbol && type === RelocationType.GlobalData) {
        if (symbol.definition === 'imported') this.imported.set(symbol.name, offset);
        else this.defined.set(symbol.address, offset);
      }
    }
    for (const { name, address } of symbols.filter(isOwnFunction)) append(this.exportedNames, address, name);
  }

  isSlot(address: bigint): boolean {
    return this.symbolsBySlot.has(address) || this.bound().addresses.has(address);
  }

  /** The slots that lead to the module's function at this address. */
  slotsTo(address: bigint): bigint[] {
    return [...this.namesAt(address).flatMap((name) => this.slotsOf(name)), ...(this.bound().slots.get(address) ?? [])];
  }

  /** The address in a slot that no other module can change. */
  boundTo(slot: bigint): bigint | undefined {
    return this.bound().addresses.get(slot);
  }

  nameIn(slot: bigint): string | undefined {
    return this.symbolsBySlot.get(slot)?.name;
  }

  slotsOf(name: string): readonly bigint[] {
    return this.slotsByName.get(name) ?? [];
  }

  /** The names by which the function at this address is exported. */
  namesAt(address: bigint): readonly string[] {
    return this.exportedNames.get(address) ?? [];
  }

  /** The module's own function that a slot leads to, unless another module defines its name first. */
  ownFunctionIn(slot: bigint): bigint | undefined {
    const symbol = this.symbolsBySlot.get(slot);
    return symbol && isOwnFunction(symbol) ? symbol.address : undefined;
  }

  /** The link-time address in a pointer of the module's data. Some linkers keep it only in the relocation. */
  pointerAt(address: bigint): bigint | undefined {
    return this.storedAt(address) || this.addends().get(address);
  }

  private findBound(): { addresses: Map<bigint, bigint>; slots: Map<bigint, bigint[]> } {
    const { address: start = 0n, size = 0n } = this.file.section('.got') ?? {};
    const others = this.relocations.filter(({ type }) => type !== RelocationType.Relative);
    const filledByLoader = new Set(others.map(({ offset }) => offset));
    const [addresses, slots] = [new Map<bigint, bigint>(), new Map<bigint, bigint[]>()];
    const end = start + BigInt(this.file.bytesAt(start, size).length);
    for (let slot = start; slot < end; slot += BigInt(this.file.wordBits / 8)) {
      const address = filledByLoader.has(slot) ? undefined : this.pointerAt(slot);
      if (address === undefined) continue;
      addresses.set(slot, address);
      append(slots, address, slot);
    }
    return { addresses, slots };
  }

  private storedAt(address: bigint): bigint | undefined {
    const { wordBits } = this.file;
    const bytes = this.file.bytesAt(address, wordBits / 8);
    return bytes.length * 8 === wordBits ? wordAt(bytes, 0, wordBits) : undefined;
  }
}
