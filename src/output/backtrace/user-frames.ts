// Unwinds the copy of a user stack by the rules of `.eh_frame`. Where there are none it stops: it never guesses.
import { remembered } from '../../support/base/collections';
import { unlessMalformed } from '../../support/base/errors';
import { RegisterRule } from '../../binary/elf/frame-address';
import { BacktraceEnd, StackFrame } from '../record/backtrace';
import { DWARF_RETURN_ADDRESS, DWARF_STACK_POINTER } from '../../arch/x86/conventions';
import { BoundedCache } from './cache';
import { CodeFile, Rules } from './code-file';
import { Thread, evaluate } from './expression';
import { MappedFile, fileOf } from './mapped-files';
import { Mapping, MappingKind, Snapshot } from './snapshot';

type Registers = Thread['registers'];

const knownRules = new BoundedCache<string, Rules | BacktraceEnd>(1 << 14);

function rulesAt(code: CodeFile, address: bigint): Rules | BacktraceEnd {
  return knownRules.get(
    `${code.serial} ${address}`,
    () => unlessMalformed(() => code.rulesAt(address) ?? BacktraceEnd.NoRules) ?? BacktraceEnd.BadRules,
  );
}

/** A call is looked up by its last byte, but newer kernels' rules for the sigreturn stub start only one byte later. */
function rulesOfCall(code: CodeFile, lastByte: bigint): Rules | BacktraceEnd {
  const rules = rulesAt(code, lastByte);
  const following = rules === BacktraceEnd.NoRules ? rulesAt(code, lastByte + 1n) : rules;
  return typeof following === 'object' && following.isSignalFrame ? following : rules;
}

function recover(rule: RegisterRule, frameAddress: bigint, thread: Thread): bigint | undefined {
  if (rule.kind === 'undefined') return undefined;
  if (rule.kind === 'register') return thread.registers.at(rule.register);
  const value =
    'offset' in rule ? frameAddress + BigInt(rule.offset) : evaluate(rule.expression, thread, [frameAddress]);
  return rule.kind === 'at' && value !== undefined ? thread.wordAt(value) : value;
}

function frameAddressOf({ row }: Rules, thread: Thread): bigint | undefined {
  if (row.expression) return evaluate(row.expression, thread, []);
  if (row.register === undefined) throw new RangeError('a frame has no address');
  const base = thread.registers.at(row.register);
  return base === undefined ? undefined : base + BigInt(row.offset);
}

function callerOf(rules: Rules, thread: Thread): Registers | BacktraceEnd {
  const { saved } = rules.row;
  const [sp, ip] = [DWARF_STACK_POINTER[thread.wordBits], DWARF_RETURN_ADDRESS[thread.wordBits]];
  if (!saved[ip]) return BacktraceEnd.BadRules;
  if (saved[ip].kind === 'undefined') return BacktraceEnd.Complete;
  const frameAddress = frameAddressOf(rules, thread);
  if (frameAddress === undefined) return BacktraceEnd.StackNotCopied;
  const caller = thread.registers.map((value, number) => {
    const rule = saved[number];
    if (rule) return recover(rule, frameAddress, thread);
    return number === sp ? frameAddress : value;
  });
  if (caller[ip] === undefined) return BacktraceEnd.StackNotCopied;
  const isStuck = caller[sp] === thread.registers[sp] && caller[ip] === thread.registers[ip];
  return isStuck ? BacktraceEnd.BadRules : caller;
}

export function frameIn({ code, path, symbols }: MappedFile, offset: bigint, isReturn: boolean): StackFrame {
  const inside = isReturn ? offset - 1n : offset;
  const symbol = symbols?.find(({ address, size }) => inside >= address && inside < address + size);
  if (symbol) return { kind: 'symbol', module: path, symbol: symbol.name, offset: offset - symbol.address };
  return { kind: 'file', file: { path, buildId: code.buildId }, offset, isReturn };
}

export function* userFrames(snapshot: Snapshot): Generator<StackFrame, BacktraceEnd> {
  if (!snapshot.hasUserMode) return BacktraceEnd.Complete;
  if (snapshot.member('stackSize') === 0) return BacktraceEnd.NoMemory;
  const { wordBits } = snapshot;
  const wordAt = (address: bigint): bigint | undefined => snapshot.wordAt(address);
  const files = new Map<Mapping, MappedFile | undefined>();
  let registers: Registers = snapshot.registers;
  for (let isReturn = false; ;) {
    const ip = registers[DWARF_RETURN_ADDRESS[wordBits]] ?? 0n;
    const mapping = snapshot.mappingAt(ip);
    if (!mapping || mapping.kind === MappingKind.Anonymous) {
      if (mapping || !isReturn) yield { kind: 'address', address: ip };
      return mapping ? BacktraceEnd.NoFile : BacktraceEnd.NotCode;
    }
    // A call that does not return may be the last instruction of its function.
    const back = isReturn ? 1n : 0n;
    const fileOffset = ip - mapping.start + mapping.member('offset');
    const file = remembered(files, mapping, () => fileOf(mapping, snapshot.member('pid')));
    if (!file) {
      const path = mapping.kind === MappingKind.Vdso ? '[vdso]' : mapping.path;
      yield { kind: 'file', file: { path, buildId: '' }, offset: fileOffset, isReturn };
      return BacktraceEnd.FileUnreadable;
    }
    const address = file.code.addressOf(fileOffset - back);
    if (address === undefined) return BacktraceEnd.NotCode;
    const rules: Rules | BacktraceEnd = isReturn ? rulesOfCall(file.code, address) : rulesAt(file.code, address);
    const isSignalFrame: boolean = typeof rules === 'object' && rules.isSignalFrame;
    // Neither the sigreturn stub's address nor the interrupted one above it follows a call.
    yield frameIn(file, BigInt.asUintN(wordBits, address + back), isReturn && !isSignalFrame);
    if (typeof rules === 'number') return rules;
    const caller = unlessMalformed(() => callerOf(rules, { wordBits, registers, wordAt })) ?? BacktraceEnd.BadRules;
    if (typeof caller === 'number') return caller;
    registers = caller;
    isReturn = !isSignalFrame && !rules.isInjected;
  }
}
