// The shards that follow a data area in its BPF map: see docs/internals/microcode.md.
// It is stored data, as the area is.
import { DataShape } from './data';
import { DATA_BASE, MAX_SPAN, Placed, SHARD_BASE, Sharing, WORD, layOutData } from './data-layout';

/** The shards that the map was created with, and how its present handlers use them. */
export interface Sharding {
  /** By variable. Variables that were `sum` or `thread` when the map was made have room in shards. */
  readonly rooms: readonly Sharing[];
  /** The same as `rooms`, until a merge brings handlers that need a variable to be `locked`. */
  readonly sharing: readonly Sharing[];
  /** How many sum shards of each bank are some CPU's first choice. SPARE_SHARDS follow them. */
  readonly homes: number;
  /** A power of two, or 0. */
  readonly threadShards: number;
  /** A timer or a procfs file uses a sum, so a hit's output and addition must fall on the same side of that read. */
  readonly keepsOrder?: boolean;
}

/** A spare shard for each hit that can interrupt another: in a soft interrupt, in a hard one, and in an NMI. */
const SPARE_SHARDS = 3;
const BANKS = 2;
/** Shards share no cache line, nor a pair that is fetched together. */
const SHARD_ALIGNMENT = 128;

/** Shards of one kind, end to end. Each starts with its lock. */
export interface ShardRow {
  readonly at: number;
  readonly stride: number;
  readonly count: number;
  /** By the variable's index; its offsets count from the start of a shard. */
  readonly variables: ReadonlyMap<number, Placed>;
}

export interface KernelShards extends Sharding {
  /** A word for each variable: the elements that a reader found no room for in the area. */
  readonly lostAt: number;
  /** `count` is that of one bank. */
  readonly sums: ShardRow;
  readonly threads: ShardRow;
  /** The size of the whole map. */
  readonly size: number;
}

const MIB = 1 << 20;
const [LEAST_BUDGET, BUDGET_PER_CPU, MOST_BUDGET] = [64 * MIB, 2 * MIB, 192 * MIB];
/** Small shards cost little, so there are more of them than CPUs, in case a hit is preempted while it holds one. */
const [CHEAP_BYTES, CHEAP_HOMES] = [4 * MIB, 16];
const [FEWEST_THREAD_SHARDS, MOST_THREAD_SHARDS] = [2, 64];

const aligned = (bytes: number): number => Math.ceil(bytes / SHARD_ALIGNMENT) * SHARD_ALIGNMENT;
const within = (value: number, least: number, most: number): number => Math.min(Math.max(value, least), most);

function layOutShard(shape: DataShape, rooms: readonly Sharing[], kind: Sharing): Omit<ShardRow, 'at' | 'count'> {
  const indexes = [...rooms.keys()].filter((index) => rooms[index] === kind);
  const { variables, lists } = layOutData({ ...shape, declarations: indexes.map((each) => shape.declarations[each]) });
  return {
    stride: aligned(lists),
    variables: new Map(indexes.map((index, place) => [index, { ...variables[place], index }])),
  };
}

export function layOutShards(shape: DataShape, sharding: Sharding): KernelShards {
  const { rooms, homes, threadShards } = sharding;
  const lostAt = aligned(layOutData(shape).size);
  const sumsAt = aligned(lostAt + rooms.length * WORD);
  const sums = { ...layOutShard(shape, rooms, 'sum'), at: sumsAt, count: homes + SPARE_SHARDS };
  const threadsAt = sumsAt + BANKS * sums.count * sums.stride;
  const threads = { ...layOutShard(shape, rooms, 'thread'), at: threadsAt, count: threadShards };
  return { ...sharding, lostAt, sums, threads, size: threadsAt + threads.count * threads.stride + MAX_SPAN };
}

/** As many shards as these CPUs want and the budget holds. A variable too large for the fewest stays `locked`. */
export function fitShards(shape: DataShape, wanted: readonly Sharing[], cpus: number): Sharding | undefined {
  const addressable = SHARD_BASE - DATA_BASE - layOutData(shape).size - MIB;
  const budget = Math.min(within(cpus * BUDGET_PER_CPU, LEAST_BUDGET, MOST_BUDGET), addressable);
  const rooms = [...wanted];
  while (rooms.some((each) => each !== 'locked')) {
    const [sums, threads] = [layOutShard(shape, rooms, 'sum'), layOutShard(shape, rooms, 'thread')];
    const affordable = Math.min(4 * cpus, budget / 3 / threads.stride);
    const threadShards =
      threads.variables.size &&
      2 ** Math.floor(Math.log2(within(affordable, FEWEST_THREAD_SHARDS, MOST_THREAD_SHARDS)));
    const homesIn = (bytes: number): number => Math.floor(bytes / BANKS / sums.stride) - SPARE_SHARDS;
    const enough = Math.max(cpus, Math.min(homesIn(CHEAP_BYTES), CHEAP_HOMES));
    const homes = Math.min(enough, homesIn(budget - threadShards * threads.stride));
    if (homes > 0) return { rooms, sharing: rooms, homes, threadShards };

    const bytesOf = ({ valueSize, size, elementSize }: Placed): number => valueSize + size * elementSize;
    const largest = [...sums.variables.values(), ...threads.variables.values()].sort((a, b) => bytesOf(b) - bytesOf(a));
    if (largest.length === 0) break;
    rooms[largest[0].index] = 'locked';
  }
  return undefined;
}
