import { DataArea } from '../engine/data-area';
import { DataShape } from '../program/data';
import { MapFlag, MapType, createMap } from '../system/bpf';

/** A data area that eBPF can use too. */
export function createDataMap(shape: DataShape): DataArea {
  const map = { name: 'dprobes_data', type: MapType.Array, keySize: 4, entries: 1, flags: MapFlag.Mappable };
  return DataArea.create(shape, (valueSize) => createMap({ ...map, valueSize }));
}
