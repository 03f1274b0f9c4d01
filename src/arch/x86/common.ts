// Decodes the 64-bit instructions that compilers write most, so that a usual run need not load iced-x86.
// It knows only encodings that are always valid, and a test holds every one of them against iced-x86.
import { WordBits } from '../../support/base/words';

/** How control leaves an instruction. After a `stop` (`ud2`, `hlt`, `int3`) compilers expect it not to go on. */
export type Flow = 'next' | 'call' | 'jump' | 'branch' | 'indirectJump' | 'return' | 'stop' | 'invalid';

interface Common {
  readonly length: number;
  readonly flow: Flow;
  /** The displacement of a direct call, jump or branch, from the instruction's end. */
  readonly distance?: number;
  /** The offset in the instruction of a rip-relative operand's 32-bit displacement. */
  readonly relativeAt?: number;
  /** It is a `nop` or `int3`. */
  readonly isPadding: boolean;
  /** It has the `cs` prefix, as long `nop`s do. */
  readonly hasCodeSegment: boolean;
}

/** `word` has 2 bytes after an operand-size prefix, else 4; `full` has 8 with REX.W, else is a `word`. */
type Immediate = 'byte' | 'word' | 'full' | 'shortDistance' | 'distance';

interface Form {
  /** With a ModRM byte: by its `reg` field, the form that it selects. */
  readonly byReg?: readonly (Form | undefined)[];
  readonly needsMemory?: boolean;
  readonly immediate?: Immediate;
  readonly flow?: Flow;
  readonly isPadding?: boolean;
  /** Of NONE, SIZE, REP and REPNE, those that it may have. By default the first two. */
  readonly prefixes?: number;
  readonly forbidsRex?: boolean;
}

const [NONE, SIZE, REP, REPNE] = [1, 2, 4, 8];
const ANY = NONE | SIZE | REP | REPNE;
const [CODE_SEGMENT, FS_SEGMENT, ESCAPE, REX_W] = [0x2e, 0x64, 0x0f, 8];
const MAX_LENGTH = 15;
const ENDBR64 = [0xf3, 0x0f, 0x1e, 0xfa];

const range = (first: number, count: number): number[] => Array.from({ length: count }, (_, index) => first + index);
const modrm = (form: Form = {}): Form => ({ byReg: Array<Form>(8).fill(form) });
const control = (flow: Flow, immediate?: Immediate): Form => ({ flow, immediate, prefixes: NONE, forbidsRex: true });
const [BYTE, WORD]: Form[] = [{ immediate: 'byte' }, { immediate: 'word' }];
/** add, or, adc, sbb, and, sub, xor and cmp have the same six forms each. */
const arithmetic = (...forms: number[]): number[] => range(0, 8).flatMap((op) => forms.map((form) => op * 8 + form));
/** test, an alias, not, neg, mul, imul, div and idiv. */
const unary = (test: Form): Form => ({ byReg: [test, undefined, {}, {}, {}, {}, {}, {}] });

/** With every member present, V8 reads all forms by one fast path. */
function uniform({ byReg, needsMemory, immediate, flow, isPadding, prefixes, forbidsRex }: Form): Form {
  return {
    byReg: byReg?.map((each) => each && uniform(each)),
    needsMemory,
    immediate,
    flow,
    isPadding,
    prefixes,
    forbidsRex,
  };
}

function tableOf(rows: readonly [opcodes: readonly number[], form: Form][]): (Form | undefined)[] {
  const table = Array<Form | undefined>(256).fill(undefined);
  for (const [opcodes, form] of rows) for (const opcode of opcodes) table[opcode] = uniform(form);
  return table;
}

const ONE_BYTE = tableOf([
  // Arithmetic, movsxd, test, xchg, mov and shifts.
  [[...arithmetic(0, 1, 2, 3), 0x63, ...range(0x84, 8), ...range(0xd0, 4)], modrm()],
  [[...arithmetic(4), 0x6a, 0xa8, ...range(0xb0, 8)], BYTE],
  [[...arithmetic(5), 0x68, 0xa9], WORD],
  [[0x6b, 0x80, 0x83, 0xc0, 0xc1], modrm(BYTE)],
  [[0x69, 0x81], modrm(WORD)],
  // push, pop, sign extensions and leave.
  [[...range(0x50, 16), 0x98, 0x99, 0xc9], {}],
  // lea, and mov of a constant.
  [[0x8d], modrm({ needsMemory: true })],
  [range(0xb8, 8), { immediate: 'full' }],
  [[0xc6], { byReg: [BYTE] }],
  [[0xc7], { byReg: [WORD] }],
  [[0xf6], unary(BYTE)],
  [[0xf7], unary(WORD)],
  // inc and dec; then call, jmp and push.
  [[0xfe], { byReg: [{}, {}] }],
  [
    [0xff],
    {
      byReg: [
        {},
        {},
        { flow: 'call', prefixes: NONE },
        undefined,
        { flow: 'indirectJump', prefixes: NONE },
        undefined,
        {},
      ],
    },
  ],
  [[0x90], { isPadding: true, forbidsRex: true }],
  [range(0x70, 16), control('branch', 'shortDistance')],
  [[0xe8], control('call', 'distance')],
  [[0xe9], control('jump', 'distance')],
  [[0xeb], control('jump', 'shortDistance')],
  [[0xc3], { ...control('return'), prefixes: NONE | REP }],
  [[0xcc], { ...control('stop'), isPadding: true }],
  [[0xf4], control('stop')],
]);

const AFTER_ESCAPE = tableOf([
  [[0x0b], control('stop')],
  [[0x1f], { byReg: [{ isPadding: true }] }],
  [range(0x80, 16), control('branch', 'distance')],
  // cmov, set, bt, bts, imul, movzx and movsx.
  [[...range(0x40, 16), ...range(0x90, 16), 0xa3, 0xab, 0xaf, 0xb6, 0xb7, 0xbe, 0xbf], modrm()],
  // bsf and bsr, or tzcnt and lzcnt; bit tests with a constant; bswap.
  [[0xbc, 0xbd], modrm({ prefixes: NONE | SIZE | REP })],
  [[0xba], { byReg: [undefined, undefined, undefined, undefined, BYTE, BYTE, BYTE, BYTE] }],
  [range(0xc8, 8), {}],
  // SSE and SSE2: moves, conversions, arithmetic, logic and shuffles.
  [[0x10, 0x11, 0x2a, 0x2c, 0x2d, 0x51, 0x58, 0x59, 0x5a, ...range(0x5c, 4)], modrm({ prefixes: ANY })],
  [[0x14, 0x15, 0x28, 0x29, 0x2e, 0x2f, ...range(0x54, 4), ...range(0x60, 12), 0x6e], modrm()],
  [[0x74, 0x75, 0x76, 0xd4, 0xdb, 0xdf, 0xeb, 0xef, 0xfa, 0xfb, 0xfe], modrm()],
  [[0x6f, 0x7e, 0x7f], modrm({ prefixes: NONE | SIZE | REP })],
  [[0x6c, 0x6d, 0xd6], modrm({ prefixes: SIZE })],
  [[0x12, 0x16], modrm({ prefixes: NONE })],
  [[0x70], modrm({ ...BYTE, prefixes: ANY })],
  [[0xc6], modrm(BYTE)],
]);

export function int32At(bytes: Uint8Array, at: number): number {
  return bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
}

/** The bytes of the ModRM byte at `at`, and of the SIB byte and displacement that it calls for. */
function operandLength(bytes: Uint8Array, at: number): number {
  const mod = bytes[at] >> 6;
  const rm = bytes[at] & 7;
  if (mod === 3) return 1;
  const base = rm === 4 ? bytes[at + 1] & 7 : rm;
  const displacement = mod === 1 ? 1 : mod === 2 || base === 5 ? 4 : 0;
  return (rm === 4 ? 2 : 1) + displacement;
}

function immediateLength(immediate: Immediate | undefined, prefix: number, rex: number): number {
  if (immediate === undefined) return 0;
  if (immediate === 'byte' || immediate === 'shortDistance') return 1;
  if (rex & REX_W) return immediate === 'full' ? 8 : 4;
  return prefix === SIZE ? 2 : 4;
}

/** The instruction at `start`, unless it is uncommon, cut short, or not 64-bit code. */
export function decodeCommon(bytes: Uint8Array, start: number, wordBits: WordBits): Common | undefined {
  if (wordBits !== 64) return undefined;
  if (bytes[start] === ENDBR64[0] && ENDBR64.every((byte, index) => bytes[start + index] === byte)) {
    return { length: ENDBR64.length, flow: 'next', isPadding: false, hasCodeSegment: false };
  }
  let at = start;
  let prefix = NONE;
  let hasCodeSegment = false;
  for (; at < start + MAX_LENGTH; at++) {
    const byte = bytes[at];
    const selecting = byte === 0x66 ? SIZE : byte === 0xf3 ? REP : byte === 0xf2 ? REPNE : undefined;
    if (selecting !== undefined && prefix !== NONE && prefix !== selecting) return undefined;
    if (selecting !== undefined) prefix = selecting;
    else if (byte === CODE_SEGMENT) hasCodeSegment = true;
    else if (byte !== FS_SEGMENT) break;
  }
  const rex = bytes[at] >> 4 === 4 ? bytes[at++] : 0;
  const table = bytes[at] === ESCAPE ? AFTER_ESCAPE : ONE_BYTE;
  if (table === AFTER_ESCAPE) at++;
  let form = table[bytes[at++]];
  let relativeAt;
  if (form?.byReg) {
    form = form.byReg[(bytes[at] >> 3) & 7];
    if (form?.needsMemory && bytes[at] >> 6 === 3) return undefined;
    if ((bytes[at] & 0xc7) === 5) relativeAt = at + 1 - start;
    at += operandLength(bytes, at);
  }
  if (!form) return undefined;
  const { immediate, flow = 'next', isPadding = false, prefixes = NONE | SIZE } = form;
  if (!(prefixes & prefix) || (rex && form.forbidsRex) || (hasCodeSegment && !isPadding)) return undefined;
  const end = at + immediateLength(immediate, prefix, rex);
  if (end > bytes.length || end - start > MAX_LENGTH) return undefined;
  const distance =
    immediate === 'distance' ? int32At(bytes, at) : immediate === 'shortDistance' ? (bytes[at] << 24) >> 24 : undefined;
  return { length: end - start, flow, distance, relativeAt, isPadding, hasCodeSegment };
}

/** Whether the bytes from `start` on are a common instruction that is cut short, as at the end of a window. */
export function isCutShort(bytes: Uint8Array, start: number, wordBits: WordBits): boolean {
  const rest = bytes.subarray(start, start + MAX_LENGTH);
  // Zeros complete an operand, and a `nop` completes prefixes.
  return [0x00, 0x90].some((filler) => {
    const completed = new Uint8Array(MAX_LENGTH).fill(filler);
    completed.set(rest);
    return (decodeCommon(completed, 0, wordBits)?.length ?? 0) > rest.length;
  });
}
