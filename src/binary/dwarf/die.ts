// One entry of the debug information: a function, a variable, a type.
import { remembered } from '../../support/base/collections';
import { AttributeValue, Handle, LocationEntry, Range, Reader } from './addon';
import { Attribute } from './constants';

/** A damaged file's entries may refer to each other without end. */
const MAX_ORIGINS = 8;

/** Gives one object for each entry, so that entries compare by identity. */
export class Entries {
  private readonly known = new Map<Handle, Die>();

  constructor(readonly reader: Reader) {}

  at(handle: Handle): Die {
    return remembered(this.known, handle, () => new Die(this, handle));
  }
}

export class Die {
  readonly tag: number;
  readonly unit: Handle;
  private readonly attributes: ReadonlyMap<number, AttributeValue>;
  private knownLocations?: Map<number, LocationEntry[]>;

  constructor(
    readonly entries: Entries,
    readonly handle: Handle,
  ) {
    const { tag, unit, attributes } = entries.reader.entry(handle);
    this.tag = tag;
    this.unit = unit;
    this.attributes = new Map(attributes);
  }

  own(attribute: number): AttributeValue | undefined {
    return this.attributes.get(attribute);
  }

  /** This entry, then the abstract entry that it is a copy of, or the declaration that it completes, and so on. */
  origins(): Die[] {
    const chain: Die[] = [this];
    while (chain.length < MAX_ORIGINS) {
      const last = chain[chain.length - 1];
      const next = last.own(Attribute.abstractOrigin) ?? last.own(Attribute.specification);
      if (typeof next !== 'number') break;
      chain.push(this.entries.at(next));
    }
    return chain;
  }

  /** The first of the origins that has the attribute. */
  holderOf(attribute: number): Die | undefined {
    return this.attributes.has(attribute) ? this : this.origins().find((die) => die.attributes.has(attribute));
  }

  private value(attribute: number): AttributeValue | undefined {
    return this.holderOf(attribute)?.own(attribute);
  }

  text(attribute: number): string | undefined {
    const value = this.value(attribute);
    return typeof value === 'string' ? value : undefined;
  }

  number(attribute: number): number | undefined {
    const value = this.value(attribute);
    return typeof value === 'bigint' ? Number(value) : undefined;
  }

  flag(attribute: number): boolean {
    return this.value(attribute) === true;
  }

  reference(attribute: number): Die | undefined {
    const value = this.value(attribute);
    return typeof value === 'number' ? this.entries.at(value) : undefined;
  }

  get name(): string | undefined {
    return this.text(Attribute.name);
  }

  children(...tags: number[]): Die[] {
    return this.entries.reader.children(this.handle, tags).map((handle) => this.entries.at(handle));
  }

  /** Its code, less what the linker dropped and left at address 0 or 1. */
  ranges(): Range[] {
    return this.entries.reader.ranges(this.handle).filter(({ start, end }) => start > 1n && start <= end);
  }

  locations(attribute: number): readonly LocationEntry[] {
    this.knownLocations ??= new Map();
    return remembered(this.knownLocations, attribute, () => this.entries.reader.locations(this.handle, attribute));
  }
}

export function contains(ranges: readonly Range[], address: bigint): boolean {
  return ranges.some(({ start, end }) => start <= address && address < end);
}
