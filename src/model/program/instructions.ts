// The one table of instructions. The assembler, checker, back ends and manual derive from it or are tested against it.
import {
  ASKS_OFTEN,
  ASKS_RARELY,
  COUNTS,
  DECLARED,
  EXITS,
  Effects,
  LEAVES,
  NAMES_THREAD,
  PURE,
  READS,
  SETS_REGISTER,
  TIMES,
  UNWINDS,
  WRITES,
} from './effects';

/**
 * - `label`, `procedure`: an index into the code
 * - `symbol`: an index into `Program.symbols`; `expression`: one into `Program.expressions`
 * - `display`: a hash of the Display that the instruction carries; no probe file can spell one
 * - `pattern`: one into `Program.patterns`; `histogram`: one into the `histograms` of the Program or the Plan
 * - `watchpoint`: in a Program the index of a probe, and in a Plan that of a place
 * - `count8` 0–255; `count16` 0–65535; `elements` 0–65535, 1 if left out; `slot` signed 16 bits
 * - `bit` 1 to the word's bits
 * - `text`, `format`: an index into `ProgramData.texts`; `declared`: one into its `declarations`
 * - `order`, `key`: see data.ts; `micro`: see src/model/plan/micro.ts
 * - `floatOperation`, `floatSource`: see floats.ts; `double`: its 64 bits
 * - `facility` 1–3, of `exit n`; `argument` from 1; `saved` below SAVED_WORDS; `errno` 0–4095
 */
export type OperandKind =
  | 'none'
  | 'word'
  | 'symbol'
  | 'expression'
  | 'display'
  | 'label'
  | 'procedure'
  | 'count8'
  | 'count16'
  | 'elements'
  | 'slot'
  | 'bit'
  | 'local'
  | 'global'
  | 'register'
  | 'facility'
  | 'argument'
  | 'saved'
  | 'errno'
  | 'floatOperation'
  | 'floatSource'
  | 'double'
  | 'pattern'
  | 'histogram'
  | 'watchpoint'
  | 'text'
  | 'format'
  | 'declared'
  | 'order'
  | 'key'
  | 'micro';

/** What an instruction asks of an engine beyond the common machine. No engine has `privilege`. */
export type Need =
  | 'writeRegisters'
  | 'writeMemory'
  | 'testWritable'
  | 'floatRegisters'
  | 'segmentBases'
  | 'task'
  | 'procfs'
  | 'perfCounter'
  | 'backtrace'
  | 'stopProcess'
  | 'crashDump'
  | 'coreDump'
  | 'injectFault'
  | 'delay'
  | 'signal'
  | 'privilege';

/** Words taken or left; `varies` with the operand, the word size or the stack. */
export type StackCount = number | 'varies';

interface Extras {
  readonly aliases?: readonly string[];
  readonly need?: Need;
  /** `source`: the linker replaces it, so no engine sees it. `linked`: only the linker writes it. */
  readonly stage?: 'source' | 'linked';
  /** The linker replaces it with microcode, and its program must have `data`. */
  readonly microcoded?: true;
  /** The first version of the PPDF format that can hold it, if not 1. */
  readonly since?: number;
}

export interface InstructionForm extends Extras {
  readonly opcode: number;
  /** The keywords before the operand. */
  readonly syntax: string;
  readonly operand: OperandKind;
  readonly pops: StackCount;
  readonly pushes: StackCount;
  /** The effects with any operand. `effectsOf` in src/model/plan/effects.ts adds what depends on the operand. */
  readonly effects: Effects;
}

function row(
  opcode: number,
  syntax: string,
  operand: OperandKind,
  pops: StackCount,
  pushes: StackCount,
  effects: Effects,
  extras: Extras = {},
): InstructionForm {
  return { opcode, syntax, operand, pops, pushes, effects, ...extras };
}

/** The row of a microcoded instruction. `pops` and `pushes` count only words: strings have a stack of their own. */
function coded(
  opcode: number,
  syntax: string,
  operand: OperandKind,
  pops: StackCount,
  pushes: StackCount,
  effects: Effects,
  extras: Extras = {},
): InstructionForm {
  return row(opcode, syntax, operand, pops, pushes, effects, { stage: 'source', microcoded: true, ...extras });
}

export const INSTRUCTIONS = {
  // Control
  Nop: row(0x00, 'nop', 'none', 0, 0, PURE),
  Jmp: row(0x01, 'jmp', 'label', 0, 0, LEAVES),
  Jlt: row(0x02, 'jlt', 'label', 1, 1, PURE),
  Jle: row(0x03, 'jle', 'label', 1, 1, PURE),
  Jgt: row(0x04, 'jgt', 'label', 1, 1, PURE),
  Jge: row(0x05, 'jge', 'label', 1, 1, PURE),
  Jz: row(0x06, 'jz', 'label', 1, 1, PURE),
  Jnz: row(0x07, 'jnz', 'label', 1, 1, PURE),
  Loop: row(0x08, 'loop', 'label', 1, 1, PURE),
  Call: row(0x09, 'call', 'procedure', 'varies', 'varies', PURE),
  Ret: row(0x0a, 'ret', 'none', 0, 0, LEAVES),
  Abort: row(0x0b, 'abort', 'none', 0, 0, LEAVES),
  Remove: row(0x0c, 'remove', 'none', 0, 0, { ...EXITS, asksTracer: 'rarely', retires: true }),
  Exit: row(0x0d, 'exit', 'none', 0, 0, EXITS),
  ExitTo: row(
    0x0e,
    'exit',
    'facility',
    0,
    0,
    { ...EXITS, asksTracer: 'rarely', stopsTarget: true },
    { aliases: ['exit_to'] },
  ),
  CallKernel: row(0x8d, 'callk', 'count16', 'varies', 'varies', PURE, { aliases: ['call_kmod'], need: 'privilege' }),

  // Stack and arithmetic
  Push: row(0x4c, 'push', 'word', 0, 1, PURE, { aliases: ['push d', 'push w'] }),
  PushSymbol: row(0xc5, 'push', 'symbol', 0, 1, READS, { stage: 'source' }),
  Add: row(0x33, 'add', 'none', 2, 1, PURE),
  Sub: row(0x34, 'sub', 'none', 2, 1, PURE),
  Mul: row(0x35, 'mul', 'none', 2, 1, PURE),
  And: row(0x37, 'and', 'none', 2, 1, PURE),
  Or: row(0x38, 'or', 'none', 2, 1, PURE),
  Xor: row(0x39, 'xor', 'none', 2, 1, PURE),
  Neg: row(0x36, 'neg', 'none', 1, 1, PURE),
  Div: row(0x62, 'div', 'none', 2, 2, PURE),
  Idiv: row(0x63, 'idiv', 'none', 2, 2, PURE),
  RolN: row(0x3a, 'rol', 'count8', 1, 1, PURE),
  Rol: row(0x3b, 'rol', 'none', 2, 1, PURE),
  RorN: row(0x3c, 'ror', 'count8', 1, 1, PURE),
  Ror: row(0x3d, 'ror', 'none', 2, 1, PURE),
  ShlN: row(0x3e, 'shl', 'count8', 1, 1, PURE),
  Shl: row(0x3f, 'shl', 'none', 2, 1, PURE),
  ShrN: row(0x40, 'shr', 'count8', 1, 1, PURE),
  Shr: row(0x41, 'shr', 'none', 2, 1, PURE),
  PblN: row(0x66, 'pbl', 'bit', 1, 1, PURE),
  Pbl: row(0x64, 'pbl', 'none', 2, 1, PURE),
  PbrN: row(0x67, 'pbr', 'bit', 1, 1, PURE),
  Pbr: row(0x65, 'pbr', 'none', 2, 1, PURE),
  PzlN: row(0x6a, 'pzl', 'bit', 1, 1, PURE),
  Pzl: row(0x68, 'pzl', 'none', 2, 1, PURE),
  PzrN: row(0x6b, 'pzr', 'bit', 1, 1, PURE),
  Pzr: row(0x69, 'pzr', 'none', 2, 1, PURE),
  Xchg: row(0x42, 'xchg', 'none', 2, 2, PURE),
  DupN: row(0x43, 'dup', 'count8', 1, 'varies', PURE),
  Dup: row(0x44, 'dup', 'none', 2, 'varies', PURE),
  Ros: row(0x45, 'ros', 'count8', 'varies', 0, PURE),
  PushTspN: row(0x7e, 'push tsp', 'slot', 0, 1, PURE),
  PopTspN: row(0x7f, 'pop tsp', 'slot', 1, 0, PURE),
  CopyTspN: row(0x81, 'copy tsp', 'slot', 1, 1, PURE),
  PushTsp: row(0x7a, 'push tsp', 'none', 1, 1, PURE),
  PopTsp: row(0x7b, 'pop tsp', 'none', 2, 0, PURE),
  CopyTsp: row(0x89, 'copy tsp', 'none', 2, 1, PURE),
  SaveTsp: row(0x86, 'save tsp', 'none', 0, 1, PURE),
  RestoreTsp: row(0x87, 'restore tsp', 'none', 'varies', 0, PURE),
  PushSbpN: row(0x7c, 'push sbp', 'slot', 0, 1, PURE),
  PopSbpN: row(0x7d, 'pop sbp', 'slot', 1, 0, PURE),
  CopySbpN: row(0x80, 'copy sbp', 'slot', 1, 1, PURE),
  PushSbp: row(0x78, 'push sbp', 'none', 1, 1, PURE),
  PopSbp: row(0x79, 'pop sbp', 'none', 2, 0, PURE),
  CopySbp: row(0x88, 'copy sbp', 'none', 2, 1, PURE),
  SaveSbp: row(0x84, 'save sbp', 'none', 0, 1, PURE),
  RestoreSbp: row(0x85, 'restore sbp', 'none', 1, 0, PURE),

  // Variables
  PushLvN: row(0x29, 'push lv', 'local', 0, 1, COUNTS),
  PushLv: row(0x2a, 'push lv', 'none', 1, 1, COUNTS),
  PopLvN: row(0x2b, 'pop lv', 'local', 1, 0, COUNTS),
  PopLv: row(0x2c, 'pop lv', 'none', 2, 0, COUNTS),
  MoveLvN: row(0x2d, 'move lv', 'local', 1, 1, COUNTS),
  MoveLv: row(0x2e, 'move lv', 'none', 2, 1, COUNTS),
  IncLvN: row(0x2f, 'inc lv', 'local', 0, 0, COUNTS),
  IncLv: row(0x30, 'inc lv', 'none', 1, 0, COUNTS),
  DecLvN: row(0x31, 'dec lv', 'local', 0, 0, COUNTS),
  DecLv: row(0x32, 'dec lv', 'none', 1, 0, COUNTS),
  PushGvN: row(0x1f, 'push gv', 'global', 0, 1, COUNTS),
  PushGv: row(0x20, 'push gv', 'none', 1, 1, COUNTS),
  PopGvN: row(0x21, 'pop gv', 'global', 1, 0, COUNTS),
  PopGv: row(0x22, 'pop gv', 'none', 2, 0, COUNTS),
  MoveGvN: row(0x23, 'move gv', 'global', 1, 1, COUNTS),
  MoveGv: row(0x24, 'move gv', 'none', 2, 1, COUNTS),
  IncGvN: row(0x25, 'inc gv', 'global', 0, 0, COUNTS),
  IncGv: row(0x26, 'inc gv', 'none', 1, 0, COUNTS),
  DecGvN: row(0x27, 'dec gv', 'global', 0, 0, COUNTS),
  DecGv: row(0x28, 'dec gv', 'none', 1, 0, COUNTS),

  // Registers, memory and context
  PushR: row(0x46, 'push r', 'register', 0, 1, PURE),
  PopR: row(0x47, 'pop r', 'register', 1, 0, SETS_REGISTER, { need: 'writeRegisters' }),
  PushU: row(0x48, 'push u', 'register', 0, 'varies', PURE),
  PopU: row(0x49, 'pop u', 'register', 'varies', 0, SETS_REGISTER, { need: 'writeRegisters' }),
  PushMem8: row(0x4d, 'push mem u8', 'none', 1, 1, READS),
  PushMem16: row(0x4e, 'push mem u16', 'none', 1, 1, READS),
  PushMem32: row(0x4f, 'push mem u32', 'none', 1, 1, READS),
  PushMem64: row(0x50, 'push mem u64', 'none', 1, 'varies', READS),
  PopMem8: row(0x51, 'pop mem u8', 'none', 2, 0, WRITES, { need: 'writeMemory' }),
  PopMem16: row(0x52, 'pop mem u16', 'none', 2, 0, WRITES, { need: 'writeMemory' }),
  PopMem32: row(0x53, 'pop mem u32', 'none', 2, 0, WRITES, { need: 'writeMemory' }),
  PopMem64: row(0x54, 'pop mem u64', 'none', 'varies', 0, WRITES, { need: 'writeMemory' }),
  Vfyr: row(0x60, 'vfyr', 'none', 1, 1, READS),
  Vfyrw: row(0x61, 'vfyrw', 'none', 1, 1, READS, { need: 'testWritable' }),
  PushTask: row(0x5d, 'push task', 'none', 0, 1, PURE, { need: 'task' }),
  PerfCount: row(0x1a, 'perfcount', 'word', 0, 1, PURE, { since: 6, need: 'perfCounter' }),
  PushFrame: row(0xc8, 'push frame', 'none', 1, 1, READS, { need: 'task' }),
  PushKsp: row(0x18, 'push ksp', 'none', 0, 1, PURE, { since: 6, need: 'task' }),
  PushPid: row(0x5e, 'push pid', 'none', 0, 1, PURE),
  PushProcid: row(0x5f, 'push procid', 'none', 0, 1, PURE),
  PushWid: row(0x90, 'push wid', 'none', 0, 1, PURE),
  Seg2lin: row(0xb0, 'seg2lin', 'none', 2, 1, ASKS_OFTEN),
  PushTid: row(0xc0, 'push tid', 'none', 0, 1, PURE),
  PushUid: row(0xc1, 'push uid', 'none', 0, 1, ASKS_RARELY),
  PushTime: row(0xc2, 'push time', 'none', 0, 'varies', TIMES),
  PushArg: row(0xc3, 'push arg', 'argument', 0, 1, READS, { stage: 'source' }),
  PushRetval: row(0xc4, 'push retval', 'none', 0, 1, PURE, { stage: 'source' }),
  PushVariable: row(0xc6, 'push', 'expression', 0, 'varies', READS, { stage: 'source' }),
  PushIo8: row(0xb1, 'push io u8', 'none', 1, 1, PURE, { need: 'privilege' }),
  PushIo16: row(0xb2, 'push io u16', 'none', 1, 1, PURE, { need: 'privilege' }),
  PushIo32: row(0xb3, 'push io u32', 'none', 1, 1, PURE, { need: 'privilege' }),
  PopIo8: row(0xb4, 'pop io u8', 'none', 2, 0, PURE, { need: 'privilege' }),
  PopIo16: row(0xb5, 'pop io u16', 'none', 2, 0, PURE, { need: 'privilege' }),
  PopIo32: row(0xb6, 'pop io u32', 'none', 2, 0, PURE, { need: 'privilege' }),

  // Logging
  LogN: row(0x1b, 'log', 'count16', 'varies', 0, PURE),
  Log: row(0x8a, 'log', 'none', 'varies', 0, PURE),
  LogMrf: row(0x17, 'log mrf', 'none', 2, 0, READS),
  LogStr: row(0x15, 'log str', 'none', 2, 0, READS, { aliases: ['log arf'] }),
  LogLv: row(0x8b, 'log lv', 'none', 2, 0, COUNTS),
  LogGv: row(0x8c, 'log gv', 'none', 2, 0, COUNTS),
  LogBacktrace: row(0xc7, 'log backtrace', 'none', 0, 0, ASKS_OFTEN, { need: 'backtrace' }),
  SetmajN: row(0x13, 'setmaj', 'count16', 0, 0, PURE),
  Setmaj: row(0x14, 'setmaj', 'none', 1, 0, PURE),
  SetminN: row(0x11, 'setmin', 'count16', 0, 0, PURE),
  Setmin: row(0x12, 'setmin', 'none', 1, 0, PURE),
  PushLp: row(0x70, 'push lp', 'none', 0, 1, PURE),
  PopLp: row(0x72, 'pop lp', 'none', 1, 0, PURE),
  PushPlp: row(0x71, 'push plp', 'none', 0, 1, PURE),

  // Heap
  Malloc: row(0x8e, 'malloc', 'none', 1, 1, PURE),
  Free: row(0x8f, 'free', 'none', 1, 0, PURE),
  Pushh8: row(0x91, 'pushh u8', 'elements', 2, 'varies', PURE),
  Pushh16: row(0x92, 'pushh u16', 'elements', 2, 'varies', PURE),
  Pushh32: row(0x93, 'pushh u32', 'elements', 2, 'varies', PURE),
  Pushh64: row(0x94, 'pushh u64', 'elements', 2, 'varies', PURE),
  Poph8: row(0x95, 'poph u8', 'elements', 'varies', 0, PURE),
  Poph16: row(0x96, 'poph u16', 'elements', 'varies', 0, PURE),
  Poph32: row(0x97, 'poph u32', 'elements', 'varies', 0, PURE),
  Poph64: row(0x98, 'poph u64', 'elements', 'varies', 0, PURE),

  // Exceptions and stack traces
  Sx: row(0x6c, 'sx', 'label', 0, 0, PURE),
  Ux: row(0x6d, 'ux', 'none', 0, 0, PURE),
  Rx: row(0x6e, 'rx', 'none', 3, 3, LEAVES),
  PushX: row(0x6f, 'push x', 'none', 0, 3, PURE),
  TracePv: row(0x77, 'trace pv', 'none', 2, 0, PURE),
  TraceLv: row(0x75, 'trace lv', 'none', 2, 0, COUNTS),
  TraceGv: row(0x76, 'trace gv', 'none', 2, 0, COUNTS),
  LogSt: row(0x73, 'log st', 'none', 0, 0, PURE),
  PurgeSt: row(0x74, 'purge st', 'none', 0, 0, PURE),
  PushStp: row(0x82, 'push stp', 'none', 0, 1, PURE),
  PopStp: row(0x83, 'pop stp', 'none', 1, 0, PURE),

  // Catching rare events
  Flush: row(0xc9, 'flush', 'none', 0, 0, ASKS_RARELY, { since: 3 }),
  Arm: row(0xca, 'arm', 'watchpoint', 1, 0, ASKS_RARELY, { since: 3 }),
  Disarm: row(0xcb, 'disarm', 'watchpoint', 0, 0, ASKS_RARELY, { since: 3 }),
  Return: row(
    0xcc,
    'return',
    'none',
    1,
    0,
    { ...EXITS, asksTracer: 'rarely', writesRegisters: true },
    { since: 3, need: 'injectFault' },
  ),
  SetErrno: row(0xcd, 'seterrno', 'errno', 0, 0, ASKS_RARELY, { since: 3, need: 'injectFault' }),
  Delay: row(0x5a, 'delay', 'none', 1, 0, ASKS_RARELY, { since: 6, need: 'delay' }),
  Signal: row(0x1c, 'signal', 'none', 1, 0, ASKS_RARELY, { since: 6, need: 'signal' }),
  Hist: row(0xce, 'hist', 'histogram', 1, 0, COUNTS, { since: 3 }),
  PushProcess: row(0xef, 'push process', 'none', 1, 1, ASKS_RARELY, { since: 3, need: 'procfs' }),
  PushElapsed: row(0xcf, 'push elapsed', 'none', 0, 1, TIMES, { since: 3, stage: 'source' }),
  MatchText: row(0xed, 'streq', 'pattern', 1, 1, READS, { since: 3, stage: 'source' }),
  MatchGlob: row(0xee, 'strmatch', 'pattern', 1, 1, READS, { since: 3, stage: 'source' }),

  // Go
  PushGoid: row(0xfc, 'push goid', 'none', 0, 1, READS, { since: 6, stage: 'source' }),
  PushRetvalN: row(0x59, 'push retval', 'argument', 0, 1, PURE, { since: 6, stage: 'source' }),
  Miss: row(0x4b, 'miss', 'none', 0, 0, LEAVES, { since: 6 }),

  // Comparisons
  Eq: coded(0x99, 'eq', 'none', 2, 1, PURE),
  Ne: coded(0x9a, 'ne', 'none', 2, 1, PURE),
  Lt: coded(0x9b, 'lt', 'none', 2, 1, PURE),
  Le: coded(0x9c, 'le', 'none', 2, 1, PURE),
  Gt: coded(0x9d, 'gt', 'none', 2, 1, PURE),
  Ge: coded(0x9e, 'ge', 'none', 2, 1, PURE),
  Not: coded(0x9f, 'not', 'none', 1, 1, PURE),
  Sar: coded(0xa0, 'sar', 'none', 2, 1, PURE),
  Jt: coded(0xa1, 'jt', 'label', 1, 0, PURE),
  Jf: coded(0xa2, 'jf', 'label', 1, 0, PURE),

  // Floating point
  Fp: coded(0xf8, 'fp', 'floatOperation', 'varies', 'varies', PURE, { since: 6 }),
  FpPush: coded(0xf9, 'fp push', 'double', 0, 'varies', PURE, { since: 6 }),
  PushDouble: row(0x55, 'fp double', 'floatSource', 0, 'varies', READS, { since: 6, stage: 'source' }),
  PushFloat: row(0x56, 'fp float', 'floatSource', 0, 1, READS, { since: 6, stage: 'source' }),

  // Strings
  Str: coded(0xa3, 'str', 'text', 0, 0, PURE),
  StrPick: coded(0xa4, 'str pick', 'count8', 0, 0, PURE),
  StrDrop: coded(0xa5, 'str drop', 'count8', 0, 0, PURE),
  StrCat: coded(0xa6, 'str cat', 'none', 0, 0, PURE),
  StrCmp: coded(0xa7, 'str cmp', 'none', 0, 1, PURE),
  StrMatch: coded(0xa8, 'str match', 'none', 0, 1, PURE),
  StrLen: coded(0xa9, 'str len', 'none', 0, 1, PURE),
  StrSub: coded(0xaa, 'str sub', 'none', 2, 0, PURE),
  StrAt: coded(0xab, 'str at', 'none', 1, 1, PURE),
  StrByte: coded(0xac, 'str byte', 'none', 1, 0, PURE),
  StrFind: coded(0xad, 'str find', 'none', 1, 1, PURE),
  StrRead: coded(0xae, 'str read', 'none', 2, 0, READS),
  StrName: coded(0xaf, 'str procname', 'none', 0, 0, NAMES_THREAD),
  StrLog: coded(0xb7, 'str log', 'none', 0, 0, PURE),
  StrError: coded(0xb8, 'str error', 'none', 0, 0, PURE),
  StrReserve: coded(0xb9, 'str reserve', 'count8', 0, 0, PURE),
  StrGet: coded(0xba, 'str get', 'count8', 0, 0, PURE),
  StrSet: coded(0xbb, 'str set', 'count8', 0, 0, PURE),
  Enter: coded(0xbc, 'enter', 'count8', 0, 1, PURE),
  Mark: coded(0xbd, 'mark', 'none', 0, 1, PURE),
  Leave: coded(0xbe, 'leave', 'none', 1, 0, PURE),
  LeaveStr: coded(0xbf, 'leave str', 'none', 1, 0, PURE),

  // The probed thread's stack. `call` says that the probe is at a function's entry or return.
  StrUstack: coded(0xf4, 'str ustack', 'none', 0, 0, UNWINDS, { since: 4 }),
  StrUstackCall: coded(0xf5, 'str ustack call', 'none', 0, 0, UNWINDS, { since: 4 }),
  PushUstack: coded(0xf6, 'push ustack', 'none', 1, 1, UNWINDS, { since: 4 }),
  PushUstackCall: coded(0xf7, 'push ustack call', 'none', 1, 1, UNWINDS, { since: 4 }),
  PushUstackHash: coded(0xfb, 'push ustack hash', 'none', 1, 1, UNWINDS, { since: 6 }),

  // The names of addresses
  StrKsymbol: coded(0x0f, 'str ksymbol', 'count8', 1, 1, ASKS_OFTEN, { since: 6 }),
  StrUsymbol: coded(0x10, 'str usymbol', 'count8', 1, 1, UNWINDS, { since: 6 }),
  Once: coded(0x16, 'once', 'none', 1, 1, DECLARED, { since: 6 }),

  // Values as their types
  StrValue: coded(0xfa, 'str', 'expression', 0, 0, READS, { since: 6 }),
  LogValue: coded(0x57, 'log', 'expression', 0, 0, READS, { since: 6 }),
  StrShow: coded(0x58, 'str show', 'display', 'varies', 0, READS, { since: 6 }),
  CheckIndex: row(0x4a, 'bound', 'none', 2, 1, PURE, { since: 6, stage: 'source' }),

  // The constants of a probe that shares its handler
  StrConstant: coded(0xfd, 'str constant', 'none', 1, 0, PURE, { since: 6 }),
  PushConstant: coded(0x5c, 'push constant', 'none', 1, 1, PURE, { since: 6 }),
  CallConstant: coded(0x5b, 'call constant', 'none', 'varies', 'varies', PURE, { since: 6 }),

  // Declared variables
  Get: coded(0xd0, 'get', 'declared', 'varies', 'varies', DECLARED),
  Set: coded(0xd1, 'set', 'declared', 'varies', 0, DECLARED),
  Bump: coded(0xd2, 'bump', 'declared', 'varies', 1, DECLARED),
  Has: coded(0xd3, 'has', 'declared', 'varies', 1, DECLARED),
  Filled: coded(0x1e, 'filled', 'declared', 'varies', 1, DECLARED, { since: 6 }),
  Delete: coded(0xd4, 'delete', 'declared', 'varies', 0, DECLARED),
  Clear: coded(0xd5, 'clear', 'declared', 0, 0, DECLARED),
  Size: coded(0xd6, 'size', 'declared', 0, 1, DECLARED),
  Each: coded(0xd7, 'each', 'order', 1, 0, DECLARED),
  Next: coded(0xd8, 'next', 'label', 0, 0, DECLARED),
  Key: coded(0xd9, 'key', 'key', 0, 'varies', DECLARED),
  EndEach: coded(0xda, 'endeach', 'none', 0, 0, PURE),
  Sample: coded(0xdb, 'sample', 'declared', 'varies', 0, DECLARED),
  StatCount: coded(0xdc, 'stat count', 'declared', 'varies', 1, DECLARED),
  StatSum: coded(0xdd, 'stat sum', 'declared', 'varies', 1, DECLARED),
  StatMin: coded(0xde, 'stat min', 'declared', 'varies', 1, DECLARED),
  StatMax: coded(0xdf, 'stat max', 'declared', 'varies', 1, DECLARED),
  StatAvg: coded(0xe0, 'stat avg', 'declared', 'varies', 1, DECLARED),
  StatVariance: coded(0xe1, 'stat variance', 'declared', 'varies', 1, DECLARED),
  StatBucket: coded(0xe2, 'stat bucket', 'declared', 'varies', 1, DECLARED),
  StatPrint: coded(0xe3, 'stat print', 'declared', 'varies', 0, DECLARED),
  StatSprint: coded(0xe4, 'stat sprint', 'declared', 'varies', 0, DECLARED),

  // Output and errors
  Print: coded(0xe5, 'print', 'format', 'varies', 0, READS),
  PrintWarning: coded(0xe6, 'print warning', 'format', 'varies', 0, READS),
  PrintError: coded(0xe7, 'print error', 'format', 'varies', 0, READS),
  PrintRequest: coded(0x1d, 'print request', 'format', 'varies', 0, READS, { since: 6 }),
  Sprint: coded(0xe8, 'sprint', 'format', 'varies', 0, READS),
  Throw: coded(0xe9, 'throw', 'none', 0, 0, LEAVES),
  Finish: coded(0xea, 'finish', 'none', 0, 0, EXITS),
  Stop: coded(0xeb, 'stop', 'none', 0, 0, DECLARED),
  Stopped: coded(0xec, 'stopped', 'none', 0, 1, DECLARED),

  // Written by the linker alone. `address` adds the module's load bias to its operand; `event` is the address of the
  // tracepoint's record; `saved` words go from a function's entry to its return.
  PushAddress: row(0xf0, 'push address', 'word', 0, 1, PURE, { stage: 'linked' }),
  PushEvent: row(0xf1, 'push event', 'none', 0, 1, PURE, { stage: 'linked' }),
  PushSaved: row(0xf2, 'push saved', 'saved', 0, 1, PURE, { stage: 'linked' }),
  PopSaved: row(0xf3, 'pop saved', 'saved', 1, 0, PURE, { stage: 'linked' }),
  Micro: row(0xfe, 'micro', 'micro', 'varies', 'varies', PURE, { stage: 'linked' }),
  MicroText: row(0xff, 'micro text', 'word', 0, 0, PURE, { stage: 'linked' }),
} as const;

export type InstructionName = keyof typeof INSTRUCTIONS;

const NAMES = new Map(Object.entries(INSTRUCTIONS).map(([name, form]) => [form.opcode, name as InstructionName]));

export function instructionWithOpcode(opcode: number): InstructionName | undefined {
  return NAMES.get(opcode);
}
