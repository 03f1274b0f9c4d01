// What a reader of a data area needs to know of the kernel engine's shards.
import { AreaHeader, Placed, Root, SHARINGS, WORD } from '../program/data-layout';
import { KernelShards, ShardRow } from '../program/kernel-shards';
import { DeclaredValue, readDeclared } from './declared';

/** `KernelShards::Description` in native/area/kernel_shards.h. */
export function describeShards(shards: KernelShards | undefined, readsThreads: boolean): number[] {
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
export function inThreadShards(shards?: KernelShards): Placed[] {
  if (!shards) return [];
  const { at, stride, count, variables } = shards.threads;
  return Array.from({ length: count }, (_, number) => at + number * stride).flatMap((shard) =>
    [...variables.values()].map((each) => ({ ...each, root: shard + each.root, elements: shard + each.elements })),
  );
}

/** What `LockedCopy` must copy beside the elements: the roots in the thread shards, and the counts of losses. */
export function shardTables(shards?: KernelShards): number[] {
  if (!shards) return [];
  const roots = inThreadShards(shards).flatMap(({ root }) => [root + Root.used, root, Root.buckets, 1]);
  const losses = [...shards.rooms.keys()].map((index) => shards.lostAt + index * WORD);
  return [...roots, ...losses.flatMap((at) => [at, at, WORD, 1])];
}

export function lostOf(map: Buffer, index: number, shards?: KernelShards): number {
  return shards ? Number(map.readBigUInt64LE(shards.lostAt + index * WORD)) : 0;
}

/** Reads a variable from a copy of the map, in which the shards' sums have already been added to the area. */
export function readSharded(copy: Buffer, variable: Placed, stringMax: number, shards: KernelShards): DeclaredValue {
  const { index } = variable;
  const parts = shards.sharing[index] === 'thread' ? inThreadShards(shards).filter((each) => each.index === index) : [];
  const entries = [variable, ...parts].flatMap((part) => readDeclared(copy, part, stringMax).entries);
  const lost = lostOf(copy, index, shards);
  return { declaration: variable, entries, ...(lost > 0 && { lost }) };
}
