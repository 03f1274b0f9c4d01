// The interpreter, which can run any handler: a `bpf_loop` whose callback takes one instruction from a map. It has one
// case for each kind of instruction in use, so the verifier's work does not grow with the handlers' length.
import { microOpIn } from '../../../../model/plan/micro';
import { startsOf } from '../../../../model/plan/plan';
import { reachable } from '../../../../model/plan/reach';
import { INSTRUCTIONS } from '../../../../model/program/instructions';
import { MAX_STEPS, STACK_WORDS } from '../../../../model/program/machine';
import { Operation } from '../../../../model/program/program';
import { Assembly, R0, R1, R2, Source, at } from '../asm/assembly';
import { Body, ENDINGS, SITE } from '../hooks/body';
import { Ending, Meanings, Target } from '../machine';
import { MICROCODE } from '../micro/meanings';
import { MicroRun, spendStep } from '../micro/run';
import { Area, MAX_ROUNDS, Probe, SCRATCH, State, clear, repeat } from '../scratch';
import { COMMON } from '../semantics/common';
import { contextRead } from '../semantics/context';
import { SLOT_MASK } from '../semantics/operand-stack';
import { SiteRow } from '../sites';
import { CONTROL, emitRaising } from './control';
import { HEAP, emptyHeap } from './heap';
import { STACK } from './stack';
import { NOWHERE, OPERAND, Stepper, openLevel, pointAtCurrentLevel } from './stepper';
import { TRACES, purgeStackTrace } from './trace';

const MEANINGS: Meanings<Stepper> = { ...COMMON, ...CONTROL, ...STACK, ...HEAP, ...TRACES, ...MICROCODE };

/** An instruction in the map is its case and its operand, 64 bits each. */
const ENCODED_SIZE = 16;

/**
 * A hit that has moved this many words is an overrun too. One instruction can move thousands, so MAX_STEPS of them
 * could hold a CPU for many seconds, perhaps with interrupts off.
 */
export const MAX_WORK = 1 << 24;

/** The instruction's case in the dispatch. Each register, and each micro-instruction, has its own. */
function caseOf({ op, operand }: Operation): number {
  const form = INSTRUCTIONS[op];
  if (op === 'Micro') return (form.opcode << 8) | microOpIn(operand);
  return (form.opcode << 8) | (form.operand === 'register' ? Number(operand) : 0);
}

function encodeCode(code: readonly Operation[]): Buffer {
  const bytes = Buffer.alloc(code.length * ENCODED_SIZE);
  code.forEach((instruction, index) => {
    bytes.writeUInt32LE(caseOf(instruction), index * ENCODED_SIZE);
    bytes.writeBigInt64LE(BigInt.asIntN(64, instruction.operand), index * ENCODED_SIZE + 8);
  });
  return bytes;
}

function emitStep(asm: Assembly, target: Target, codeMap: number, code: readonly Operation[]): void {
  const m = new Stepper(asm, target);
  if (target.plan.data) {
    spendStep(asm, target, MAX_WORK);
  } else {
    asm.load(R0, State.work);
    asm.when(R0, '>', MAX_WORK, () => asm.return(1));
  }
  asm.load(R1, State.pc);
  asm.when(R1, '>=', target.plan.code.length, () => asm.return(1));
  asm.set(R0, R1, '+=', 1);
  asm.store(State.pc, R0);
  asm.mapValue(R2, codeMap);
  asm.compute(R1, '*=', ENCODED_SIZE, '+=', R2);
  asm.load(OPERAND, at(R1, 8));
  asm.load(R0, at(R1));

  const cases = new Map(code.map((instruction) => [caseOf(instruction), instruction.op]));
  asm.select(R0, cases, (op, key) => {
    const meaning = MEANINGS[op];
    if (!meaning) throw new Error(`"${INSTRUCTIONS[op].syntax}" should have been refused`);
    meaning(m, key & 0xff);
    asm.return(0);
  });
  emitRaising(m);
}

function clearStack(asm: Assembly, { wordSize }: Target): void {
  asm.set(R1, State.clean, '&=', SLOT_MASK, '*=', wordSize);
  asm.set(R2, STACK_WORDS * wordSize, '-=', R1);
  asm.compute(R1, '+=', SCRATCH, '+=', Area.stack);
  clear(asm);
  asm.store(State.clean, SLOT_MASK);
}

/** Needs SITE. */
export function resetInterpreter(asm: Assembly, target: Target): void {
  clearStack(asm, target);
  for (const field of [State.tsp, State.sbp, State.depth, State.work]) asm.store(field, 0);
  asm.store(State.ending, Ending.Overrun);
  asm.store(State.jumpsLeft, target.plan.settings.jmpMax);
  asm.store(State.lastHandler, NOWHERE);
  asm.copy(Probe.exceptionMask, SiteRow.exceptionMask(SITE));
  asm.copy(Probe.heapSize, SiteRow.heapSize(SITE));
  asm.copy(Probe.codes, SiteRow.codes(SITE));
  asm.copy(Probe.address, SiteRow.placeAddress(SITE));
  asm.load(R2, SiteRow.start(SITE));
  asm.store(State.pc, R2);
  pointAtCurrentLevel(asm, R1);
  openLevel(asm, R1, R2, NOWHERE);
  purgeStackTrace(asm);
  emptyHeap(asm);
}

/** The locked loop needs its own copies of the routines, since the other loop's copies may sleep. */
export function loopScope({ locked }: Target): string | undefined {
  return locked ? 'locked' : undefined;
}

/** Takes up to `rounds` steps from `State.pc`. It can run the kinds of instruction that `code` has. */
export function interpret(asm: Assembly, target: Target, code: readonly Operation[], rounds: Source): void {
  const codeMap = target.privateMaps.table('code', () => encodeCode(target.plan.code));
  repeat(asm, rounds, 'step', (asm) => emitStep(asm, target, codeMap, code), loopScope(target));
}

export function reachEnding(asm: Assembly): void {
  asm.load(R0, State.ending);
  asm.select(R0, new Map(ENDINGS.entries()), (to) => asm.jump(to));
}

export function interpreterBody(target: Target, sites: readonly number[]): Body {
  const { plan } = target;
  const starts = startsOf(sites.map((site) => plan.sites[site]));
  const code = reachable(plan.code, starts).map((index) => plan.code[index]);
  const micro = plan.data && new MicroRun(target, code);
  const steps = (asm: Assembly, as: Target): void => interpret(asm, as, code, micro ? MAX_ROUNDS : MAX_STEPS);
  return {
    needsScratch: true,
    mayTrace: true,
    locks: micro?.locks,
    sendsParts: micro?.sendsParts,
    leave: (asm) => micro?.leave(asm),
    emit: (asm, fill, fillHeader) => {
      if (micro?.sendsParts) fillHeader();
      fill(contextRead(plan, code));
      resetInterpreter(asm, target);
      if (micro) micro.emit(asm, steps);
      else steps(asm, target);
      reachEnding(asm);
    },
  };
}
