// A row of call-frame information, reduced to the 8 bytes by which eBPF gets from a frame to its caller.
import { WordBits } from '../../support/base/words';
import { Cursor } from '../../binary/elf/cursor';
import { FrameRow, RegisterRule } from '../../binary/elf/frame-address';
import { DWARF_FRAME_POINTER, DWARF_RETURN_ADDRESS, DWARF_STACK_POINTER } from '../../arch/x86/conventions';
import { DWARF_ORDER } from './snapshot';

/** From `Plain` on, the frame address starts as the base register plus the offset. */
export const RuleKind = {
  /** The rules are corrupt, not loaded, or more than 8 bytes can say. */
  Unknown: 0,
  NotCode: 1,
  Outermost: 2,
  /** The frame pointer is followed. */
  NoInformation: 3,
  Plain: 4,
  /** A PLT stub, which has pushed a word from its byte `extra` on. */
  Stub: 5,
  /** The return address is in the register `extra`, as in `vfork`. */
  ReturnInRegister: 6,
  /** The frame address is loaded from base plus offset, and `extra` is added. */
  Indirect: 7,
  /** Like `Indirect`, with nothing added. Slots count from the stack pointer; `extra` is the slot of the saved ip. */
  Signal: 8,
  /** Like `Plain`, but the return address is that of an interrupted instruction. */
  Injected: 9,
} as const;

/** In the kind's byte: slots count from the frame pointer, as in a realigned frame, and not from the frame address. */
export const SLOTS_FROM_BP = 0x80;

/** Byte offsets in a rule. Bytes 1 to 3 are the signed offset. A register is given as its word in `struct pt_regs`. */
export const RuleAt = { kind: 0, base: 4, extra: 5, bp: 6, bx: 7 } as const;

/** The stack slot in which a register is saved: `Origin` plus a signed number of words. */
export const Slot = { Unchanged: 0, Lost: 1, Origin: 128 } as const;

/** A rule, as two little-endian 32-bit halves. */
export type CompactRule = readonly [low: number, high: number];

const BX = 3;
const LARGEST_OFFSET = 2 ** 23 - 1;
const Op = { Deref: 0x06, PlusUconst: 0x23, Lit0: 0x30, Breg0: 0x70 } as const;
/** `sp + word + ((ip & 15) >= N) * word`, as linkers write it. */
const STUB_EXPRESSION = { 32: /^740478003f1a(3.)2a322422$/, 64: /^770880003f1a(3.)2a332422$/ } as const;

export const ruleOfKind = (kind: number): CompactRule => [kind, 0];
const UNKNOWN = ruleOfKind(RuleKind.Unknown);

/** `register + offset`; or, if `added` is set, `*(register + offset) + added`. */
interface Address {
  readonly register: number;
  readonly offset: number;
  readonly added?: number;
}

function addressOf(expression: Buffer, wordBits: WordBits): Address | undefined {
  const cursor = new Cursor(expression, 0n, wordBits);
  const takes = (op: number): boolean => expression[cursor.at] === op && cursor.unsigned(1) === op;
  const register = cursor.unsigned(1) - Op.Breg0;
  if (DWARF_ORDER[wordBits][register] === undefined) return undefined;
  const offset = cursor.leb128(true);
  let added: number | undefined;
  if (takes(Op.Deref)) added = takes(Op.PlusUconst) ? cursor.leb128() : 0;
  return cursor.at === expression.length ? { register, offset, added } : undefined;
}

/** With no register, the offset is from the frame address. */
function savedAt(rule: RegisterRule, wordBits: WordBits): Partial<Address> | undefined {
  if (rule.kind !== 'at') return undefined;
  return 'offset' in rule ? rule : addressOf(rule.expression, wordBits);
}

/** `origin` is the register that slots count from, if not the frame address. */
function slotAt(address: Partial<Address> | undefined, wordBits: WordBits, origin?: number): number {
  if (address?.offset === undefined || address.register !== origin || address.added !== undefined) return Slot.Lost;
  const slot = Slot.Origin + address.offset / (wordBits / 8);
  return Number.isInteger(slot) && slot > Slot.Lost && slot <= 0xff ? slot : Slot.Lost;
}

function slotOf(rule: RegisterRule | undefined, wordBits: WordBits, origin?: number): number {
  return rule ? slotAt(savedAt(rule, wordBits), wordBits, origin) : Slot.Unchanged;
}

function pack(kind: number, wordBits: WordBits, frame: Address, extra: number, bp = 0, bx = 0): CompactRule {
  const base: number | undefined = DWARF_ORDER[wordBits][frame.register];
  if (base === undefined || Math.abs(frame.offset) > LARGEST_OFFSET || extra > 0xff) return UNKNOWN;
  return [kind | (frame.offset << 8), base | (extra << 8) | (bp << 16) | (bx << 24)];
}

export function stubRule(wordBits: WordBits, pushedFrom: number): CompactRule {
  return pack(RuleKind.Stub, wordBits, { register: DWARF_STACK_POINTER[wordBits], offset: wordBits / 8 }, pushedFrom);
}

/** A Go function with a frame saves the frame pointer just below its return address, and saves no other register. */
export function goRule(delta: number, isInjected: boolean): CompactRule {
  const frame = { register: DWARF_STACK_POINTER[64], offset: delta + 8 };
  const bp = delta > 0 ? Slot.Origin - 2 : Slot.Unchanged;
  return delta < 0 ? UNKNOWN : pack(isInjected ? RuleKind.Injected : RuleKind.Plain, 64, frame, 0, bp, Slot.Lost);
}

/** A signal frame's address is the interrupted stack pointer or, in newer vDSOs, the address of the saved registers. */
function signalRule({ saved }: FrameRow, frame: Address, wordBits: WordBits): CompactRule {
  const sp = DWARF_STACK_POINTER[wordBits];
  const [savedSp, ip, bp, bx] = [sp, DWARF_RETURN_ADDRESS[wordBits], DWARF_FRAME_POINTER[wordBits], BX].map(
    (register) => {
      const address = saved[register] && savedAt(saved[register], wordBits);
      const isFromFrame = address?.offset !== undefined && address.register === undefined;
      return slotAt(isFromFrame ? { ...frame, offset: frame.offset + (address.offset ?? 0) } : address, wordBits, sp);
    },
  );
  if (ip === Slot.Lost || (savedSp === Slot.Lost && frame.added !== 0)) return UNKNOWN;
  const holder = savedSp === Slot.Lost ? frame : { register: sp, offset: ((savedSp - Slot.Origin) * wordBits) / 8 };
  return pack(RuleKind.Signal, wordBits, holder, ip, bp, bx);
}

/** Throws a RangeError if an expression is malformed. */
export function compactRule(row: FrameRow, isSignalFrame: boolean, wordBits: WordBits): CompactRule {
  const { saved, expression, register = -1, offset } = row;
  const bp = DWARF_FRAME_POINTER[wordBits];
  const ip = saved[DWARF_RETURN_ADDRESS[wordBits]];
  if (ip?.kind === 'undefined') return ruleOfKind(RuleKind.Outermost);
  const stub = expression && STUB_EXPRESSION[wordBits].exec(expression.toString('hex'));
  if (stub) return stubRule(wordBits, parseInt(stub[1], 16) - Op.Lit0);
  const frame: Address | undefined = expression ? addressOf(expression, wordBits) : { register, offset };
  if (!frame || !ip) return UNKNOWN;
  const rule = (kind: number, extra: number, origin?: number): CompactRule =>
    pack(kind, wordBits, frame, extra, slotOf(saved[bp], wordBits, origin), slotOf(saved[BX], wordBits, origin));

  if (isSignalFrame) return signalRule(row, frame, wordBits);
  if (saved[DWARF_STACK_POINTER[wordBits]]) return UNKNOWN;
  if (ip.kind === 'register' && frame.added === undefined) {
    return rule(RuleKind.ReturnInRegister, DWARF_ORDER[wordBits][ip.register] ?? Infinity);
  }
  if (slotOf(ip, wordBits) !== Slot.Origin - 1) return UNKNOWN;
  const kind = frame.added === undefined ? RuleKind.Plain : RuleKind.Indirect;
  const isRealigned = saved[bp] !== undefined && 'expression' in saved[bp];
  return isRealigned ? rule(kind | SLOTS_FROM_BP, frame.added ?? 0, bp) : rule(kind, frame.added ?? 0);
}
