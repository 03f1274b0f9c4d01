// The task's user stack as a value, unwound at the hit. It gives the same frames as native/vm/unwind.cc.
//
// These routines are static subprograms: Linux 6.12 refuses to call a global one with preemption off, as under the
// lock.
import { RuleKind } from '../../../../output/backtrace/compact-rule';
import { SavedAt } from '../../../../output/backtrace/snapshot';
import { MOST_STACK_FRAMES } from '../../../../output/backtrace/stack-text';
import { COMPATIBILITY_CS } from '../../../../arch/x86/registers';
import { STACK_HASH_DEPTH } from '../../../../model/plan/micro';
import { Assembly, Helper, Memory, R0, R1, R2, R3, R4, R7, R8, Routine, at, label } from '../asm/assembly';
import { undoTrampoline } from '../hooks/return-trampoline';
import { Target } from '../machine';
import { SCRATCH, advance } from '../scratch';
import { findRule } from './find-rule';
import { contextOffset } from './mappings';
import { appendAddress, codeOf, finishText } from './stack-text';
import { stepToCaller } from './step';
import { Bits, MIX_FACTOR, mixIn, pointAtTables } from './tables';
import { Walk, Work, snapshotLoop, snapshotRoutine } from './work';

/** The search for a mapping may miss it while another thread maps or unmaps. */
const RETRIES = 2;
/** A frame takes two rounds if a return trampoline has replaced its address. */
const MOST_ROUNDS = 2 * MOST_STACK_FRAMES + RETRIES + 2;
const WHOLE_STACK = -1;

/** If `Walk.ip` is the kernel's return trampoline, makes it the real return address, and returns. */
function retryPastTrampoline(asm: Assembly): void {
  asm.load(R1, Walk.wordSize);
  asm.set(R3, Walk.sp, '-=', R1);
  asm.load(R0, Walk.ip);
  undoTrampoline(asm, R3);
  asm.load(R1, Walk.ip);
  asm.store(Walk.ip, R0);
  asm.when(R0, '!=', R1, () => asm.return(0));
}

/** Sets `Walk.rule`, or returns so that the frame is tried again. */
function lookUpRule(asm: Assembly, target: Target): void {
  const [entry, key] = [R7, R8];
  const done = label();
  const pointAtEntry = (): void => {
    asm.move(entry, MIX_FACTOR);
    pointAtTables(asm, target, R0, 'cachedRules');
    asm.compute(entry, '*=', key, '>>=', 64 - Bits.cachedRules, '<<=', 4, '+=', R0);
  };
  // A call that does not return may be the last instruction of its function.
  asm.load(R0, Walk.isReturn);
  asm.set(R2, Walk.ip, '-=', R0);
  asm.set(key, Walk.epoch, '^=', R2);
  pointAtEntry();
  asm.load(R0, at(entry, 8));
  asm.store(Walk.rule, R0);
  asm.set(R1, at(entry), '^=', R0);
  asm.jumpIf(R1, '==', key, done);

  asm.store(Walk.sought, R2);
  retryPastTrampoline(asm);
  asm.call(findRule(target), SCRATCH);
  asm.store(Walk.rule, R0);
  asm.jumpIf(R0, '==', RuleKind.Unknown, done);
  asm.when(R0, '==', RuleKind.NotCode, () => {
    advance(asm, Walk.retries, 1);
    asm.jumpIf(R1, '>', RETRIES, done);
    asm.return(0);
  });
  pointAtEntry();
  asm.load(R0, Walk.rule);
  asm.compute(key, '^=', R0);
  asm.store(at(entry), key);
  asm.store(at(entry, 8), R0);
  asm.place(done);
}

function addToHash(asm: Assembly, word: Memory): void {
  asm.load(R2, Walk.found);
  asm.load(R0, word);
  mixIn(asm, R2);
  asm.store(Walk.found, R2);
}

/** One round of the walk. `Walk.mark` starts as "lost", and a round that ends the walk otherwise changes it. */
function visitFrame(asm: Assembly, target: Target): void {
  const [complete, cut, full] = [label(), label(), label()];
  asm.load(R0, Walk.ip);
  asm.when(R0, '<=', 1, () => {
    asm.load(R0, Walk.isReturn);
    asm.jumpIf(R0, '==', 0, cut);
    asm.jump(complete);
  });
  lookUpRule(asm, target);
  asm.load(R0, Walk.rule);
  asm.when(R0, '==', RuleKind.NotCode, () => {
    asm.load(R0, Walk.isReturn);
    asm.jumpIf(R0, '!=', 0, cut);
  });
  asm.load(R1, Walk.depth);
  asm.jumpIf(R1, '>=', MOST_STACK_FRAMES, full);
  asm.load(R2, Walk.wantedDepth);
  asm.when(R1, '==', R2, () => {
    asm.copy(Walk.found, Walk.ip);
    asm.return(1);
  });
  asm.when(R2, '==', WHOLE_STACK, () => appendAddress(asm, target, full));
  asm.load(R2, Walk.wantedDepth);
  asm.when(R2, '==', STACK_HASH_DEPTH, () => addToHash(asm, Walk.ip));
  advance(asm, Walk.depth, 1);
  stepToCaller(asm, target, complete, cut);
  asm.return(0);

  asm.place(full);
  asm.store(Walk.mark, codeOf('Full'));
  asm.return(1);
  asm.place(complete);
  asm.store(Walk.mark, 0);
  asm.place(cut);
  asm.return(1);
}

/** Returns 0 from the routine in a kernel thread, which has no user stack. */
function startFromRegisters(asm: Assembly): void {
  const [registers, mask, size] = [R4, R2, R3];
  asm.call(Helper.taskRegisters, R8);
  asm.move(registers, R0);
  asm.store(Walk.registers, registers);
  asm.set(R1, at(registers, SavedAt.cs), '&=', 0xffff);
  asm.set(R0, R1, '&=', 3);
  asm.when(R0, '!=', 3, () => asm.return(0));
  asm.move(mask, -1);
  asm.move(size, 8);
  asm.when(R1, '==', COMPATIBILITY_CS, () => {
    asm.compute(mask, '>>=', 32);
    asm.move(size, 4);
  });
  asm.store(Walk.wordMask, mask);
  asm.store(Walk.wordSize, size);
  const values = { ip: Walk.ip, bp: Walk.bp.value, bx: Walk.bx.value, sp: Walk.sp };
  for (const name of ['ip', 'bp', 'bx', 'sp'] as const) {
    asm.set(R0, at(registers, SavedAt[name]), '&=', mask);
    asm.store(values[name], R0);
  }
  asm.when(R0, '==', 0, () => asm.return(0));
}

/**
 * A cached rule is valid for one epoch, a hash of `ctx_id` and `tlb_gen`. No two address spaces ever share a `ctx_id`,
 * and `tlb_gen` goes up whenever touched pages are unmapped, which covers any code that was on a stack.
 */
export function findEpoch(asm: Assembly, target: Target): void {
  const [space, epoch] = [R1, R2];

  pointAtTables(asm, target, R0, 'seed');
  asm.load(epoch, at(R0));
  asm.loadMember(space, R8, 'task_struct.mm');
  asm.store(Work.space, space);
  asm.when(space, '!=', 0, () => {
    asm.load(R0, at(space, contextOffset('ctx_id')));
    asm.store(Walk.spaceId, R0);
    mixIn(asm, epoch);
    asm.load(R0, at(space, contextOffset('tlb_gen')));
    mixIn(asm, epoch);
  });
  asm.store(Walk.epoch, epoch);
}

/** Preserves R7. */
function walk(asm: Assembly, target: Target): void {
  asm.call(Helper.currentTaskTyped);
  asm.move(R8, R0);
  startFromRegisters(asm);
  findEpoch(asm, target);
  const { depth, chainDepth, isReturn, hasFailed, retries, mapping, windowWords, bp, bx } = Walk;
  for (const field of [depth, chainDepth, isReturn, hasFailed, retries, mapping, windowWords, bp.savedAt, bx.savedAt]) {
    asm.store(field, 0);
  }
  asm.store(Walk.mark, codeOf('Lost'));
  snapshotLoop(asm, target, MOST_ROUNDS, 'visit frame', (inner) => visitFrame(inner, target));
}

/**
 * The micro-instruction `Stack`. Takes SCRATCH; a pointer, with the plan's `span` bytes after it; the most bytes to
 * write there; and 1 at a function's entry or return, or else 0. Gives the length of the text.
 */
export function writeUserStack(target: Target): Routine {
  return snapshotRoutine(target, 'write user stack', (asm) => {
    const destination = R7;
    asm.move(destination, R2);
    asm.compute(R3, '+=', 1);
    asm.store(Walk.room, R3);
    asm.store(Walk.isAtCall, R4);
    asm.store(Walk.wantedDepth, WHOLE_STACK);
    for (const field of [Walk.length, Walk.lastWordAt]) asm.store(field, 0);
    walk(asm, target);
    finishText(asm, target, destination, R8);
    asm.return(R0);
  });
}

/** The micro-instruction `Frame`. Takes SCRATCH, a depth, and 1 or 0 as above. Gives the address, 0 or the hash. */
export function userFrame(target: Target): Routine {
  return snapshotRoutine(target, 'user frame', (asm) => {
    asm.when(R2, '!=', STACK_HASH_DEPTH, () => asm.when(R2, '>=', MOST_STACK_FRAMES, () => asm.return(0)));
    asm.store(Walk.wantedDepth, R2);
    asm.store(Walk.isAtCall, R3);
    asm.store(Walk.found, 0);
    walk(asm, target);
    asm.load(R2, Walk.wantedDepth);
    asm.when(R2, '==', STACK_HASH_DEPTH, () => addToHash(asm, Walk.mark));
    asm.load(R0, Walk.found);
    asm.return(R0);
  });
}
