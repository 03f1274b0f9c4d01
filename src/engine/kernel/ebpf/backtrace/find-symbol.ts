// The micro-instructions that name an address. The kernel names its own. Those of the task are found in the tables of
// src/output/backtrace/symbol-table.ts, which share the map of the unwind tables.
import { NoSymbol, SymbolPart } from '../../../../model/plan/symbols';
import { WORD } from '../../../../model/program/data-layout';
import { Assembly, Helper, R0, R1, R2, R3, R4, R7, R8, Routine, at } from '../asm/assembly';
import { follow, followMember } from '../hooks/task';
import { Target } from '../machine';
import { dataOf } from '../micro/memory';
import { Local, SCRATCH, routine } from '../scratch';
import { findMapping } from './find-mapping';
import { VM_MAYSHARE, hashFile, searchPiece } from './find-rule';
import { PAGE_SHIFT, contextOffset } from './mappings';
import { Bits, SUBTABLE, mixIn, pointAtTables } from './tables';
import { findEpoch } from './unwind';
import { Walk, Work, snapshotLoop, snapshotRoutine } from './work';

const VM_WRITE = 2;
/** The search for a mapping may miss it while another thread maps or unmaps. */
const TRIES = 3;
const [IN_NO_FILE, UNREAD] = [NoSymbol.InNoFile, NoSymbol.Unread].map(Number);

const longestOf = (target: Target): number => dataOf(target).shape.stringMax - 1;

/** Leaves in `Walk.mapping` the one that holds `Walk.sought`, or 0. */
function seekMapping(asm: Assembly, target: Target): void {
  snapshotLoop(asm, target, TRIES, 'seek mapping', (inner) => {
    inner.load(R2, Walk.sought);
    inner.call(findMapping(target), SCRATCH, R2);
    inner.store(Walk.mapping, R0);
    inner.when(R0, '!=', 0, () => inner.return(1));
  });
}

/**
 * Takes an address. Sets `Walk.mapping`, `file`, `fileOffset` and `soughtOffset`, and gives 0; or gives 1 if it is in no
 * private mapping of a file. The end of `.bss` is an anonymous mapping just above its file's data.
 */
function enterFile(target: Target): Routine {
  return snapshotRoutine(target, 'enter file', (asm) => {
    const [mapping, hash] = [R7, R8];
    const seek = (): void => {
      seekMapping(asm, target);
      asm.load(mapping, Walk.mapping);
      asm.when(mapping, '==', 0, () => asm.return(1));
      followMember(asm, mapping, 'vm_area_struct', 'vm_file');
      asm.store(Walk.file, R0);
    };
    const finish = (): void => {
      asm.store(Walk.file, hash);
      asm.load(R0, Work.last.start);
      asm.load(R1, Walk.fileOffset);
      asm.set(R2, Walk.soughtOffset, '-=', R0, '+=', R1);
      asm.store(Walk.soughtOffset, R2);
      asm.compute(R2, '>>=', 32);
      asm.when(R2, '!=', 0, () => asm.return(1));
      asm.return(0);
    };
    const inVdso = (): void => {
      asm.store(Walk.fileOffset, 0);
      // Only a 32-bit process has it below 4 GiB.
      asm.compute(R1, '>>=', 32);
      asm.move(R0, 8);
      asm.when(R1, '==', 0, () => asm.move(R0, 4));
      mixIn(asm, hash);
      finish();
    };
    asm.store(Walk.sought, R2);
    asm.store(Walk.soughtOffset, R2);
    pointAtTables(asm, target, R0, 'seed');
    asm.load(hash, at(R0));
    seek();
    asm.when(R0, '==', 0, () => {
      asm.load(R0, Work.space);
      follow(asm, R0, contextOffset('vdso'));
      asm.load(R1, Work.last.start);
      asm.when(R0, '==', R1, inVdso);
      asm.compute(R1, '-=', 1);
      asm.store(Walk.sought, R1);
      seek();
      asm.when(R0, '==', 0, () => asm.return(1));
      followMember(asm, mapping, 'vm_area_struct', 'vm_flags');
      asm.compute(R0, '&=', VM_WRITE);
      asm.when(R0, '==', 0, () => asm.return(1));
    });
    followMember(asm, mapping, 'vm_area_struct', 'vm_flags');
    asm.compute(R0, '&=', VM_MAYSHARE);
    asm.when(R0, '!=', 0, () => asm.return(1));
    followMember(asm, mapping, 'vm_area_struct', 'vm_pgoff');
    asm.compute(R0, '<<=', PAGE_SHIFT);
    asm.store(Walk.fileOffset, R0);
    asm.load(R7, Walk.file);
    hashFile(asm);
    finish();
  });
}

/** Takes a table's number, and gives its row for `Walk.soughtOffset`. */
function findRow(target: Target): Routine {
  return snapshotRoutine(target, 'find symbol row', (asm) => {
    asm.set(R0, Walk.part, '+=', 1, '<<=', 32, '+=', R2);
    asm.store(Walk.piece, R0);
    asm.load(R7, Walk.soughtOffset);
    searchPiece(asm, target, UNREAD);
    asm.load(R0, Walk.rule);
    asm.return(R0);
  });
}

/** The micro-instruction `UserSymbol`. Takes SCRATCH, a pointer to the string, the address and the part. */
export function writeUserSymbol(target: Target): Routine {
  return snapshotRoutine(target, 'write user symbol', (asm) => {
    const [string, extent] = [R7, R8];
    asm.move(string, R2);
    asm.store(at(string), 0);
    asm.store(Walk.sought, R3);
    asm.store(Walk.part, R4);
    pointAtTables(asm, target, R0, 'generation');
    asm.copy(Walk.generation, at(R0));
    asm.call(Helper.currentTaskTyped);
    asm.move(R8, R0);
    findEpoch(asm, target);
    asm.load(R2, Walk.sought);
    asm.call(enterFile(target), SCRATCH, R2);
    asm.when(R0, '!=', 0, () => asm.return(IN_NO_FILE));
    asm.call(findRow(target), SCRATCH, 0);
    asm.when(R0, 's<', 0, () => asm.return(R0));
    asm.set(R1, R0, '&=', SUBTABLE);
    asm.when(R1, '!=', 0, () => {
      asm.set(R2, R0, '&=', SUBTABLE - 1);
      asm.call(findRow(target), SCRATCH, R2);
      asm.when(R0, 's<', 0, () => asm.return(R0));
    });

    const [length, record] = [R2, R3];
    asm.set(extent, R0, '>>=', 32, '<<=', 32);
    pointAtTables(asm, target, record, 'rules');
    asm.compute(R0, '&=', 2 ** Bits.rows - 1, '<<=', 3);
    asm.compute(record, '+=', R0);
    asm.load(R0, Walk.part);
    asm.when(R0, '!=', SymbolPart.Line, () => {
      asm.load(R0, at(record, 0, 4));
      asm.set(R1, Walk.soughtOffset, '-=', R0, '<<=', 32, '>>=', 32);
      asm.compute(extent, '|=', R1);
    });
    asm.load(length, at(record, 4, 4));
    asm.atMost(length, longestOf(target));
    asm.store(at(string), length);
    asm.call(Helper.readKernel, at(string, WORD), length, at(record, WORD));
    pointAtTables(asm, target, R0, 'generation');
    asm.load(R0, at(R0));
    asm.load(R1, Walk.generation);
    asm.when(R0, '==', R1, () => asm.return(extent));
    asm.store(at(string), 0);
    asm.return(UNREAD);
  });
}

/** The micro-instruction `KernelSymbol`, with the same arguments. eBPF has no table of the kernel's source lines. */
export function writeKernelSymbol(target: Target): Routine {
  return routine('write kernel symbol', (asm) => {
    const string = R7;
    asm.move(string, R2);
    asm.store(at(string), 0);
    asm.when(R4, '!=', SymbolPart.Name, () => asm.return(UNREAD));
    asm.store(Local.temporary, R3);
    asm.mapValue(R3, target.privateMaps.text('format', '%pS'));
    asm.call(Helper.format, at(string, WORD), longestOf(target) + 1, R3, Local.temporary, WORD);
    // The kernel has three buffers for each CPU, and refuses a hit that has interrupted the users of all.
    asm.when(R0, 's<=', 0, () => asm.return(UNREAD));
    asm.compute(R0, '-=', 1);
    asm.atMost(R0, longestOf(target));
    asm.store(at(string), R0);
    asm.return(0);
  });
}
