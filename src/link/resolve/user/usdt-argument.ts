// Turns a USDT argument, such as `-4@8(%rbp,%rax,4)` or `-4@DWORD PTR 8[rbp+rax*4]`, into the code that fetches it.
import { remembered } from '../../../support/base/collections';
import { PAGE_SIZE, WordBits } from '../../../support/base/words';
import { Storage, readBits } from '../../../binary/ctypes/storage';
import { inRegister, storageOf } from '../../../binary/dwarf/location';
import { compile } from '../../../binary/dwarf/term';
import { Tag } from '../../../binary/elf/dynamic';
import { UsdtProbe, readUsdtProbes } from '../../../binary/elf/usdt';
import { Fetch } from '../../../model/program/binding';
import { Displacement, MemoryOperand, Operand, Syntax } from '../../../arch/x86/operand-text';
import { isRegisterName, parseOperand, syntaxOf } from '../../../arch/x86/operand-text';
import { registerNamed } from '../../../arch/x86/registers';
import { op, plus, pushRegister } from '../fetch';
import { BindError } from '../problem';
import { addressFetch, addressOfSymbol } from './address';
import { UserModule } from './module';
import { distanceInProgram, threadPointer } from './thread-local';
import { symbolInNote } from './usdt-symbol';

const ARGUMENT = /^(?:(-?)(\d+)(f?)@)?(.*)$/s;
/** gcc's 32-bit code has a 64-bit value in the register that the note names, and its high half in the next of these. */
const REGISTER_PAIRS = ['eax', 'edx', 'ecx', 'ebx', 'esi', 'edi', 'ebp'];
const THREAD_SEGMENT = { 32: 'gs', 64: 'fs' } as const;

interface Argument {
  readonly bits: number;
  readonly signed: boolean;
  readonly operand: string;
}

function partsOf(text: string, wordBits: WordBits): Argument {
  const [, sign, size = String(wordBits / 8), float, operand] = ARGUMENT.exec(text) ?? [];
  return { bits: Number(size) * 8, signed: sign === '-' && !float, operand };
}

/** `5` is a constant in Intel syntax and an address in AT&T's, and `rax` a register or a variable. */
function evidentSyntax(text: string, module: UserModule): Syntax | undefined {
  if (isRegisterName(text)) return module.symbols.exactly(text).length === 0 ? 'intel' : undefined;
  const operand = syntaxOf(text) ? undefined : parseOperand(text, 'intel');
  if (operand?.kind !== 'immediate') return syntaxOf(text);
  return operand.amount >= PAGE_SIZE && operand.amount < 2n ** 32n ? undefined : 'intel';
}

function syntaxesIn({ arguments: texts }: UsdtProbe, module: UserModule): Syntax[] {
  const operands = texts.map((text) => partsOf(text, 64).operand);
  const marked = operands.flatMap((text) => syntaxOf(text) ?? []);
  return marked.length > 0 ? marked : operands.flatMap((text) => evidentSyntax(text, module) ?? []);
}

function hasClangCode({ file }: UserModule): boolean {
  const comment = file.section('.comment');
  return comment !== undefined && file.contents(comment).includes('clang');
}

const syntaxesOfModule = new WeakMap<UserModule, Set<Syntax>>();

class OperandReader {
  private readonly wordBits: WordBits;

  constructor(
    private readonly text: string,
    private readonly probe: UsdtProbe,
    private readonly module: UserModule,
  ) {
    this.wordBits = module.file.wordBits;
  }

  storage(bits: number): Storage {
    const operand = parseOperand(this.text, this.syntax());
    if (!operand) throw this.unreadable();
    if (operand.kind === 'memory') return this.inMemory(operand);
    const words = operand.kind === 'register' ? this.registerWords(operand.name, bits) : this.constantWords(operand);
    const pieces = words.map((value) => ({ bitSize: this.wordBits, storage: { kind: 'value', value } as const }));
    return { kind: 'pieces', pieces };
  }

  unreadable(why = 'cannot be read by a probe', hint?: string): BindError {
    return new BindError(`the operand "${this.text}" of this USDT argument ${why}`, hint);
  }

  private syntax(): Syntax {
    const { text, probe, module } = this;
    const known = syntaxOf(text) ?? syntaxesIn(probe, module).at(0);
    if (known) return known;
    if (parseOperand(text, 'intel')?.kind === 'memory') return 'att';
    const inAllNotes = (): Syntax[] => readUsdtProbes(module.file).flatMap((each) => syntaxesIn(each, module));
    const all = remembered(syntaxesOfModule, module, () => new Set(inAllNotes()));
    if (all.size === 1) return [...all][0];
    throw this.unreadable(
      'means one thing in AT&T syntax and another in Intel syntax, and the notes do not show which they have',
      'give the probe one more argument, which is a variable',
    );
  }

  /** The whole register that holds this one: the argument's size cuts it afterwards. */
  private general(name: string): Fetch {
    const stem = name
      .replace(/^[re]?([a-d])[xlh]$/, '$1x')
      .replace(/^[re]?(si|di|bp|sp)l?$/, '$1')
      .replace(/^r(\d+)[dwbl]?$/, '$1');
    const whole = (this.wordBits === 64 ? 'r' : 'e') + stem;
    if (registerNamed(whole)?.kind !== 'general') throw this.unreadable();
    return /^[a-d]h$/.test(name) ? [pushRegister(whole), op('ShrN', 8)] : [pushRegister(whole)];
  }

  /** The least significant word comes first. */
  private registerWords(name: string, bits: number): Fetch[] {
    const { wordBits } = this;
    const vector = name.replace(/^[yz]mm/, 'xmm');
    if (vector.startsWith('xmm') && registerNamed(vector)) {
      const storage = storageOf(inRegister(vector, wordBits), (term) => compile(term, wordBits, () => []));
      const pieces = storage?.kind === 'pieces' ? storage.pieces : [];
      return pieces.flatMap((piece) => (piece.storage?.kind === 'value' ? [piece.storage.value] : []));
    }
    // clang pairs any two registers, and writes eax for ah as well as for al.
    const isVague = wordBits === 32 && (bits > wordBits || (bits === 8 && /^e[a-d]x$/.test(name)));
    if (isVague && hasClangCode(this.module)) {
      throw this.unreadable(
        'does not say where all of it is, in 32-bit code from clang',
        'build without STAP_SDT_ARG_CONSTRAINT',
      );
    }
    const pair = bits > wordBits ? REGISTER_PAIRS.indexOf(name) : -1;
    return (pair < 0 ? [name] : REGISTER_PAIRS.slice(pair, pair + 2)).map((each) => this.general(each));
  }

  private constantWords(operand: Operand & { kind: 'immediate' }): Fetch[] {
    if (operand.symbol !== undefined) return [this.displacement(operand)];
    const shifts = this.wordBits === 64 ? [0n] : [0n, 32n];
    return shifts.map((shift) => [op('Push', BigInt.asIntN(this.wordBits, operand.amount >> shift))]);
  }

  private displacement({ amount, symbol: name, modifier }: Displacement): Fetch {
    const { module, wordBits } = this;
    const number = (value: bigint): Fetch => [op('Push', BigInt.asIntN(wordBits, value + amount))];
    if (name === undefined) return number(0n);
    const symbol = symbolInNote(module, name, this.probe.address);
    const isThreadLocal = symbol.kind === 'tls';
    if (modifier === undefined) {
      const isPlain = !isThreadLocal && symbol.definition === 'section';
      if (isPlain) return [op('PushAddress', symbol.address + amount)];
      return [...addressOfSymbol(symbol, { module, warn: () => undefined }), ...plus(amount)];
    }
    if (symbol.definition !== 'section') throw this.unreadable();
    if (modifier === 'gotoff' && !isThreadLocal) return number(symbol.address - this.offsetTable());
    if (modifier === 'dtpoff' && isThreadLocal) {
      // In a program, the linker makes the code count from the thread pointer in place of the block.
      return number(module.dynamic().isLibrary ? symbol.address : distanceInProgram(module, symbol.address));
    }
    const isDistance = modifier === (wordBits === 64 ? 'tpoff' : 'ntpoff');
    if (isDistance && isThreadLocal) return number(distanceInProgram(module, symbol.address));
    throw this.unreadable();
  }

  /** 32-bit code counts from the offset table, whose address it keeps in a register. */
  private offsetTable(): bigint {
    const { module } = this;
    const origin =
      module.symbols.exactly('_GLOBAL_OFFSET_TABLE_').at(0)?.address ??
      module.dynamic().value(Tag.OffsetTable) ??
      module.file.section('.got.plt')?.address;
    if (origin === undefined) throw this.unreadable();
    return origin;
  }

  private inMemory(operand: MemoryOperand): Storage {
    const { module, wordBits } = this;
    const { segment, base, index, scale, symbol, modifier } = operand;
    if (symbol !== undefined && (modifier === 'gotpcrel' || modifier === 'got')) {
      // The slot would hold the symbol's address, but the linker makes none for a note.
      return { kind: 'value', value: addressFetch({ symbol, offset: 0n }, { module, warn: () => undefined }) };
    }
    // With a symbol, rip only stands for the load bias.
    if (base === 'rip' && (symbol === undefined || modifier !== undefined)) throw this.unreadable();
    const inSegment = segment === THREAD_SEGMENT[wordBits];
    if (!inSegment && (segment === 'fs' || segment === 'gs')) throw this.unreadable();
    const displacement = this.displacement(operand);
    const [first] = displacement;
    let sum = displacement;
    if (base !== undefined && base !== 'rip') {
      const isNumber = displacement.length === 1 && first.op === 'Push';
      sum = [...this.general(base), ...(isNumber ? plus(first.operand) : [...displacement, op('Add')])];
    }
    if (index !== undefined) sum = [...sum, ...this.general(index), op('ShlN', Math.log2(scale)), op('Add')];
    if (wordBits === 64 && /^e|d$/.test(base ?? index ?? '')) sum = [...sum, op('PzlN', 32)];
    return { kind: 'memory', address: inSegment ? [...sum, ...threadPointer(module), op('Add')] : sum };
  }
}

/** Whether the argument takes two of the module's words. */
export function isWideArgument(text: string, wordBits: WordBits): boolean {
  return wordBits === 32 && partsOf(text, wordBits).bits === 64;
}

/** Leaves one word, or for a wide argument the high half and then the low. A floating-point number is its bits. */
export function usdtArgument(text: string, probe: UsdtProbe, module: UserModule): Fetch {
  const { wordBits } = module.file;
  const { bits, signed, operand } = partsOf(text, wordBits);
  const reader = new OperandReader(operand, probe, module);
  if (![8, 16, 32, 64].includes(bits)) {
    throw reader.unreadable(`has ${bits} bits, and a probe reads 8, 16, 32 or 64`, 'pass its address to the probe');
  }
  const fetch = readBits(reader.storage(bits), { offset: 0, size: bits, signed }, wordBits);
  if (!fetch) throw reader.unreadable();
  return fetch;
}
