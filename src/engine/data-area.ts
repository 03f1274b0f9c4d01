// A program's data area and the shards of either engine, mapped into this process.
import fs from 'node:fs';
import os from 'node:os';
import { UserError } from '../support/base/errors';
import { PAGE_SIZE } from '../support/base/words';
import { DataShape } from '../model/program/data';
import {
  AreaHeader,
  DataLayout,
  OwnSums,
  Placed,
  Root,
  SHARD_BASE,
  SHARINGS,
  Sharing,
  WORD,
  layOutData,
  ownSums,
} from '../model/program/data-layout';
import { KernelShards, ShardRow, Sharding, layOutShards } from '../model/program/kernel-shards';
import {
  Protection,
  copyLocked,
  createMemoryFile,
  duplicate,
  mapShared,
  reclaimLocks,
  unmap,
} from '../support/system/native';
import { limitOf } from '../support/system/processes';
import { onEndingSignals } from './command';
import { DeclaredValue, readDeclared } from '../model/program/declared-values';

const [FEWEST_SHARDS, MOST_SHARDS] = [8, 64];
/** How much of each target's address space the shards may take. */
const SHARD_BUDGET = 256 << 20;

/** The area up to `rootsEnd`, as it is when a program starts. */
function initialRoots({ variables, rootsEnd }: DataLayout, stringMax: number): Buffer {
  const roots = Buffer.alloc(rootsEnd);
  for (const { root, initial } of variables) {
    if (typeof initial === 'bigint') roots.writeBigInt64LE(BigInt.asIntN(64, initial), root);
    if (typeof initial === 'string') {
      const length = roots.write(initial, root + WORD, stringMax - 1, 'latin1');
      roots.writeUInt32LE(length, root);
    }
  }
  return roots;
}

/** Two threads that share a shard slow each other down, so there are more shards than processors. */
function shardCountFor(stride: number): number {
  const wanted = Math.min(Math.max(2 * os.availableParallelism(), FEWEST_SHARDS), MOST_SHARDS);
  const room = Math.min(SHARD_BUDGET, limitOf(process.pid, 'file size') - stride - OwnSums.bytes);
  const count = Math.min(wanted, Math.floor(room / stride));
  // A single shard would only be a second lock that every hit takes.
  return count > 1 ? count : 0;
}

/** The distance from one area or shard to the next. A compiled handler may reach a little past the end of each. */
function strideOf({ size }: DataLayout): number {
  return (Math.ceil(size / PAGE_SIZE) + 1) * PAGE_SIZE;
}

function fileSizeOf(layout: DataLayout, shardCount: number): number {
  return (1 + shardCount) * strideOf(layout) + (shardCount === 0 ? 0 : OwnSums.bytes);
}

/** `KernelShards::Description` in native/area/kernel_shards.h. */
function describeShards(shards: KernelShards | undefined, readsThreads: boolean): number[] {
  if (!shards) return [0];
  const { sums, threads, sharing, lostAt } = shards;
  const roomsOf = ({ variables }: ShardRow): number[][] =>
    [...variables.values()].map(({ index, root, elements }) => [
      ...[index, root, elements],
      ...[shards.rooms[index], sharing[index]].map((each) => SHARINGS.indexOf(each)),
    ]);
  const rooms = [sums, threads].flatMap(roomsOf);
  const rows = [sums, threads].flatMap(({ count, at, stride }) => [count, at, stride]);
  return [...rows, AreaHeader.bank, lostAt, Number(readsThreads), rooms.length, ...rooms.flat()];
}

/** The `thread` arrays in each shard, with offsets that count from the start of the map. */
function inThreadShards(shards?: KernelShards): Placed[] {
  if (!shards) return [];
  const { at, stride, count, variables } = shards.threads;
  return Array.from({ length: count }, (_, number) => at + number * stride).flatMap((shard) =>
    [...variables.values()].map((each) => ({ ...each, root: shard + each.root, elements: shard + each.elements })),
  );
}

/** What `LockedCopy` must copy beside the elements: the roots in the thread shards, and the counts of losses. */
function shardTables(shards?: KernelShards): number[] {
  if (!shards) return [];
  const roots = inThreadShards(shards).flatMap(({ root }) => [root + Root.used, root, Root.buckets, 1]);
  const losses = [...shards.rooms.keys()].map((index) => shards.lostAt + index * WORD);
  return [...roots, ...losses.flatMap((at) => [at, at, WORD, 1])];
}

function lostOf(map: Buffer, index: number, shards?: KernelShards): number {
  return shards ? Number(map.readBigUInt64LE(shards.lostAt + index * WORD)) : 0;
}

/** Reads a variable from a copy of the map, in which the shards' sums have already been added to the area. */
function readSharded(copy: Buffer, variable: Placed, stringMax: number, shards: KernelShards): DeclaredValue {
  const { index } = variable;
  const parts = shards.sharing[index] === 'thread' ? inThreadShards(shards).filter((each) => each.index === index) : [];
  const entries = [variable, ...parts].flatMap((part) => readDeclared(copy, part, stringMax).entries);
  const lost = lostOf(copy, index, shards);
  return { declaration: variable, entries, ...(lost > 0 && { lost }) };
}

export class DataArea {
  readonly bytes: Buffer;
  /** The area and the shards that follow it. */
  readonly whole: Buffer;
  private readonly layout: DataLayout;
  private readonly memory: ArrayBuffer;
  private sharing: readonly Sharing[] = [];
  private described?: BigUint64Array;

  /** Takes over the descriptor, of a BPF array or of a file. Either may also hold its engine's shards. */
  constructor(
    readonly fd: number,
    readonly shape: DataShape,
    readonly shardCount = 0,
    readonly kernelShards?: KernelShards,
  ) {
    this.layout = layOutData(shape);
    const size = kernelShards?.size ?? (shardCount === 0 ? this.layout.size : fileSizeOf(this.layout, shardCount));
    this.memory = mapShared(fd, 0, size, Protection.ReadWrite);
    this.whole = Buffer.from(this.memory);
    this.bytes = this.whole.subarray(0, this.layout.size);
  }

  /** A new area, in the memory that `allocate` gives a descriptor for. */
  static create(
    shape: DataShape,
    allocate: (size: number) => number,
    shardCount = 0,
    kernelShards?: KernelShards,
  ): DataArea {
    const fd = allocate(kernelShards?.size ?? layOutData(shape).size);
    const area = new DataArea(fd, shape, shardCount, kernelShards);
    initialRoots(area.layout, shape.stringMax).copy(area.bytes);
    return area;
  }

  /** A shard takes memory only where a hit has written. */
  static inMemory(shape: DataShape): DataArea {
    const layout = layOutData(shape);
    const count = shardCountFor(strideOf(layout));
    return DataArea.create(shape, () => createMemoryFile(fileSizeOf(layout, count), { fixed: true }), count);
  }

  /** The descriptor stays the caller's. */
  static open(fd: number, shape: DataShape, sharding?: Sharding): DataArea {
    return new DataArea(duplicate(fd), shape, 0, sharding && layOutShards(shape, sharding));
  }

  /** Some handler has run `stop`. */
  get stopped(): boolean {
    return this.bytes[AreaHeader.stopped] !== 0;
  }

  set stopped(stopped: boolean) {
    this.bytes[AreaHeader.stopped] = Number(stopped);
  }

  /** `Layout` in native/area/area.h, for a reader that skips the kernel engine's `thread` arrays. */
  get description(): BigUint64Array {
    return (this.described ??= this.describe(false));
  }

  /** The arrays that had no room for elements which the kernel engine's shards had collected. */
  get overflowed(): Placed[] {
    return this.layout.variables.filter(({ index }) => lostOf(this.whole, index, this.kernelShards) > 0);
  }

  private describe(readsThreads: boolean): BigUint64Array {
    const { layout, shape, sharing } = this;
    const own = ownSums(shape, sharing);
    const rowOf = (each: Placed): number[] => [
      ...[SHARINGS.indexOf(sharing.at(each.index) ?? 'locked'), Number(each.value === 'statistic')],
      ...[each.root, each.valueSize, each.elements, each.elementSize, each.size, each.hashBuckets, each.keys.length],
      each.keys.reduce((bits, key) => 2 * bits + Number(key === 'string'), 0),
      own.indexOf(each.index) + 1,
    ];
    const shards = sharing.some((each) => each !== 'locked') ? this.shardCount : 0;
    const head = [strideOf(layout), shards, shape.lockWait, layout.variables.length];
    const tail = describeShards(this.kernelShards, readsThreads);
    return BigUint64Array.from([...head, ...layout.variables.flatMap(rowOf), ...tail], BigInt);
  }

  /** Sets how hits share each variable. Call it before the first hit. */
  share(sharing: readonly Sharing[]): void {
    this.sharing = sharing;
    this.described = undefined;
  }

  /** Call it once no target runs a handler any more. A target may have overwritten a lock, so that it looks taken. */
  reclaimLocks(): void {
    reclaimLocks(this.whole, this.description);
  }

  /** The variables as they were between two hits. `reset` gives them their initial values at the same moment. */
  read({ reset = false } = {}): DeclaredValue[] {
    const { layout, shape, kernelShards } = this;
    if (layout.variables.length === 0) return [];
    const copy = Buffer.alloc(kernelShards?.size ?? layout.lists);
    this.copyTo(copy, { withThreads: true, reset });
    return layout.variables.map((variable) => {
      if (kernelShards) return readSharded(copy, variable, shape.stringMax, kernelShards);
      return this.sharing.at(variable.index) === 'thread'
        ? this.readShards(variable)
        : readDeclared(copy, variable, shape.stringMax);
    });
  }

  /** An area of its own, with the variables that host handlers can use as they were between two hits. */
  clone(): DataArea {
    const clone = DataArea.create(this.shape, (size) => createMemoryFile(size, { fixed: true }));
    try {
      this.copyTo(clone.bytes, { withThreads: false, reset: false });
      return clone;
    } catch (error) {
      clone.close();
      throw error;
    }
  }

  /** Hits wait meanwhile, so it copies only what is in use, and faults the destination's pages in beforehand. */
  private copyTo(copy: Buffer, { withThreads, reset }: Record<'withThreads' | 'reset', boolean>): void {
    const { layout, shape, whole } = this;
    const shards = withThreads ? this.kernelShards : undefined;
    const arrays = [...layout.variables.filter(({ keys }) => keys.length > 0), ...inThreadShards(shards)];
    copy.fill(1, AreaHeader.size, layout.rootsEnd);
    for (const { root, elements, elementSize, size } of arrays) {
      const used = Math.min(size, whole.readUInt32LE(root + Root.used));
      copy.fill(1, elements, elements + used * elementSize);
    }
    const elementTables = arrays.flatMap((each) => [each.root + Root.used, each.elements, each.elementSize, each.size]);
    const tables = Uint32Array.from([...elementTables, ...shardTables(shards)]);
    const request = { area: whole, description: this.describe(withThreads), copy, tables };
    const fresh = reset ? initialRoots(layout, shape.stringMax) : undefined;

    // Ignore signals meanwhile: if we died holding the lock, every later hit would be missed.
    const stopIgnoring = onEndingSignals(() => undefined);
    const copied = copyLocked({ ...request, start: AreaHeader.size, end: layout.rootsEnd, fresh });
    stopIgnoring();
    if (!copied) throw new UserError('a stopped process holds the lock of the variables; let it go on, or end it');
  }

  /** Takes no lock, since a run reads a `thread` array only after its last hit. */
  private readShards(variable: Placed): DeclaredValue {
    const stride = strideOf(this.layout);
    const shards = Array.from({ length: this.shardCount }, (_, index) => this.whole.subarray((1 + index) * stride));
    const entries = shards
      .filter((shard) => shard[AreaHeader.isUsed] !== 0)
      .flatMap((shard) => readDeclared(shard, variable, this.shape.stringMax, SHARD_BASE).entries);
    return { declaration: variable, entries };
  }

  close(): void {
    unmap(this.memory);
    fs.closeSync(this.fd);
  }
}
