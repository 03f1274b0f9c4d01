import { PAGE_SIZE } from '../base/words';
import { DataArea } from '../engine/data-area';
import { DataShape } from '../program/data';
import { Sharding, layOutShards } from '../program/kernel-shards';
import { MapFlag, MapType, createMap } from '../system/bpf';

/** A data area that the process engine can map into targets, and that outlives every process once it is pinned. */
export function createTargetDataMap(shape: DataShape): DataArea {
  const map = { name: 'dprobes_data', type: MapType.Array, keySize: 4, entries: 1, flags: MapFlag.Mappable };
  // Compiled code may reach a little past the area's end.
  return DataArea.create(shape, (size) => createMap({ ...map, valueSize: size + 2 * PAGE_SIZE }));
}

/** A data area that eBPF can use too. */
export function createDataMap(shape: DataShape, sharding?: Sharding): DataArea {
  const map = { name: 'dprobes_data', type: MapType.Array, keySize: 4, entries: 1, flags: MapFlag.Mappable };
  const shards = sharding && layOutShards(shape, sharding);
  return DataArea.create(shape, (valueSize) => createMap({ ...map, valueSize }), 0, shards);
}
