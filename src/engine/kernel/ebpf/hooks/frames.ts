// The words that a function's entry saves for its return, keyed by thread, place and frame address. A function that is
// left by `longjmp`, an exception or the thread's end leaves its frame behind, so the map evicts old frames.
import { Plan } from '../../../../model/plan/plan';
import { INSTRUCTIONS } from '../../../../model/program/instructions';
import { Assembly, Helper, Label, Memory, R0, R1, R2, R3, at, label } from '../asm/assembly';
import { Target } from '../machine';
import { Area, Local, SCRATCH } from '../scratch';
import { readPointer } from '../semantics/memory';
import { SiteRow } from '../sites';
import { SITE } from './body';
import { Goroutines } from './goroutines';
import { Prologue } from './hooks';
import { undoTrampoline } from './return-trampoline';

const FRAMES = 1 << 15;
/** The words of a key. Only a plan with places in Go has the last. */
const [KEY, KEY_ADDRESS, KEY_GOROUTINE] = [Local.temporary, Local.temporaryEnd, Local.scratch];
const FRAME = at(SCRATCH, Area.caller);

export function savedWords({ code }: Plan): number {
  const saving = code.filter(({ op }) => INSTRUCTIONS[op].operand === 'saved');
  return saving.reduce((most, { operand }) => Math.max(most, Number(operand) + 1), 0);
}

const frameSize = (target: Target): number => (1 + target.savedWords) * 8;

export function storeThreadAndPlace(asm: Assembly, key: Memory): void {
  asm.call(Helper.pidTgid);
  asm.load(R1, SiteRow.place(SITE));
  asm.compute(R0, '<<=', 32, '|=', R1);
  asm.store(key, R0);
}

/**
 * Leaves in R0 the real return address of a user stack slot. `slot` must put the slot's address in R0, and preserve R2.
 */
export function loadReturnAddress(asm: Assembly, target: Target, prologue: Prologue, slot: () => void): void {
  const done = label();
  if (prologue.returnAddress) {
    prologue.frameAddress(asm);
    asm.move(R2, R0);
    slot();
    asm.when(R0, '==', R2, () => {
      prologue.returnAddress?.(asm);
      asm.jump(done);
    });
  }
  slot();
  const word = readPointer(asm, target, R0);
  slot();
  asm.move(R3, R0);
  asm.load(R0, word);
  undoTrampoline(asm, R3);
  asm.place(done);
}

export class Frames {
  private readonly map: number;
  private readonly goroutines: Goroutines;

  constructor(
    private readonly asm: Assembly,
    private readonly target: Target,
    private readonly prologue: Prologue,
  ) {
    this.goroutines = new Goroutines(asm, target, prologue);
    this.map = target.privateMaps.cache('frames', this.goroutines.exist ? 24 : 16, frameSize(target), FRAMES);
  }

  private makeKey(): void {
    const { asm, goroutines } = this;
    const onGoroutine = (): void => {
      goroutines.stackPosition();
      asm.store(KEY_ADDRESS, R0);
      goroutines.storeOwner(KEY, KEY_GOROUTINE);
    };
    goroutines.choose(onGoroutine, () => {
      this.prologue.frameAddress(asm);
      asm.store(KEY_ADDRESS, R0);
      storeThreadAndPlace(asm, KEY);
      if (goroutines.exist) asm.store(KEY_GOROUTINE, 0);
    });
  }

  /** Leaves the return address in R0. */
  readReturnAddress(): void {
    loadReturnAddress(this.asm, this.target, this.prologue, () => this.prologue.frameAddress(this.asm));
  }

  save(): void {
    if (this.target.followsTailCalls) {
      this.readReturnAddress();
      this.asm.store(FRAME, R0);
    }
    this.makeKey();
    this.asm.call(Helper.mapUpdate, { map: this.map }, KEY, FRAME, 0);
  }

  /** Leaves in R0 the address of the frame in the map. Its first word is the return address. */
  find(absent: Label): void {
    this.makeKey();
    this.asm.call(Helper.mapLookup, { map: this.map }, KEY);
    this.asm.jumpIf(R0, '==', 0, absent);
  }

  /** Deletes the frame. R0 is 0 if there was one. */
  discard(): void {
    this.makeKey();
    this.asm.call(Helper.mapDelete, { map: this.map }, KEY);
  }

  /** Copies the frame to the scratch memory, and deletes it. */
  take(absent: Label): void {
    const { asm } = this;
    this.find(absent);
    asm.move(R1, R0);
    for (let offset = 0; offset < frameSize(this.target); offset += 8) {
      asm.copy(at(SCRATCH, FRAME.offset + offset), at(R1, offset));
    }
    // If the entry was evicted meanwhile, the copy may be of another frame.
    asm.call(Helper.mapDelete, { map: this.map }, KEY);
    asm.jumpIf(R0, '!=', 0, absent);
  }

  /** A stale frame may have the same address as the current call's, but then has another return address. */
  checkCaller(stale: Label): void {
    this.readReturnAddress();
    this.asm.load(R1, FRAME);
    this.asm.jumpIf(R0, '!=', R1, stale);
  }
}
