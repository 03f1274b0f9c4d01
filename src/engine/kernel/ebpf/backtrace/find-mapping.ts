// Finds the mapping that holds an address, in the maple tree of the task's address space.
//
// `bpf_find_vma` will not do: it fails while another thread holds the mmap lock, and with interrupts off, as at a
// watchpoint, it works only once in a hit. This walk takes no lock, so its result is checked afterwards.
import { Assembly, Helper, R0, R1, R2, R3, R7, R8, Routine, at } from '../asm/assembly';
import { follow, followMember, offsetOf } from '../hooks/task';
import { Target } from '../machine';
import { NODE_SIZE, SNAPSHOT, Work, WorkArea, snapshotLoop, snapshotRoutine } from './work';

const MAX_HEIGHT = 12;
/** A pointer to a node has the node's type in its low bits. */
const NodeType = { Shift: 3, Mask: 0xf, Leaf: 1, WithGaps: 3 } as const;

/** Sets `Work.entry` to the first slot whose pivot is not below the address in R1. R8 is the node's type. */
function takeSlot(asm: Assembly, struct: string): void {
  const [pivots, slots] = ['pivot', 'slot'].map((member) => WorkArea.node + offsetOf(struct, member));
  const count = (slots - pivots) / 8;
  const take = (index: number): void => {
    if (index > 0) {
      asm.set(R0, at(SNAPSHOT, pivots + (index - 1) * 8), '+=', 1);
      asm.store(Work.last.start, R0);
    }
    if (index < count) asm.copy(Work.last.end, at(SNAPSHOT, pivots + index * 8));
    asm.copy(Work.entry, at(SNAPSHOT, slots + index * 8));
    asm.when(R8, '==', NodeType.Leaf, () => asm.return(1));
    asm.return(0);
  };
  for (let index = 0; index < count; index++) {
    // After the first, a pivot of 0 is unused. Subtracting 1 from both sides makes it the largest.
    asm.set(R2, at(SNAPSHOT, pivots + index * 8), '-=', index === 0 ? 0 : 1);
    asm.when(R2, '>=', index === 0 ? R1 : R3, () => take(index));
  }
  take(count);
}

function descend(asm: Assembly): void {
  asm.load(R3, Work.entry);
  asm.set(R8, R3, '>>=', NodeType.Shift, '&=', NodeType.Mask);
  asm.compute(R3, '&=', -NODE_SIZE);
  asm.call(Helper.readKernel, at(SNAPSHOT, WorkArea.node), NODE_SIZE, R3);
  asm.when(R0, '!=', 0, () => asm.return(1));
  asm.load(R1, Work.sought);
  asm.set(R3, R1, '-=', 1);
  asm.when(R8, '==', NodeType.WithGaps, () => takeSlot(asm, 'maple_arange_64'));
  takeSlot(asm, 'maple_range_64');
}

/** Takes an address, and gives its `vm_area_struct` or 0. `Work.last` is then a range with the same answer. */
export function findMapping(target: Target): Routine {
  return snapshotRoutine(target, 'find mapping', (asm) => {
    const [mapping, start] = [R7, R8];
    asm.store(Work.sought, R2);
    asm.load(R0, Work.space);
    follow(asm, R0, offsetOf('mm_struct', 'mm_mt') + offsetOf('maple_tree', 'ma_root'));
    asm.store(Work.entry, R0);
    for (const bound of Object.values(Work.last)) asm.store(bound, 0);
    snapshotLoop(asm, target, MAX_HEIGHT, 'descend', descend);
    asm.load(mapping, Work.entry);
    asm.when(mapping, '==', 0, () => asm.return(0));
    asm.store(Work.last.end, 0);
    followMember(asm, mapping, 'vm_area_struct', 'vm_mm');
    asm.load(R1, Work.space);
    asm.when(R0, '!=', R1, () => asm.return(0));
    followMember(asm, mapping, 'vm_area_struct', 'vm_start');
    asm.move(start, R0);
    followMember(asm, mapping, 'vm_area_struct', 'vm_end');
    asm.load(R1, Work.sought);
    asm.when(R1, '<', start, () => asm.return(0));
    asm.when(R1, '>=', R0, () => asm.return(0));
    asm.store(Work.last.start, start);
    asm.store(Work.last.end, R0);
    asm.return(mapping);
  });
}
