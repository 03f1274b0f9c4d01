import { SyscallArgument, addressOf, cString, syscall } from './native';

export const BpfCommand = {
  MapCreate: 0,
  MapLookup: 1,
  MapUpdate: 2,
  ProgramLoad: 5,
  Pin: 6,
  OpenPinned: 7,
  TestRun: 10,
  ProgramById: 13,
  ObjectInfo: 15,
  RawTracepointOpen: 17,
  BtfLoad: 18,
  MapFreeze: 22,
  LinkCreate: 28,
  IteratorCreate: 33,
} as const;

/** Members of a kernel structure by offset: a number is 32 bits, a bigint 64, and a view is a pointer to it. */
export type Members = Readonly<Record<number, SyscallArgument>>;

export function structOf(size: number, members: Members): Buffer {
  const struct = Buffer.alloc(size);
  for (const [offset, value] of Object.entries(members)) {
    if (typeof value === 'number') struct.writeUInt32LE(value >>> 0, Number(offset));
    else struct.writeBigUInt64LE(typeof value === 'bigint' ? value : addressOf(value), Number(offset));
  }
  // The structure holds addresses, so it must keep their memory from the garbage collector.
  return Object.assign(struct, { members });
}

const ATTR_SIZE = 128;

export function bpf(command: number, members: Members): number {
  return syscall('bpf', command, structOf(ATTR_SIZE, members), ATTR_SIZE);
}

/** The two 64-bit members that hold an object's name, as bpftool shows it. */
export function nameMembers(offset: number, name: string): Members {
  const bytes = Buffer.alloc(16);
  bytes.write(name, 0, 15);
  return { [offset]: bytes.readBigUInt64LE(0), [offset + 8]: bytes.readBigUInt64LE(8) };
}

/** How a link attaches its program. */
export const AttachType = { fentry: 24, fexit: 25, iterator: 28, perfEvent: 41, uprobeMulti: 48 } as const;

export const MapType = {
  Array: 2,
  ProgramArray: 3,
  PerfEventArray: 4,
  PerCpuArray: 6,
  LruHash: 9,
  RingBuffer: 27,
  TaskStorage: 29,
} as const;
export const MapFlag = { NoPreallocation: 1, ReadOnlyToPrograms: 128, Mappable: 1024, PreserveElements: 2048 } as const;

export interface MapShape {
  readonly name: string;
  readonly type: number;
  readonly keySize: number;
  readonly valueSize: number;
  readonly entries: number;
  readonly flags?: number;
  /** A BTF's descriptor, and the ids of two types in it. */
  readonly types?: { readonly btf: number; readonly key: number; readonly value: number };
}

export function createMap({ name, type, keySize, valueSize, entries, flags = 0, types }: MapShape): number {
  const shape = { 0: type, 4: keySize, 8: valueSize, 12: entries, 16: flags };
  const typed: Members = types ? { 48: types.btf, 52: types.key, 56: types.value } : {};
  return bpf(BpfCommand.MapCreate, { ...shape, ...nameMembers(28, name), ...typed });
}

export function updateMap(map: number, key: NodeJS.TypedArray, value: NodeJS.TypedArray): void {
  bpf(BpfCommand.MapUpdate, { 0: map, 8: key, 16: value });
}

export function sizesOf(map: number): Pick<MapShape, 'valueSize' | 'entries'> {
  const info = objectInfo(map, 20);
  return { valueSize: info.readUInt32LE(12), entries: info.readUInt32LE(16) };
}

/** Gives the link. Before Linux 6.10 the cookie must be 0. */
export function openRawTracepoint(name: string, program: number, cookie = 0n): number {
  return bpf(BpfCommand.RawTracepointOpen, { 0: cString(name), 8: program, 16: cookie });
}

export function pin(fd: number, path: string): void {
  bpf(BpfCommand.Pin, { 0: cString(path), 8: fd });
}

export function openPinned(path: string): number {
  return bpf(BpfCommand.OpenPinned, { 0: cString(path) });
}

/** The start of the kernel's `bpf_prog_info`, `bpf_map_info` or `bpf_link_info`. */
export function objectInfo(fd: number, size: number): Buffer {
  const info = Buffer.alloc(size);
  bpf(BpfCommand.ObjectInfo, { 0: fd, 4: size, 8: info });
  return info;
}
