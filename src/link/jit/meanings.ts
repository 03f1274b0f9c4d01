// What each linked instruction does to the compile-time machine. native/vm/machine.cc is the reference.
//
// An instruction that has no meaning here, or whose operands must be constants and are not, hands the hit over to the
// interpreter. It does so before it has changed anything.
import { AreaHeader, SHARD_BASE } from '../../model/program/data-layout';
import { InstructionName } from '../../model/program/instructions';
import {
  Exception,
  HISTOGRAM_BUCKETS,
  LOCAL_WORDS,
  LogToken,
  MAX_CALL_DEPTH,
  MAX_VARIABLES,
  PREFIX_BYTES,
} from '../../model/program/machine';
import { Operation } from '../../model/program/program';
import { THREAD_REGISTERS, registerNumbered } from '../../arch/x86/registers';
import { Ending } from './abi';
import { Operand } from './builder';
import { Arithmetic, Condition, Node } from './ir';
import { Machine, Meaning } from './machine';
import { runMicro, storeText } from './micro-meanings';
import { NOWHERE, special } from './state';

type Meanings = Partial<Record<InstructionName, Meaning>>;

const [JUMPS, LOG_END, PREVIOUS_LOG_END] = [special('jumps'), special('logEnd'), special('previousLogEnd')];
const MOST_WORDS_AT_ONCE = 256;
/** `Fact` in native/vm/host.h. */
const Fact = { uid: 2, cpu: 3, fsBase: 6 } as const;

/** For an instruction that pops a word which must be a constant. */
function withKnownTop(meaning: Meaning, isFit: (m: Machine, top: bigint) => boolean = () => true): Meaning {
  return (m) => {
    const top = m.peek().constant;
    if (top === undefined || !isFit(m, top)) return m.handOver();
    m.drop(1);
    meaning(m, top);
  };
}

const low = (value: bigint): number => Number(BigInt.asUintN(16, value));

// Control

/** False if the hit has been handed over, for the interpreter to raise MAX_JMPS if it must. */
function mayJump(m: Machine): boolean {
  const { jmpMax } = m.source.plan.settings;
  const mayBeSpent = m.hasLoop || m.jumps >= jmpMax;
  if (mayBeSpent && jmpMax < m.stepMax) m.when(m.test('ge', m.get(JUMPS), jmpMax), () => m.handOver());
  return m.isRunning;
}

function countJump(m: Machine): void {
  m.jumps++;
  if (m.source.plan.settings.jmpMax < m.stepMax) m.set(JUMPS, m.add(m.get(JUMPS), 1));
}

function jumpIf(condition: Condition, operands: (m: Machine) => [Operand, Operand]): Meaning {
  return (m, target) => {
    if (!mayJump(m)) return;
    m.when(m.test(condition, ...operands(m)), () => {
      countJump(m);
      m.jump(Number(target));
    });
  };
}

const topWithZero = (m: Machine): [Operand, Operand] => [m.signed(m.peek()), 0];
const zeroWithTop = (m: Machine): [Operand, Operand] => [0, m.signed(m.peek())];

function setHandler(m: Machine, handler: number): void {
  const { levels } = m.state;
  m.state.levels = levels.with(-1, { ...levels[levels.length - 1], handler });
}

function ending(how: Ending): Meaning {
  return (m) => {
    m.checkSteps();
    if (how !== 'abort') m.setState('logEnd', m.get(LOG_END));
    m.end(how);
  };
}

/** The agent may run the full handler after a light one's exit, as after `giveUp`. */
function exit(m: Machine, operand: bigint): void {
  const { isLight, hasShortRecords } = m.source;
  if (isLight && (!hasShortRecords || m.state.hasChangedCounters)) m.giveUp();
  else ending('exit')(m, operand);
}

const CONTROL: Meanings = {
  Nop: () => undefined,
  Jmp: jumpIf('eq', () => [0, 0]),
  Jlt: jumpIf('lt', topWithZero),
  Jle: jumpIf('ge', zeroWithTop),
  Jgt: jumpIf('lt', zeroWithTop),
  Jge: jumpIf('ge', topWithZero),
  Jz: jumpIf('eq', topWithZero),
  Jnz: jumpIf('ne', topWithZero),
  Loop: (m, target) => {
    if (!mayJump(m)) return;
    countJump(m);
    m.push(m.add(m.pop(), -1));
    m.when(m.test('ne', m.peek(), 0), () => m.jump(Number(target)));
  },
  Call: (m, operand) => {
    const [{ levels, pc, sbp }, called] = [m.state, Number(operand)];
    if (levels.length > MAX_CALL_DEPTH || levels.some((level) => level.called === called)) return m.handOver();
    m.state.levels = [...levels, { called, returnTo: pc, handler: NOWHERE, callerSbp: sbp }];
    m.state.pc = called;
  },
  Ret: (m) => {
    const { levels } = m.state;
    if (levels.length === 1) return m.handOver();
    const { returnTo, callerSbp } = levels[levels.length - 1];
    [m.state.levels, m.state.sbp] = [levels.slice(0, -1), callerSbp];
    m.goOnAt(returnTo);
  },
  Abort: ending('abort'),
  Exit: exit,
  // The agent counts no ending of a light handler but an abort or a short record.
  Miss: (m, operand) => (m.source.isLight ? m.giveUp() : ending('missed')(m, operand)),
  Sx: (m, handler) => setHandler(m, Number(handler)),
  Ux: (m) => setHandler(m, NOWHERE),
  PushX: (m) => {
    for (const name of ['faultParm2', 'faultParm1', 'faultCode'] as const) m.push(m.get(special(name)));
  },
};

// Arithmetic

/** The top word is the left operand. */
const binary =
  (op: Arithmetic): Meaning =>
  (m) =>
    m.push(m.compute(op, m.pop(), m.pop()));

function shift(m: Machine, op: Arithmetic, word: Node, count: Operand): void {
  if (m.wordBits === 64) return m.push(m.compute(op, word, count));
  // Two copies of a 32-bit word, side by side, rotate as it does.
  const value = op === 'rol' ? m.compute('or', word, m.compute('shl', word, 32)) : word;
  m.push(m.compute(op, value, m.compute('and', count, 31)));
}

const shiftBy =
  (op: Arithmetic): Meaning =>
  (m, count) =>
    shift(m, op, m.pop(), count);

function divide(op: 'udiv' | 'sdiv'): Meaning {
  return (m) => {
    m.when(m.test('eq', m.peek(), 0), () => m.raise(Exception.DIV_BY_ZERO, [0, 0], 2));
    if (!m.isRunning) return;
    const [divisor, dividend] = [m.pop(), m.pop()].map((word) => (op === 'sdiv' ? m.signed(word) : word));
    const quotient = m.compute(op, dividend, divisor);
    m.push(m.compute('sub', dividend, m.compute('mul', quotient, divisor)));
    m.push(quotient);
  };
}

const extendLeft =
  (back: Arithmetic): Meaning =>
  (m, bit) =>
    m.push(m.compute(back, m.compute('shl', m.pop(), 64n - bit), 64n - bit));

function extendRight(copies: boolean): Meaning {
  return (m, bit) => {
    const [value, changed] = [m.pop(), (1n << (bit - 1n)) - 1n];
    const copied = copies ? m.compute('sar', m.compute('shl', value, 64n - bit), 63) : 0;
    m.push(m.compute('or', m.compute('and', value, ~changed), m.compute('and', copied, changed)));
  };
}

const isBit = (m: Machine, bit: bigint): boolean => bit >= 1n && bit <= m.wordBits;

const ARITHMETIC: Meanings = {
  Push: (m, value) => m.push(value),
  PushAddress: (m, address) => m.push(m.add(m.stateWord('bias'), address)),
  PushWid: (m) => m.push(-m.wordBits),
  Add: binary('add'),
  Sub: binary('sub'),
  Mul: binary('mul'),
  And: binary('and'),
  Or: binary('or'),
  Xor: binary('xor'),
  Neg: (m) => m.push(m.compute('xor', m.pop(), -1)),
  Div: divide('udiv'),
  Idiv: divide('sdiv'),
  RolN: shiftBy('rol'),
  RorN: (m, count) => shift(m, 'rol', m.pop(), -count),
  ShlN: shiftBy('shl'),
  ShrN: shiftBy('shr'),
  Rol: (m) => shift(m, 'rol', m.pop(), m.pop()),
  Ror: (m) => shift(m, 'rol', m.pop(), m.compute('sub', 0, m.pop())),
  Shl: (m) => shift(m, 'shl', m.pop(), m.pop()),
  Shr: (m) => shift(m, 'shr', m.pop(), m.pop()),
  PblN: extendLeft('sar'),
  PzlN: extendLeft('shr'),
  PbrN: extendRight(true),
  PzrN: extendRight(false),
  Pbl: withKnownTop(extendLeft('sar'), isBit),
  Pzl: withKnownTop(extendLeft('shr'), isBit),
  Pbr: withKnownTop(extendRight(true), isBit),
  Pzr: withKnownTop(extendRight(false), isBit),
};

// The stack

type Base = 'tsp' | 'sbp';

const pushFrom =
  (base: Base): Meaning =>
  (m, offset) =>
    m.push(m.get(m.slotAt(m.state[base] + low(offset))));

const copyTo =
  (base: Base): Meaning =>
  (m, offset) =>
    m.set(m.slotAt(m.state[base] + low(offset)), m.peek());

const popTo =
  (base: Base): Meaning =>
  (m, offset) => {
    copyTo(base)(m, offset);
    m.drop(1);
  };

/** For an instruction that pops a word, and then one that must be a constant. */
function withKnownSecond(meaning: (m: Machine, top: Node, second: bigint) => void): Meaning {
  return (m) => {
    const [top, second] = [m.peek(), m.peek(1).constant];
    if (second === undefined) return m.handOver();
    m.drop(2);
    meaning(m, top, second);
  };
}

function duplicate(m: Machine, value: Node, copies: number): void {
  for (let left = copies; left > 0; left--) m.push(value);
}

const STACK: Meanings = {
  Xchg: (m) => {
    for (const value of [m.pop(), m.pop()]) m.push(value);
  },
  DupN: (m, copies) => duplicate(m, m.pop(), Number(copies)),
  Dup: withKnownSecond((m, value, count) => duplicate(m, value, (low(count) % 256) + 1)),
  Ros: (m, count) => m.drop(Number(count)),
  PushTspN: pushFrom('tsp'),
  PushSbpN: pushFrom('sbp'),
  PopTspN: popTo('tsp'),
  PopSbpN: popTo('sbp'),
  CopyTspN: copyTo('tsp'),
  CopySbpN: copyTo('sbp'),
  PushTsp: withKnownTop(pushFrom('tsp')),
  PushSbp: withKnownTop(pushFrom('sbp')),
  CopyTsp: withKnownTop(copyTo('tsp')),
  CopySbp: withKnownTop(copyTo('sbp')),
  PopTsp: withKnownSecond((m, value, offset) => m.set(m.slotAt(m.state.tsp + low(offset)), value)),
  PopSbp: withKnownSecond((m, value, offset) => m.set(m.slotAt(m.state.sbp + low(offset)), value)),
  SaveTsp: (m) => m.push(m.state.tsp),
  SaveSbp: (m) => m.push(m.state.sbp),
  RestoreTsp: withKnownTop((m, index) => (m.state.tsp = m.slotAt(low(index)))),
  RestoreSbp: withKnownTop((m, index) => (m.state.sbp = m.slotAt(low(index)))),
};

// `lv`, `gv` and `hist`

function sharedWord(m: Machine, first: number, index: Operand): Node {
  const start = m.add(m.stateWord('sharedMemory'), m.source.counters.variablesAt + 8 * first);
  return m.add(start, m.compute('shl', index, 3));
}

function beforeChange(m: Machine): void {
  m.checkSteps();
  m.state.hasChangedCounters ||= m.source.isLight === true;
}

/** `word` is the number of the variable, or of a histogram's first bucket. */
function addToCounter(m: Machine, word: number, index: Operand, amount: number): void {
  const own = m.source.counters.ownCounterAt(word);
  beforeChange(m);
  if (own === undefined) m.access('atomicAdd', sharedWord(m, word, index), [amount]);
  else m.access('addTo', m.add(m.add(m.stateWord('counters'), own), m.compute('shl', index, 3)), [amount]);
}

type Action = (m: Machine, first: number, index: Node) => void;

const read: Action = (m, first, index) => m.push(m.load(sharedWord(m, first, index)));

function write(m: Machine, first: number, index: Node, value = m.peek()): void {
  beforeChange(m);
  m.access('store', sharedWord(m, first, index), [value]);
}

const change =
  (amount: number): Action =>
  (m, first, index) => {
    if (index.constant === undefined) {
      beforeChange(m);
      m.access('atomicAdd', sharedWord(m, first, index), [amount]);
    } else {
      addToCounter(m, first + Number(index.constant), 0, amount);
    }
  };

/** Pop, push, move, increment and decrement, in that order: each with the index in its operand, then on the stack. */
function variableMeanings(first: number, count: 'vars' | 'gvars'): Meaning[] {
  const numbered =
    (action: Action): Meaning =>
    (m, index) =>
      action(m, first, m.node(index));
  const indexed =
    (action: Action, depth = 0): Meaning =>
    (m) => {
      const index = m.peek(depth);
      m.when(m.test('notBelow', index, m.source.plan.settings[count]), () => m.handOver());
      if (!m.isRunning) return;
      m.drop(1 - depth);
      action(m, first, index);
    };
  const popping =
    (words: number): Action =>
    (m, ...where) => {
      write(m, ...where);
      m.drop(words);
    };
  const actions = [read, write, change(1), change(-1)];
  return [numbered(popping(1)), indexed(popping(2), 1), ...actions.flatMap((each) => [numbered(each), indexed(each)])];
}

function variables(names: readonly InstructionName[], meanings: readonly Meaning[]): Meanings {
  return Object.fromEntries(names.map((name, index) => [name, meanings[index]]));
}

const COUNTERS: Meanings = {
  ...variables(
    ['PopLvN', 'PopLv', 'PushLvN', 'PushLv', 'MoveLvN', 'MoveLv', 'IncLvN', 'IncLv', 'DecLvN', 'DecLv'],
    variableMeanings(0, 'vars'),
  ),
  ...variables(
    ['PopGvN', 'PopGv', 'PushGvN', 'PushGv', 'MoveGvN', 'MoveGv', 'IncGvN', 'IncGv', 'DecGvN', 'DecGv'],
    variableMeanings(LOCAL_WORDS, 'gvars'),
  ),
  Hist: (m, histogram) => {
    const value = m.signed(m.pop());
    const fromOne = m.compute('mul', m.add(m.emit('bitLength', [value]), 1), m.compare('ge', value, 0));
    const bucket = m.compute('sub', fromOne, m.compare('ge', fromOne, HISTOGRAM_BUCKETS));
    addToCounter(m, MAX_VARIABLES + Number(histogram) * HISTOGRAM_BUCKETS, bucket, 1);
  },
};

// The thread

/** These registers are not saved for a light handler. */
const NOT_LIGHT = ['rflags', 'rip'];

function onRegister(meaning: (m: Machine, offset: number, size: number) => void): Meaning {
  return (m, operand) => {
    const register = registerNumbered(Number(operand));
    if (register?.kind !== 'general' || (m.source.isLight && NOT_LIGHT.includes(register.container)))
      return m.handOver();
    meaning(m, 8 * THREAD_REGISTERS.indexOf(register.container), register.bytes === 4 ? 4 : 8);
  };
}

const pushGeneral = onRegister((m, offset, size) => m.push(m.emit('register', [], { offset, size })));
const pushRegister: Meaning = (m, number) => {
  if (registerNumbered(Number(number))?.name !== 'fs_base' || m.source.isLight) return pushGeneral(m, number);
  m.push(m.call('fact', Fact.fsBase));
};
const popRegister = onRegister((m, offset, size) => {
  m.checkSteps();
  m.emit('setRegister', [size === 8 ? m.pop() : m.compute('and', m.pop(), 0xffffffffn)], { offset });
});

/** An SSE register is not saved for a hit, so the agent reads the register itself. */
const pushAnyRegister: Meaning = (m, operand) => {
  const number = /^xmm(\d+)$/.exec(registerNumbered(Number(operand))?.name ?? '')?.[1];
  if (number === undefined) return pushRegister(m, operand);
  const low = m.call('sse', Number(number));
  m.pushWide(m.emit('second', []));
  m.pushWide(low);
};

function pushMemory(bytes: number): Meaning {
  return (m) => {
    const address = m.peek();
    const value = m.call('load', address, bytes);
    m.when(m.test('eq', m.emit('second', []), 0), () => m.raise(Exception.INVALID_ADDR, [address, 0], 1));
    m.drop(1);
    if (bytes === 8) m.pushWide(value);
    else m.push(value);
  };
}

function popMemory(bytes: number): Meaning {
  return (m) => {
    const [value, address] = [m.peek(), m.peek(1)];
    m.checkSteps();
    const isWritten = m.call('write', address, value, bytes);
    m.when(m.test('eq', isWritten, 0), () => m.raise(Exception.INVALID_ADDR, [address, 0], 2));
    m.drop(2);
  };
}

const THREAD: Meanings = {
  PushR: pushRegister,
  PushU: pushRegister,
  PushPid: (m) => m.push(m.stateWord('pid')),
  PushTid: (m) => m.push(m.stateWord('tid')),
  PushLp: (m) => m.push(m.get(LOG_END)),
  PushPlp: (m) => m.push(m.get(PREVIOUS_LOG_END)),
};

// The log

function logWords(hasPrefix: boolean): Meaning {
  return (m, operand) => {
    const given = hasPrefix ? m.peek().constant : operand;
    if (given === undefined || low(given) > MOST_WORDS_AT_ONCE) return m.handOver();
    const [count, prefix, start] = [low(given), hasPrefix ? PREFIX_BYTES : 0, m.get(LOG_END)];
    const size = m.wordBits / 8;
    const end = m.add(start, prefix + size * count);
    m.when(m.test('lt', m.source.plan.settings.logMax, end), () => m.handOver());
    if (!m.isRunning) return;
    const item = m.add(m.stateWord('log'), start);
    if (hasPrefix) {
      m.drop(1);
      m.access('store', item, [LogToken.Words | (count << 8)], 4);
    }
    for (let word = 0; word < count; word++) m.access('store', m.add(item, prefix + size * word), [m.pop()], size);
    m.setLogEnd(end);
  };
}

function logMemory(token: number): Meaning {
  return (m) => {
    const end = m.call('logMemory', m.get(LOG_END), token, m.peek(), m.peek(1));
    m.when(m.test('lt', end, 0), () => m.handOver());
    m.drop(2);
    m.setLogEnd(end);
  };
}

const savedWord = (m: Machine, index: bigint): Node => m.add(m.stateWord('saved'), 8n * index);

/** These call the agent, or use state that a light handler lacks. */
const HEAVY: Meanings = {
  Remove: ending('remove'),
  ExitTo: (m, facility) => {
    m.setState('facility', facility);
    ending('exit')(m, 0n);
  },
  PushU: pushAnyRegister,
  PopR: popRegister,
  PopU: popRegister,
  PushMem8: pushMemory(1),
  PushMem16: pushMemory(2),
  PushMem32: pushMemory(4),
  PushMem64: pushMemory(8),
  PopMem8: popMemory(1),
  PopMem16: popMemory(2),
  PopMem32: popMemory(4),
  PopMem64: popMemory(8),
  Vfyr: (m) => {
    m.call('load', m.pop(), 1);
    m.push(m.compare('eq', m.emit('second', []), 0));
  },
  PushUid: (m) => m.push(m.call('fact', Fact.uid)),
  PushProcid: (m) => m.push(m.call('fact', Fact.cpu)),
  PushTime: (m) => m.pushWide(m.call('time')),
  PushSaved: (m, index) => m.push(m.load(savedWord(m, index))),
  PopSaved: (m, index) => m.access('store', savedWord(m, index), [m.pop()]),
  LogN: logWords(false),
  Log: logWords(true),
  LogMrf: logMemory(LogToken.Memory),
  LogStr: logMemory(LogToken.String),
  SetmajN: (m, major) => m.setState('major', major),
  Setmaj: (m) => m.setState('major', m.pop()),
  SetminN: (m, minor) => m.setState('minor', minor),
  Setmin: (m) => m.setState('minor', m.pop()),
  MicroText: storeText,
};

const LIGHT: Meanings = { ...CONTROL, ...ARITHMETIC, ...STACK, ...COUNTERS, ...THREAD, Micro: runMicro };
const ALL: Meanings = { ...LIGHT, ...HEAVY };

/**
 * Adds to a per-thread sum without a lock. Only a single addition is atomic, so it must be the hit's only change. The
 * hit gives up while the shard is locked, so a reader that holds the locks waits for at most one addition per thread.
 */
function addToOwnSum(m: Machine, slot: number, end: number): void {
  if (m.state.hasChangedCounters) return m.giveUp();
  m.when(m.test('ne', m.load(m.add(m.stateWord('shardBase'), SHARD_BASE + AreaHeader.lock)), 0), () => m.giveUp());
  beforeChange(m);
  m.access('addTo', m.add(m.stateWord('ownSums'), 8 * slot), [m.peek()]);
  m.goOnAt(end);
}

export function runInstruction(m: Machine, operation: Operation): void {
  const { op, operand } = operation;
  const ownSum = m.source.ownSums?.get(m.index);
  if (ownSum) return addToOwnSum(m, ownSum.slot, ownSum.end);
  if (op !== 'Micro' && op !== 'MicroText' && m.state.routines.length === 0) m.state.dropTemporaries();
  const meaning = m.source.dialect?.meaningOf(operation) ?? (m.source.isLight ? LIGHT : ALL)[op];
  if (meaning) meaning(m, operand);
  else m.handOver();
}
