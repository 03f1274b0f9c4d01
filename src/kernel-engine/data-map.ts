import { DataArea } from '../engine/data-area';
import { DataShape } from '../program/data';
import { Sharding, layOutShards } from '../program/kernel-shards';
import { MapFlag, MapType, createMap } from '../system/bpf';

/** A data area that eBPF can use too. */
export function createDataMap(shape: DataShape, sharding?: Sharding): DataArea {
  const map = { name: 'dprobes_data', type: MapType.Array, keySize: 4, entries: 1, flags: MapFlag.Mappable };
  const shards = sharding && layOutShards(shape, sharding);
  return DataArea.create(shape, (valueSize) => createMap({ ...map, valueSize }), 0, shards);
}
