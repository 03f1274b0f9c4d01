// The handler's heap. A handle is the index of a block. Live blocks form a circular list, ordered by offset, which
// starts at the empty block 0.
import { Exception, MAX_HEAP_BLOCKS } from '../../../../model/program/machine';
import { Assembly, R0, R1, R2, R3, R7, R8, Reg, Size, Source, at } from '../asm/assembly';
import { Meanings } from '../machine';
import { Area, BLOCK_SIZE, Job, Packer, Probe, State, advance, clear, pointAt, pointInto, repeat } from '../scratch';
import { BULK_SHIFT } from '../semantics/items';
import { pushWide } from '../semantics/memory';
import { OperandStack } from '../semantics/operand-stack';
import { OPERAND, Stepper } from './stepper';

const packer = new Packer();
const Block = { offset: packer.member(4), size: packer.member(4), next: packer.member(4), previous: packer.member(4) };

function pointAtBlock(asm: Assembly, dst: Reg, handle: Source): void {
  asm.move(dst, handle);
  pointAt(asm, dst, Area.blocks, BLOCK_SIZE, MAX_HEAP_BLOCKS);
}

export function emptyHeap(asm: Assembly): void {
  asm.store(State.liveBlocks, 0);
  pointAtBlock(asm, R1, 0);
  asm.store(Block.next(R1), 0);
}

/** Clobbers R1. */
function link(asm: Assembly, first: Reg, second: Reg): void {
  pointAtBlock(asm, R1, first);
  asm.store(Block.next(R1), second);
  pointAtBlock(asm, R1, second);
  asm.store(Block.previous(R1), first);
}

/** Looks for `Job.value` free bytes. If found, `Job.count` is 1 and they are at `Job.to`, after block `Job.from`. */
function findGap(asm: Assembly): void {
  asm.store(Job.from, 0);
  asm.store(Job.count, 0);
  repeat(asm, MAX_HEAP_BLOCKS + 1, 'find gap', (asm) => {
    const [start, end, next] = [R7, R8, R3];
    asm.load(R1, Job.from);
    pointAtBlock(asm, R1, R1);
    asm.load(R0, Block.size(R1));
    asm.set(start, Block.offset(R1), '+=', R0);
    asm.load(next, Block.next(R1));
    asm.load(end, Probe.heapSize);
    asm.when(next, '!=', 0, () => {
      pointAtBlock(asm, R1, next);
      asm.load(end, Block.offset(R1));
    });
    asm.compute(end, '-=', start);
    asm.load(R0, Job.value);
    asm.when(R0, '<=', end, () => {
      asm.store(Job.to, start);
      asm.store(Job.count, 1);
      asm.return(1);
    });
    asm.store(Job.from, next);
    asm.when(next, '==', 0, () => asm.return(1));
  });
}

/** Marks the lowest free handle as live, and leaves it in `handle`. */
function takeHandle(asm: Assembly, handle: Reg): void {
  asm.load(R0, State.liveBlocks);
  asm.set(R1, R0, '+=', 1);
  asm.set(handle, R0, '^=', R1);
  asm.compute(R0, '|=', R1);
  asm.store(State.liveBlocks, R0);
  // The addition flipped as many bits as the handle's number, so take their population count.
  for (let width = 1n; width < 64n; width *= 2n) {
    asm.move(R1, (2n ** 64n - 1n) / (2n ** width + 1n));
    asm.set(R0, handle, '>>=', Number(width), '&=', R1);
    asm.compute(handle, '&=', R1, '+=', R0);
  }
}

function allocate(m: Stepper): void {
  const { asm } = m;
  const { heap } = m.target.scratch;
  const [size, handle] = [R7, R8];
  m.pop(size);
  asm.store(Job.value, size);
  findGap(asm);
  asm.load(R0, Job.count);
  asm.when(R0, '==', 0, () => m.raise(Exception.HEAP_NOMEM, size, 0));
  asm.load(R0, State.liveBlocks);
  asm.when(R0, '==', -1, () => m.raise(Exception.HEAP_NOMEM, size, 0));

  takeHandle(asm, handle);
  m.push(handle);
  pointAtBlock(asm, R1, handle);
  asm.copy(Block.offset(R1), Job.to);
  asm.store(Block.size(R1), size);
  asm.load(R2, Job.from);
  pointAtBlock(asm, R1, R2);
  asm.load(R3, Block.next(R1));
  link(asm, R2, handle);
  link(asm, handle, R3);

  asm.set(R0, size, '>>=', BULK_SHIFT);
  advance(asm, State.work, R0);
  asm.load(R1, Job.to);
  pointInto(asm, R1, heap);
  asm.move(R2, size);
  asm.atMost(R2, heap.limit);
  clear(asm);
}

/** Leaves the handle's bit in R2. */
function checkHandle(m: Stepper, handle: Reg, parm2: Source): void {
  const { asm } = m;
  asm.set(R1, handle, '-=', 1);
  asm.when(R1, '>=', MAX_HEAP_BLOCKS, () => m.raise(Exception.HEAP_INVALID_HANDLE, handle, parm2));
  asm.set(R2, 1, '<<=', R1);
  asm.set(R0, State.liveBlocks, '&=', R2);
  asm.when(R0, '==', 0, () => m.raise(Exception.HEAP_INVALID_HANDLE, handle, parm2));
}

function release(m: Stepper): void {
  const { asm } = m;
  m.pop(R7);
  checkHandle(m, R7, 0);
  asm.set(R0, State.liveBlocks, '^=', R2);
  asm.store(State.liveBlocks, R0);
  pointAtBlock(asm, R1, R7);
  asm.load(R2, Block.previous(R1));
  asm.load(R3, Block.next(R1));
  link(asm, R2, R3);
}

/** Calls `moveElement`, with its address in R2, for each element that is inside the block. */
function transfer(m: Stepper, name: string, size: Size, moveElement: (stack: OperandStack) => void): void {
  const { asm, target } = m;
  const [handle, offset, count] = [R7, R8, R3];
  checkHandle(m, handle, offset);
  pointAtBlock(asm, R1, handle);
  asm.set(R0, Block.offset(R1), '+=', offset);
  asm.store(Job.to, R0);
  asm.load(count, Block.size(R1));
  asm.move(R0, offset);
  asm.atMost(R0, count);
  asm.compute(count, '-=', R0, '>>=', Math.log2(size));
  asm.atMost(count, OPERAND);
  asm.store(Job.count, count);
  repeat(asm, count, `${name} ${size}`, (asm) => {
    asm.load(R2, Job.to);
    advance(asm, Job.to, size);
    pointInto(asm, R2, target.scratch.heap);
    moveElement(new OperandStack(asm, target));
  });
  asm.load(count, Job.count);
  asm.when(count, '!=', OPERAND, () => {
    asm.compute(count, '*=', size, '+=', offset);
    m.raise(Exception.HEAP_INVALID_OFFSET, handle, count);
  });
}

const pushElements = (size: Size) => (m: Stepper) => {
  m.pop(R8);
  m.pop(R7);
  transfer(m, 'push element', size, (stack) => {
    stack.asm.load(R0, at(R2, 0, size));
    if (size === 8) pushWide(stack, R0);
    else stack.push(R0);
  });
};

const popElements = (size: Size) => (m: Stepper) => {
  const partSize = size === 8 ? m.target.wordSize : size;
  m.pop(R8);
  m.pop(R7);
  // All elements are popped, even if some are not stored.
  m.asm.copy(Job.from, State.tsp);
  m.asm.set(R0, OPERAND, '*=', size / partSize);
  m.drop(R0);
  transfer(m, 'pop element', size, (stack) => {
    for (let part = 0; part < size; part += partSize) {
      stack.asm.load(R3, Job.from);
      advance(stack.asm, Job.from, 1);
      stack.asm.copy(at(R2, part, partSize), stack.slot(R3));
    }
  });
};

export const HEAP: Meanings<Stepper> = {
  Malloc: allocate,
  Free: release,
  Pushh8: pushElements(1),
  Pushh16: pushElements(2),
  Pushh32: pushElements(4),
  Pushh64: pushElements(8),
  Poph8: popElements(1),
  Poph16: popElements(2),
  Poph32: popElements(4),
  Poph64: popElements(8),
};
