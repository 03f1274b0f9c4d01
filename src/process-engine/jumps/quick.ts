// Machine code for the hits that only test, count and log words, which in hot code are nearly all. Wherever a handler goes
// on to anything else, this code gives up, having changed nothing, and the interpreter runs the hit from its start.
//
// It is `Quick` in native/agent/layout.h: rdi points to the thread's registers, rsi to the board and rcx to the log;
// rdx is the load bias. The handler's stack lies in the red zone of the agent's.
import { Plan, Site } from '../../plan/plan';
import { reachable } from '../../plan/reach';
import { INSTRUCTIONS, InstructionName } from '../../program/instructions';
import { LOCAL_WORDS, LogToken } from '../../program/machine';
import { Operation } from '../../program/program';
import { PREFIX_BYTES } from '../../record/items';
import { registerNumbered } from '../../x86/registers';
import { UnitLayout } from '../board';
import { isGeneral, registerOperand } from '../register-layout';
import { ABORTS_WORD, TALLY_WORDS } from '../tally';

const DEEPEST = 15;
const LONGEST = 1000;

const RAX = 0;
const [WIDE, LOCK] = [0x48, 0xf0];
const [LOAD, STORE] = [0x8b, 0x89];
const [GAVE_UP, ABORTED, EXITED] = [0, 1, 2];
const ADD_BIAS = [WIDE, 0x01, 0xd0];

/** Each combines rax with a slot, into rax. */
const ARITHMETIC: Partial<Record<InstructionName, number[]>> = {
  Add: [0x03],
  Sub: [0x2b],
  Mul: [0x0f, 0xaf],
  And: [0x23],
  Or: [0x0b],
  Xor: [0x33],
};
const Shift = { RolN: 0, RorN: 1, ShlN: 4, ShrN: 5, signed: 7 } as const;
const CONDITIONS: Partial<Record<InstructionName, number>> = { Jz: 4, Jnz: 5, Jlt: 12, Jge: 13, Jle: 14, Jgt: 15 };

function littleEndian(value: bigint | number, size: number): number[] {
  return Array.from({ length: size }, (_, index) => Number(BigInt.asUintN(8, BigInt(value) >> BigInt(8 * index))));
}

/** `field` is a register, or the rest of the opcode. Slot 1 is the bottom of the handler's stack. */
function onSlot(opcode: readonly number[], field: number, slot: number): number[] {
  return [WIDE, ...opcode, 0x44 | (field << 3), 0x24, (-8 * slot) & 0xff];
}

function onBoard(opcode: number, field: number, offset: number): number[] {
  return [WIDE, opcode, 0x86 | (field << 3), ...littleEndian(offset, 4)];
}

const load = (slot: number): number[] => onSlot([LOAD], RAX, slot);
const store = (slot: number): number[] => onSlot([STORE], RAX, slot);
const move = (from: number, to: number): number[] => [...load(from), ...store(to)];
const inLog = (offset: number): number[] => [0x81, ...littleEndian(offset, 4)];
const answer = (value: number): number[] => [0xb8, ...littleEndian(value, 4), 0xc3];
const shift = (kind: number, slot: number, count: bigint): number[] => [
  ...onSlot([0xc1], kind, slot),
  Number(count % 64n),
];
const countAt = (offset: number, isDown = false): number[] => [LOCK, ...onBoard(0xff, Number(isDown), offset)];

/** What an instruction comes to, with `top` words on the stack. */
interface Piece {
  readonly code: readonly number[];
  readonly top: number;
  readonly changesVariable?: boolean;
  /** Bytes. */
  readonly logs?: number;
}

function variablePiece({ op, operand }: Operation, top: number, { variablesAt }: UnitLayout): Piece | undefined {
  const [, action, set] = /^(Push|Pop|Move|Inc|Dec)(L|G)vN$/.exec(op) ?? [];
  if (action === undefined) return undefined;
  const offset = variablesAt + 8 * (Number(operand) + (set === 'G' ? LOCAL_WORDS : 0));
  if (action === 'Push') return { code: [...onBoard(LOAD, RAX, offset), ...store(top + 1)], top: top + 1 };
  if (action === 'Inc' || action === 'Dec')
    return { code: countAt(offset, action === 'Dec'), top, changesVariable: true };
  return {
    code: [...load(top), ...onBoard(STORE, RAX, offset)],
    top: action === 'Pop' ? top - 1 : top,
    changesVariable: true,
  };
}

function pieceOf(operation: Operation, top: number, layout: UnitLayout): Piece | undefined {
  const { op, operand } = operation;
  const { pops } = INSTRUCTIONS[op];
  if (typeof pops === 'number' && pops > top) return undefined;
  const pushing = (code: number[]): Piece => ({ code: [...code, ...store(top + 1)], top: top + 1 });
  const arithmetic = ARITHMETIC[op];
  if (arithmetic) return { code: [...load(top), ...onSlot(arithmetic, RAX, top - 1), ...store(top - 1)], top: top - 1 };
  switch (op) {
    case 'Nop':
      return { code: [], top };
    case 'Push':
    case 'PushAddress':
      return pushing([WIDE, 0xb8, ...littleEndian(operand, 8), ...(op === 'Push' ? [] : ADD_BIAS)]);
    case 'PushR':
    case 'PushU': {
      const register = registerNumbered(Number(operand));
      if (!register || !isGeneral(register)) return undefined;
      const place = registerOperand(register, 64);
      return pushing([...(place >> 16 === 8 ? [WIDE] : []), LOAD, 0x87, ...littleEndian(place & 0xffff, 4)]);
    }
    case 'PushTspN':
      return operand >= 0n && operand < top ? pushing(load(top - Number(operand))) : undefined;
    case 'DupN':
      return operand === 2n ? pushing(load(top)) : undefined;
    case 'Ros':
      return { code: [], top: top - Number(operand) };
    case 'Xchg':
      return { code: [...move(top, top + 1), ...move(top - 1, top), ...move(top + 1, top - 1)], top };
    case 'Neg':
      return { code: onSlot([0xf7], 2, top), top };
    case 'RolN':
    case 'RorN':
    case 'ShlN':
    case 'ShrN':
      return { code: shift(Shift[op], top, operand), top };
    case 'PblN':
    case 'PzlN': {
      const back = op === 'PblN' ? Shift.signed : Shift.ShrN;
      return { code: [...shift(Shift.ShlN, top, 64n - operand), ...shift(back, top, 64n - operand)], top };
    }
    default:
      return variablePiece(operation, top, layout);
  }
}

/** What is known before an instruction. It must be the same by every way there. */
interface State {
  readonly top: number;
  readonly logged: number;
  /** The top word, if the last instruction pushed it as a constant. */
  readonly constant?: bigint;
}

/** One instruction. `to` is where it may jump. With no `code`, the interpreter takes over there. */
interface Step {
  code?: readonly number[];
  readonly changesVariable?: boolean;
  readonly next?: number;
  readonly to?: number;
}

/** `log n`, or `log` after its count. */
function logPiece({ op, operand }: Operation, { top, logged, constant }: State): Piece | undefined {
  const [count, first, prefix] = op === 'LogN' ? [Number(operand), top, 0] : [Number(constant), top - 1, PREFIX_BYTES];
  if (!(count >= 0 && count <= first)) return undefined;
  const code = prefix === 0 ? [] : [0xc7, ...inLog(logged), ...littleEndian(LogToken.Words | (count << 8), 4)];
  for (let word = 0; word < count; word++)
    code.push(...load(first - word), WIDE, STORE, ...inLog(logged + prefix + 8 * word));
  return { code, top: first - count, logs: prefix + 8 * count };
}

function flowPiece({ op, operand }: Operation, { top, logged }: State, abortsAt: number): (Piece & Step) | undefined {
  const condition = CONDITIONS[op];
  if (op === 'Abort') return { code: [...countAt(abortsAt), ...answer(ABORTED)], top, next: undefined };
  if (op === 'Exit') return { code: answer(EXITED + logged), top, next: undefined };
  if (op === 'Jmp') return { code: [0xe9], top, next: undefined, to: Number(operand) };
  if (condition === undefined || top === 0) return undefined;
  return { code: [...onSlot([0x83], 7, top), 0, 0x0f, 0x80 | condition], top, to: Number(operand) };
}

/** Jumps go forward only, so each instruction comes after all that lead to it. */
function stepsOf({ code, settings }: Plan, { start, place }: Site, layout: UnitLayout): Map<number, Step> {
  const abortsAt = layout.talliesAt + 8 * (place * TALLY_WORDS + ABORTS_WORD);
  const states = new Map<number, State>([[start, { top: 0, logged: 0 }]]);
  const steps = new Map<number, Step>();
  for (let index = start, last = start; index <= last; index++) {
    const state = states.get(index);
    if (state === undefined) continue;
    const operation = code[index];
    const { op, operand } = operation;
    const isLog = op === 'LogN' || op === 'Log';
    const piece = isLog
      ? logPiece(operation, state)
      : (flowPiece(operation, state, abortsAt) ?? pieceOf(operation, state.top, layout));
    const step: Step = { next: index + 1, ...piece };
    const [top, logged] = [piece?.top ?? -1, state.logged + (piece?.logs ?? 0)];
    const successors = [step.next, step.to].filter((each) => each !== undefined);
    const fits = (each: number): boolean => {
      const known = states.get(each) ?? { top, logged };
      return each > index && each < start + LONGEST && known.top === top && known.logged === logged;
    };
    const isSound =
      top >= 0 && top <= DEEPEST && logged <= Math.min(settings.logMax, LONGEST) && successors.every(fits);
    steps.set(index, isSound ? step : {});
    if (!isSound) continue;
    for (const each of successors) {
      states.set(each, { top, logged, constant: op === 'Push' && !states.has(each) ? operand : undefined });
    }
    last = Math.max(last, ...successors);
  }
  return steps;
}

type Ending = 'always' | 'sometimes' | 'never';

/** A variable may change only where the hit is sure to end here. Says whether any hit can. */
function prune(steps: Map<number, Step>): boolean {
  const ends = new Map<number, Ending>();
  let end: Ending = 'never';
  for (const [index, step] of [...steps].reverse()) {
    const after = [step.next, step.to].flatMap((each) => (each === undefined ? [] : ends.get(each)));
    end = after.every((each) => each === 'always')
      ? 'always'
      : after.every((each) => each === 'never')
        ? 'never'
        : 'sometimes';
    if (!step.code || (step.changesVariable && end !== 'always')) end = 'never';
    if (end === 'never') step.code = undefined;
    ends.set(index, end);
  }
  return end !== 'never';
}

/** Every arrival runs the handler, the place never retires, and no jump can be one too many. */
function isPlain({ code, places, settings, data }: Plan, { role, place, start }: Site): boolean {
  const { ignore, every, maxHits } = places[place].settings;
  if (role !== 'hit' || ignore !== 0n || every !== 1n || maxHits >= 0n || places[place].within !== undefined)
    return false;
  const operations = reachable(code, [start]).map((index) => code[index].op);
  const jumps = operations.filter((op) => INSTRUCTIONS[op].operand === 'label').length;
  return !operations.includes('Remove') && jumps <= settings.jmpMax && (data?.stepMax ?? Infinity) > LONGEST;
}

export function quickCode(plan: Plan, site: Site, layout: UnitLayout): Uint8Array | undefined {
  const steps = stepsOf(plan, site, layout);
  if (!prune(steps) || !isPlain(plan, site)) return undefined;
  const bytes: number[] = [];
  const starts = new Map<number, number>();
  const distances = new Map<number, number>();
  for (const [index, { code, to }] of steps) {
    starts.set(index, bytes.length);
    bytes.push(...(code ?? answer(GAVE_UP)));
    if (code && to !== undefined) distances.set(bytes.push(0, 0, 0, 0), to);
  }
  const whole = Buffer.from(bytes);
  for (const [end, to] of distances) whole.writeInt32LE((starts.get(to) ?? 0) - end, end - 4);
  return whole;
}
