// Adds to a snapshot the executable mappings that its words point into, so it can be unwound with the process gone.
import {
  LONGEST_SNAPSHOT,
  LONGEST_TAIL,
  MappingAt,
  MappingKind,
  SnapshotAt,
} from '../../../../output/backtrace/snapshot';
import { UserError } from '../../../../support/base/errors';
import { kernelBtf } from '../../../../binary/btf/kernel';
import { bare } from '../../../../binary/ctypes/types';
import { Assembly, Helper, Memory, R0, R1, R2, R3, R7, R8, Reg, Routine, at, label } from '../asm/assembly';
import { follow, followMember, offsetOf } from '../hooks/task';
import { Target } from '../machine';
import { SCRATCH, advance } from '../scratch';
import { findMapping } from './find-mapping';
import {
  MAX_MAPPINGS,
  RECENT_RANGES,
  SNAPSHOT,
  Work,
  WorkArea,
  member,
  pointAtEnd,
  snapshotLoop,
  snapshotRoutine,
} from './work';

export const VM_EXEC = 4;
export const PAGE_SHIFT = 12;
const USER_ADDRESS_BITS = 47;
/** A lookup takes up to a microsecond, and a hit may have interrupts off. */
const MAX_LOOKUPS = 1024;
const NAME_SIZE = 256;
const REGISTERS_SIZE = SnapshotAt.stack - SnapshotAt.registers;

/** Points at the mapping entry that is being written. */
const WRITTEN = R8;
const written = (name: keyof typeof MappingAt): Memory => at(WRITTEN, MappingAt[name]);

/** One step towards the root of the mount namespace: over a mount point, or to the parent, which adds a name. */
function climbPath(asm: Assembly, target: Target): void {
  const [dentry, mount] = [R7, R8];
  asm.load(dentry, Work.dentry);
  asm.load(mount, Work.mount);
  follow(asm, mount, offsetOf('mount', 'mnt') + offsetOf('vfsmount', 'mnt_root'));
  asm.when(R0, '==', dentry, () => {
    followMember(asm, mount, 'mount', 'mnt_parent');
    asm.when(R0, '==', mount, () => asm.return(1));
    asm.store(Work.mount, R0);
    followMember(asm, mount, 'mount', 'mnt_mountpoint');
    asm.store(Work.dentry, R0);
    asm.return(0);
  });
  follow(asm, dentry, offsetOf('dentry', 'd_name') + offsetOf('qstr', 'name'));
  asm.move(R3, R0);
  pointAtEnd(asm, target, R1);
  asm.call(Helper.readKernelString, R1, NAME_SIZE, R3);
  asm.when(R0, 's<=', 0, () => asm.return(1));
  advance(asm, Work.size, R0);
  followMember(asm, dentry, 'dentry', 'd_parent');
  asm.when(R0, '==', dentry, () => asm.return(1));
  asm.store(Work.dentry, R0);
  asm.return(0);
}

/** The inode's time members were renamed in Linux 6.7, and split in 6.11. */
function modificationTime(): [seconds: number, nanoseconds: number] {
  const whole = kernelBtf().findOffset('inode', 'i_mtime') ?? kernelBtf().findOffset('inode', '__i_mtime');
  return whole === undefined
    ? [offsetOf('inode', 'i_mtime_sec'), offsetOf('inode', 'i_mtime_nsec')]
    : [whole, whole + 8];
}

/** Stores the inode's modification time, in nanoseconds. */
export function followModificationTime(asm: Assembly, inode: Reg, into: Memory): void {
  const [seconds, nanoseconds] = modificationTime();
  follow(asm, inode, seconds);
  asm.compute(R0, '*=', 1e9);
  asm.store(into, R0);
  follow(asm, inode, nanoseconds, 32);
  advance(asm, into, R0);
}

function describeFile(asm: Assembly, target: Target, file: Reg): void {
  asm.store(written('kind'), MappingKind.File);
  follow(asm, file, offsetOf('file', 'f_path') + offsetOf('path', 'dentry'));
  asm.store(Work.dentry, R0);
  follow(asm, file, offsetOf('file', 'f_path') + offsetOf('path', 'mnt'));
  asm.compute(R0, '-=', offsetOf('mount', 'mnt'));
  asm.store(Work.mount, R0);

  const inode = file;
  followMember(asm, file, 'file', 'f_inode');
  asm.move(inode, R0);
  followMember(asm, inode, 'inode', 'i_ino');
  asm.store(written('inode'), R0);
  followMember(asm, inode, 'inode', 'i_size');
  asm.store(written('fileSize'), R0);
  followModificationTime(asm, inode, written('modifiedNs'));
  snapshotLoop(asm, target, LONGEST_TAIL / NAME_SIZE, 'climb path', (inner) => climbPath(inner, target));
}

/** Reads the kernel's copy of the vDSO, which is always resident and which the process cannot have changed. */
function describeIfVdso(asm: Assembly): void {
  const image = R7;

  const done = label();
  asm.load(image, Work.space);
  follow(asm, image, contextOffset('vdso'));
  asm.load(R1, Work.last.start);
  asm.jumpIf(R0, '!=', R1, done);
  asm.store(written('kind'), MappingKind.Vdso);
  follow(asm, image, contextOffset('vdso_image'));
  asm.move(image, R0);
  followMember(asm, image, 'vdso_image', 'size');
  asm.store(written('tailSize'), R0);
  followMember(asm, image, 'vdso_image', 'data');
  asm.move(R3, R0);
  asm.load(R2, written('tailSize'));
  asm.atMost(R2, LONGEST_TAIL);
  advance(asm, Work.size, R2);
  asm.call(Helper.readKernel, written('tail'), R2, R3);
  asm.place(done);
}

/** The offset in `mm_struct` of a member of its `context`, whose type is an anonymous structure. */
export function contextOffset(name: string): number {
  const context = kernelBtf().named('Typedef', 'mm_context_t');
  const record = context && bare(context);
  const found = record?.kind === 'record' ? record.members()?.find((each) => each.name === name) : undefined;
  if (!found) throw new UserError(`this kernel is not supported: it has no ${name} in mm_context_t`);
  return offsetOf('mm_struct', 'context') + found.bitOffset / 8;
}

/** Returns from the routine if the mapping in `Work.last` was added before, or there is no room for it. */
function claimMappingSlot(asm: Assembly): void {
  asm.load(R1, Work.last.start);
  for (let index = 0; index < MAX_MAPPINGS; index++) {
    asm.load(R0, at(SNAPSHOT, WorkArea.mappingStarts + index * 8));
    asm.when(R0, '==', R1, () => asm.return(0));
  }
  asm.load(R0, Work.size);
  asm.when(R0, '>', LONGEST_SNAPSHOT - MappingAt.tail - LONGEST_TAIL, () => asm.return(0));
  asm.load(R0, Work.mappingCount);
  asm.when(R0, '>=', MAX_MAPPINGS, () => asm.return(0));
  asm.compute(R0, '*=', 8, '+=', SNAPSHOT);
  asm.store(at(R0, WorkArea.mappingStarts), R1);
  advance(asm, Work.mappingCount, 1);
}

/** Appends the mapping of `Work.last`, whose `vm_area_struct` is in R7. Clobbers R7 and R8. */
export function describeMapping(asm: Assembly, target: Target): void {
  const mapping = R7;
  pointAtEnd(asm, target, WRITTEN);
  advance(asm, Work.size, MappingAt.tail);
  asm.store(Work.tailStart, R1);
  for (let offset = 0; offset < MappingAt.tail; offset += 8) asm.store(at(WRITTEN, offset), 0);
  asm.copy(written('start'), Work.last.start);
  asm.copy(written('end'), Work.last.end);
  followMember(asm, mapping, 'vm_area_struct', 'vm_file');
  asm.store(Work.entry, R0);
  const inFile = (): void => {
    followMember(asm, mapping, 'vm_area_struct', 'vm_pgoff');
    asm.compute(R0, '<<=', PAGE_SHIFT);
    asm.store(written('offset'), R0);
    asm.load(R7, Work.entry);
    describeFile(asm, target, R7);
  };
  asm.when(R0, '==', 0, () => describeIfVdso(asm), inFile);
  asm.load(R1, Work.tailStart);
  asm.set(R0, Work.size, '-=', R1);
  asm.store(written('tailSize'), R0);
}

/** Takes the `vm_area_struct` that was just found. */
function addMapping(target: Target): Routine {
  return snapshotRoutine(target, 'add mapping', (asm) => {
    asm.move(R7, R2);
    claimMappingSlot(asm);
    describeMapping(asm, target);
    asm.return(0);
  });
}

function skipIfRecent(asm: Assembly, address: Reg): void {
  for (let index = 0; index < RECENT_RANGES; index++) {
    // A recent range is two words: its start and its length.
    asm.load(R0, at(SNAPSHOT, WorkArea.recent + index * 16));
    asm.set(R1, address, '-=', R0);
    asm.load(R0, at(SNAPSHOT, WorkArea.recent + index * 16 + 8));
    asm.when(R1, '<', R0, () => asm.return(0));
  }
}

function keepAsRecent(asm: Assembly): void {
  const [slot, start, end] = [R1, R2, R3];
  advance(asm, Work.lookups, 1, slot);
  asm.compute(slot, '&=', RECENT_RANGES - 1, '*=', 16, '+=', SNAPSHOT);
  asm.load(start, Work.last.start);
  asm.load(end, Work.last.end);
  asm.atMost(start, end);
  asm.compute(end, '-=', start);
  asm.store(at(slot, WorkArea.recent), start);
  asm.store(at(slot, WorkArea.recent + 8), end);
}

/** Adds the mapping that word R1 points into. The words are the saved registers, then the copied stack. */
function examineWord(asm: Assembly, target: Target): void {
  const [address, mapping] = [R2, R7];
  const loadWord = (size: 4 | 8) => (): void => {
    asm.compute(R1, '*=', size);
    asm.atMost(R1, LONGEST_SNAPSHOT);
    asm.compute(R1, '+=', SNAPSHOT);
    asm.load(address, at(R1, SnapshotAt.registers, size));
  };
  asm.load(R0, Work.is32Bit);
  asm.when(R0, '==', 0, loadWord(8), loadWord(4));
  asm.when(address, '<', 1 << PAGE_SHIFT, () => asm.return(0));
  asm.set(R0, address, '>>=', USER_ADDRESS_BITS);
  asm.when(R0, '!=', 0, () => asm.return(0));
  skipIfRecent(asm, address);
  asm.load(R0, Work.lookups);
  asm.when(R0, '>=', MAX_LOOKUPS, () => asm.return(1));
  asm.call(findMapping(target), SCRATCH, address);
  asm.move(mapping, R0);
  keepAsRecent(asm);
  asm.when(mapping, '==', 0, () => asm.return(0));
  followMember(asm, mapping, 'vm_area_struct', 'vm_flags');
  asm.compute(R0, '&=', VM_EXEC);
  asm.when(R0, '!=', 0, () => asm.call(addMapping(target), SCRATCH, mapping));
}

/** Any word may be a return address, so each is looked up. The cost does not grow with the number of mappings. */
export function addMappings(asm: Assembly, target: Target): void {
  for (const counter of [Work.mappingCount, Work.lookups]) asm.store(counter, 0);
  for (let index = 0; index < RECENT_RANGES; index++) asm.store(at(SNAPSHOT, WorkArea.recent + index * 16 + 8), 0);
  for (let index = 0; index < MAX_MAPPINGS; index++) asm.store(at(SNAPSHOT, WorkArea.mappingStarts + index * 8), 0);
  asm.set(R1, member('stackSize'), '+=', REGISTERS_SIZE, '>>=', 3);
  asm.load(R0, Work.is32Bit);
  asm.compute(R1, '<<=', R0);
  snapshotLoop(asm, target, R1, 'examine word', (inner) => examineWord(inner, target));
}
