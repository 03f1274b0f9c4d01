// Finds the unwind rule of an address that is not cached: first its mapping, then the directory entry for that piece of
// the file, then a binary search of the piece's rows.
import { RuleKind } from '../../../../output/backtrace/compact-rule';
import { PIECE_BITS, ROW_COUNT_BITS } from '../../../../output/backtrace/unwind-table';
import { HEADER_SIZE, Header, RecordKind } from '../../../../output/record/record';
import {
  Assembly,
  Helper,
  Label,
  Memory,
  R0,
  R1,
  R2,
  R3,
  R4,
  R5,
  R7,
  R8,
  Routine,
  Size,
  at,
  label,
} from '../asm/assembly';
import { uprobeArea } from '../hooks/return-trampoline';
import { currentId, follow, followMember } from '../hooks/task';
import { Target } from '../machine';
import { SCRATCH } from '../scratch';
import { findMapping } from './find-mapping';
import { PAGE_SHIFT, VM_EXEC, contextOffset, describeMapping, followModificationTime } from './mappings';
import { Bits, ENTRY_SIZE, MappingEvent, WAYS, mixIn, pointAtTables } from './tables';
import { SNAPSHOT, Walk, Work, snapshotRoutine } from './work';

export const VM_MAYSHARE = 0x80;
/** A missing table is requested again after 2 to the power of this many nanoseconds. */
const ASK_AGAIN_BITS = 31;

/** Turns the seed in R8 into the hash of the file in R7: see `hashOf` in src/engine/kernel/unwind-tables.ts. */
export function hashFile(asm: Assembly): void {
  const [inode, hash] = [R7, R8];
  followMember(asm, R7, 'file', 'f_inode');
  asm.move(inode, R0);
  followMember(asm, inode, 'inode', 'i_ino', 32);
  mixIn(asm, hash);
  followMember(asm, inode, 'inode', 'i_size');
  mixIn(asm, hash);
  followModificationTime(asm, inode, Walk.file);
  asm.load(R0, Walk.file);
  mixIn(asm, hash);
}

/** Sets `Walk.mapping`, `file` and `fileOffset`; or returns from the routine, for code that can have no table. */
function enterMapping(asm: Assembly, target: Target): void {
  const [mapping, hash] = [R7, R8];
  asm.store(Walk.mapping, 0);
  asm.load(R2, Walk.sought);
  asm.call(findMapping(target), SCRATCH, R2);
  asm.when(R0, '==', 0, () => asm.return(RuleKind.NotCode));
  asm.move(mapping, R0);
  followMember(asm, mapping, 'vm_area_struct', 'vm_flags');
  asm.set(R1, R0, '&=', VM_EXEC);
  asm.when(R1, '==', 0, () => asm.return(RuleKind.NotCode));
  // Loaders map code privately. A shared mapping is a JIT compiler's, which writes it through a second mapping.
  asm.compute(R0, '&=', VM_MAYSHARE);
  asm.when(R0, '!=', 0, () => asm.return(RuleKind.NoInformation));
  pointAtTables(asm, target, R0, 'seed');
  asm.load(hash, at(R0));

  const inFile = (): void => {
    asm.store(Walk.mapping, mapping);
    asm.store(Walk.file, R0);
    followMember(asm, mapping, 'vm_area_struct', 'vm_pgoff');
    asm.compute(R0, '<<=', PAGE_SHIFT);
    asm.store(Walk.fileOffset, R0);
    asm.load(R7, Walk.file);
    hashFile(asm);
  };
  const inNoFile = (): void => {
    uprobeArea(asm);
    asm.load(R1, Work.last.start);
    asm.when(R0, '==', R1, () => asm.return(RuleKind.Unknown));
    asm.load(R0, Work.space);
    follow(asm, R0, contextOffset('vdso'));
    asm.load(R1, Work.last.start);
    asm.when(R0, '!=', R1, () => asm.return(RuleKind.NoInformation));
    asm.store(Walk.mapping, mapping);
    asm.store(Walk.fileOffset, 0);
    asm.load(R0, Walk.wordSize);
    mixIn(asm, hash);
  };
  followMember(asm, mapping, 'vm_area_struct', 'vm_file');
  asm.when(R0, '!=', 0, inFile, inNoFile);
  asm.store(Walk.file, hash);
}

/** Leaves in R0 the rule at the offset in R7, of the piece whose key is in R8. */
function searchTable(asm: Assembly, target: Target, absent: Label): void {
  const [offset, key, low, last, probe, starts] = [R7, R8, R1, R2, R3, R4];
  const found = label();
  pointAtTables(asm, target, R0, 'generation');
  asm.load(R5, at(R0));
  pointAtTables(asm, target, R3, 'directory');
  asm.set(R0, key, '>>=', 64 - Bits.buckets, '*=', WAYS * ENTRY_SIZE);
  asm.compute(R3, '+=', R0);
  for (let entry = 0; entry < WAYS * ENTRY_SIZE; entry += ENTRY_SIZE) {
    asm.load(R0, at(R3, entry));
    asm.load(low, at(R3, entry + 8, 4));
    asm.load(last, at(R3, entry + 12, 4));
    asm.jumpIf(R0, '==', key, found);
  }
  asm.jump(absent);
  asm.place(found);
  asm.compute(last, '+=', low, '-=', 1);
  pointAtTables(asm, target, starts, 'starts');
  // Masks stand in for branches, each of which would double the verifier's paths.
  for (let step = 2 ** (ROW_COUNT_BITS - 1); step >= 1; step /= 2) {
    asm.set(probe, low, '+=', step, '-=', last);
    asm.set(R0, probe, 's>>=', 63);
    asm.compute(probe, '&=', R0, '+=', last, '&=', 2 ** Bits.rows - 1);
    asm.set(R0, probe, '<<=', 2, '+=', starts);
    asm.set(R0, at(R0, 0, 4), '-=', offset, '-=', 1, 's>>=', 63);
    asm.compute(probe, '-=', low, '&=', R0);
    asm.compute(low, '+=', probe);
  }
  pointAtTables(asm, target, R0, 'rules');
  asm.compute(low, '&=', 2 ** Bits.rows - 1, '<<=', 3, '+=', R0);
  asm.load(R0, at(low));
  pointAtTables(asm, target, R1, 'generation');
  asm.load(R1, at(R1));
  asm.jumpIf(R1, '!=', R5, absent);
}

/** Sends the ring's reader a `Mapping` record, unless this process has sent the same one. R8 is the event's hash. */
function announce(asm: Assembly, target: Target): void {
  const hash = R8;
  const done = label();
  const pointAtHash = (): void => {
    pointAtTables(asm, target, R1, 'announced');
    asm.set(R0, hash, '>>=', 64 - Bits.announced, '<<=', 3);
    asm.compute(R1, '+=', R0);
  };
  for (const part of [Walk.spaceId, Work.last.start, Walk.fileOffset]) {
    asm.load(R0, part);
    mixIn(asm, hash);
  }
  pointAtHash();
  asm.load(R0, at(R1));
  asm.jumpIf(R0, '==', hash, done);
  asm.store(Walk.notice, hash);

  const header = (offset: number, size: Size): Memory => at(SNAPSHOT, offset - HEADER_SIZE, size);
  for (let offset = 0; offset < HEADER_SIZE; offset += 8) asm.store(header(offset, 8), 0);
  asm.store(header(Header.load, 4), target.announcerId | 0);
  asm.store(header(Header.kind, 1), RecordKind.Mapping);
  asm.copy(header(Header.minor, 2), Walk.event);
  asm.copy(header(Header.ip, 8), Walk.piece);
  currentId(asm, 'pid');
  asm.store(header(Header.pid, 4), R0);
  asm.store(Work.size, 0);
  asm.load(R7, Walk.mapping);
  describeMapping(asm, target);
  asm.load(R3, Work.size);
  asm.atMost(R3, Math.min(target.scratch.longestSnapshot, 0xffff));
  asm.store(header(Header.length, 2), R3);
  asm.compute(R3, '+=', HEADER_SIZE);
  asm.call(Helper.ringOutput, { map: target.maps.ring }, header(0, 8), R3, 0);
  asm.jumpIf(R0, '!=', 0, done);
  asm.load(hash, Walk.notice);
  pointAtHash();
  asm.store(at(R1), hash);
  asm.place(done);
}

/**
 * Sets `Walk.rule` to the rule at the offset in R7 of `Walk.piece`, or to `unknown` if its table is missing. The ring's
 * reader is told of the mapping, and asked for a missing table.
 */
export function searchPiece(asm: Assembly, target: Target, unknown: number): void {
  const key = R8;
  const [absent, searched] = [label(), label()];
  asm.load(key, Walk.file);
  asm.load(R0, Walk.piece);
  mixIn(asm, key);
  searchTable(asm, target, absent);
  asm.store(Walk.rule, R0);
  asm.store(Walk.event, MappingEvent.Used);
  asm.load(key, Walk.file);
  asm.jump(searched);
  asm.place(absent);
  asm.store(Walk.rule, unknown);
  asm.store(Walk.event, MappingEvent.NoTable);
  asm.call(Helper.monotonicTime);
  asm.compute(R0, '>>=', ASK_AGAIN_BITS);
  mixIn(asm, key);
  asm.place(searched);
  announce(asm, target);
}

/** Gives the rule for `Walk.sought`. */
export function findRule(target: Target): Routine {
  return snapshotRoutine(target, 'find rule', (asm) => {
    const offset = R7;
    const [elsewhere, entered] = [label(), label()];
    asm.load(R0, Walk.mapping);
    asm.jumpIf(R0, '==', 0, elsewhere);
    asm.load(R1, Walk.sought);
    asm.load(R0, Work.last.start);
    asm.jumpIf(R1, '<', R0, elsewhere);
    asm.load(R0, Work.last.end);
    asm.jumpIf(R1, '<', R0, entered);
    asm.place(elsewhere);
    enterMapping(asm, target);
    asm.place(entered);

    asm.load(R0, Work.last.start);
    asm.load(R1, Walk.fileOffset);
    asm.set(offset, Walk.sought, '-=', R0, '+=', R1);
    asm.set(R0, offset, '>>=', PIECE_BITS);
    asm.store(Walk.piece, R0);
    asm.compute(offset, '&=', 2 ** PIECE_BITS - 1);
    searchPiece(asm, target, RuleKind.Unknown);
    asm.load(R0, Walk.rule);
    asm.return(R0);
  });
}
