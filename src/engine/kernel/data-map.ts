import { PAGE_SIZE } from '../../support/base/words';
import { createMappableArray } from './ebpf/maps';
import { DataArea } from '../data-area';
import { DataShape } from '../../model/program/data';
import { Sharding, layOutShards } from '../../model/program/kernel-shards';

/** A data area that the process engine can map into targets, and that outlives every process once it is pinned. */
export function createTargetDataMap(shape: DataShape): DataArea {
  // Compiled code may reach a little past the area's end.
  return DataArea.create(shape, (size) => createMappableArray('dprobes_data', size + 2 * PAGE_SIZE));
}

/** A data area that both eBPF and user space can use. */
export function createDataMap(shape: DataShape, sharding?: Sharding): DataArea {
  const shards = sharding && layOutShards(shape, sharding);
  return DataArea.create(shape, (size) => createMappableArray('dprobes_data', size), 0, shards);
}
