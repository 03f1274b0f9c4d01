// How programs reach into maps, and the maps that only the programs of one load use.
import fs from 'node:fs';
import { remembered } from '../../../support/base/collections';
import { BpfCommand, MapFlag, MapShape, MapType, bpf, createMap, updateMap } from '../../../support/system/bpf';
import { onlineCpus } from '../../../support/system/kernel';
import { Assembly, Helper, Label, Memory, R0, R1, Reg, at, label } from './asm/assembly';
import { wordTypes } from './asm/types';

/** An LRU map sets up to this many free entries aside for each CPU, and evicts even while they are unused. */
const SPARES_PER_CPU = 128;

/** An array that user space can `mmap`. */
export function createMappableArray(name: string, valueSize: number, entries = 1): number {
  return createMap({ name, type: MapType.Array, keySize: 4, valueSize, entries, flags: MapFlag.Mappable });
}

/** A word for each task, which the kernel frees with the task. */
export function createTaskStorage(name: string): number {
  const shape = { type: MapType.TaskStorage, keySize: 4, valueSize: 8, entries: 0, flags: MapFlag.NoPreallocation };
  return createMap({ ...shape, name, types: wordTypes() });
}

/** A word of a row of the status map. */
export function word(row: Reg, index: number): Memory {
  return at(row, index * 8);
}

/** Leaves the address of a map's value in `dst`. The verifier demands the `absent` path even for an array. */
export function lookUp(asm: Assembly, dst: Reg, map: number, key: Memory, absent: Label): void {
  asm.call(Helper.mapLookup, { map }, key);
  asm.jumpIf(R0, '==', 0, absent);
  asm.move(dst, R0);
}

/** Adds to counters in the status map's row with this key, if there is one. */
export function adjust(asm: Assembly, status: number, key: Memory, ...changes: [counter: number, by: number][]): void {
  const none = label();
  lookUp(asm, R0, status, key, none);
  for (const [counter, by] of changes) {
    asm.move(R1, by);
    asm.atomic('add', word(R0, counter), R1);
  }
  asm.place(none);
}

/** Each map is created when a program first asks for it by name. Loaded programs keep the maps alive after `close`. */
export class PrivateMaps {
  private readonly made = new Map<string, number>();

  array(name: string, valueSize: number, entries: number): number {
    return this.map({ name, type: MapType.Array, keySize: 4, valueSize, entries });
  }

  perCpuArray(name: string, valueSize: number, entries: number): number {
    return this.map({ name, type: MapType.PerCpuArray, keySize: 4, valueSize, entries });
  }

  /** An LRU hash map that holds at least `most` entries. */
  cache(name: string, keySize: number, valueSize: number, most: number): number {
    const entries = (): number => most + onlineCpus().length * SPARES_PER_CPU;
    return this.made.get(name) ?? this.map({ name, type: MapType.LruHash, keySize, valueSize, entries: entries() });
  }

  /** An array of one value, which programs can only read. */
  table(name: string, contents: () => NodeJS.TypedArray): number {
    const known = this.made.get(name);
    if (known !== undefined) return known;
    const bytes = contents();
    const shape = { type: MapType.Array, keySize: 4, valueSize: bytes.byteLength, entries: 1 };
    const map = this.map({ ...shape, name, flags: MapFlag.ReadOnlyToPrograms });
    updateMap(map, new Uint32Array(1), bytes);
    return map;
  }

  /** A string that a helper can take as its format, for which the verifier wants a frozen map. */
  text(name: string, text: string): number {
    const isNew = !this.made.has(name);
    const map = this.table(name, () => Buffer.from(`${text}\0`));
    if (isNew) bpf(BpfCommand.MapFreeze, { 0: map });
    return map;
  }

  close(): void {
    for (const fd of this.made.values()) fs.closeSync(fd);
    this.made.clear();
  }

  private map(shape: MapShape): number {
    return remembered(this.made, shape.name, () => createMap({ ...shape, name: `dprobes_${shape.name}` }));
  }
}
