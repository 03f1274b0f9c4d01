// How compiled code hands the rest of a hit to the interpreter. It stores the values that it has computed in
// `Area.passed`, and selects rows of a table that say where those values and any constants go in the interpreter's
// state.
import { Operand } from '../../../../link/jit/builder';
import { Machine, NotCompilable } from '../../../../link/jit/machine';
import { FIRST_REGISTER, special } from '../../../../link/jit/state';
import { MICRO_REGISTERS } from '../../../../model/plan/micro';
import { MAX_STEPS } from '../../../../model/program/machine';
import { Assembly, Memory, R0, R1, R2, R3, at } from '../asm/assembly';
import { Level } from '../interpreter/stepper';
import { Target } from '../machine';
import { MicroState } from '../micro/memory';
import { stepsAllowed } from '../micro/run';
import { Area, Job, LEVEL_SIZE, MAX_PASSED, MAX_ROUNDS, SCRATCH, State, pointAt, repeat } from '../scratch';
import { SLOT_MASK } from '../semantics/operand-stack';
import { microField, microRegister, passed, storeField } from './fields';

/** A row has an offset in the scratch memory, or 0 after the last; then a constant, or the index of a passed word. */
const Row = { offset: 0, size: 4, isPassed: 5, value: 8, bytes: 16 } as const;
export const ROW_WORDS = Row.bytes / 8;

/** Where an interpreter that has no microcode finds how many steps it may take. */
export const STEPS_LEFT = Job.value;

type Assignment = readonly [to: Memory, value: Operand];

function levelAssignments({ state }: Machine): Assignment[] {
  return state.levels.flatMap((level, depth) => {
    const shifted = (field: Memory): Memory => ({ ...field, offset: field.offset + Area.levels + depth * LEVEL_SIZE });
    const parts = (['handler', 'called', 'returnTo', 'callerSbp'] as const).map((name): Assignment => [
      shifted(Level[name](SCRATCH)),
      level[name],
    ]);
    const ranges = [Level.stack, Level.locals, Level.globals].map(({ first }): Assignment => [
      { ...shifted(first(SCRATCH)), size: 4 },
      0,
    ]);
    return [...parts, ...ranges];
  });
}

/** The interpreter's stack starts zeroed, so zeros are skipped there. Its microcode registers may hold anything. */
function locationAssignments(target: Target, { state }: Machine): Assignment[] {
  const { wordSize } = target;
  const assignments: Assignment[] = [];
  let clean = SLOT_MASK;
  for (const [location, value] of state.entries) {
    if (location < FIRST_REGISTER && value.constant !== 0n) {
      assignments.push([at(SCRATCH, Area.stack + location * wordSize, wordSize), value]);
      clean &= location;
    } else if (location >= FIRST_REGISTER && location < FIRST_REGISTER + MICRO_REGISTERS) {
      assignments.push([microRegister(target, location - FIRST_REGISTER), value]);
    }
  }
  return [...assignments, [State.clean, clean]];
}

function assignmentsOf(target: Target, m: Machine): Assignment[] {
  const { plan } = target;
  const { tsp, sbp, levels } = m.state;
  const get = (name: Parameters<typeof special>[0]): Operand => m.get(special(name));
  const left = (most: number, used: Operand): Operand => m.compute('sub', most, used);
  return [
    [State.pc, m.index],
    [State.tsp, tsp],
    [State.sbp, sbp],
    [State.depth, levels.length - 1],
    ...levelAssignments(m),
    ...locationAssignments(target, m),
    plan.data
      ? [microField(target, MicroState.stepsLeft), left(stepsAllowed(target), get('steps'))]
      : [STEPS_LEFT, left(MAX_STEPS, get('steps'))],
    [State.jumpsLeft, left(plan.settings.jmpMax, get('jumps'))],
    [State.lp, get('logEnd')],
    [State.furthestLp, get('logEnd')],
    [State.plp, get('previousLogEnd')],
    [State.last.code, get('faultCode')],
    [State.last.parm1, get('faultParm1')],
    [State.last.parm2, get('faultParm2')],
    [State.lastHandler, m.add(get('lastHandlerPlusOne'), -1)],
  ];
}

/** Emits the stores of the computed values, and gives the table's rows as words. */
export function saveState(target: Target, m: Machine): bigint[] {
  const indexes = new Map<Operand, number>();
  const words: bigint[] = [];
  for (const [{ offset, size }, operand] of assignmentsOf(target, m)) {
    const value = m.node(operand);
    if (value.constant === undefined && !indexes.has(value)) {
      if (indexes.size === MAX_PASSED) throw new NotCompilable();
      storeField(m, passed(indexes.size), value);
      indexes.set(value, indexes.size);
    }
    const head = offset + size * 2 ** (8 * Row.size) + Number(indexes.has(value)) * 2 ** (8 * Row.isPassed);
    words.push(BigInt(head), value.constant ?? BigInt(indexes.get(value) ?? 0));
  }
  return [...words, 0n, 0n];
}

/** Applies the rows from `State.resumeRow` on, of a map that has `count` in all. */
export function restoreState(asm: Assembly, { scratch }: Target, map: number, count: number, scope?: string): void {
  const restoreRow = (asm: Assembly): void => {
    const [row, to, value] = [R1, R2, R3];
    asm.load(R0, State.resumeRow);
    asm.compute(row, '&=', MAX_ROUNDS - 1, '+=', R0);
    asm.when(row, '>=', count, () => asm.return(1));
    asm.mapValue(R0, map);
    asm.compute(row, '*=', Row.bytes, '+=', R0);
    asm.load(to, at(row, Row.offset, 4));
    asm.when(to, '==', 0, () => asm.return(1));
    asm.when(to, '>', scratch.size - 8, () => asm.return(1));
    asm.compute(to, '+=', SCRATCH);
    asm.load(value, at(row, Row.value));
    asm.load(R0, at(row, Row.isPassed, 1));
    asm.when(R0, '!=', 0, () => {
      pointAt(asm, value, Area.passed, 8, MAX_PASSED - 1);
      asm.load(value, at(value));
    });
    asm.load(R0, at(row, Row.size, 1));
    const storeValue = (size: 4 | 8) => () => asm.store(at(to, 0, size), value);
    asm.when(R0, '==', 4, storeValue(4), storeValue(8));
  };
  repeat(asm, count, 'restore state', restoreRow, scope);
}
