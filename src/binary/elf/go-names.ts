// The names, source lines and inlined calls of a Go program's functions, from `.gopclntab`.
import { append } from '../../support/base/collections';
import { ElfFile } from './file';
import { GoData } from './go-data';
import { GoFunctions } from './go-functions';
import type { ElfSymbol } from './symbols';

/** The numbers of a function's table of inlined calls, and of the values that index it. */
const [INLINE_TREE, INLINE_INDEX] = [3, 2];
/** `runtime.inlinedCall`, before Go 1.20 and from then on. */
const InlinedCall = { old: { size: 20, name: 12, caller: 16 }, new: { size: 16, name: 4, caller: 8 } } as const;
const MOST_INLINED = 64;
/** Far more than any compiler writes for one function. */
const MOST_DELTAS = 1 << 12;
const LONGEST_WRAPPER = 1 << 10;
/** `xorps xmm15, xmm15`, with which code that follows the register convention is entered. */
const CLEAR_XMM15 = Buffer.from('450f57ff', 'hex');
const [CALL, JUMP] = [0xe8, 0xe9];

/** What Go's linker adds to the name of a function that takes its arguments on the stack, if it has a twin. */
export const STACK_CONVENTION_SUFFIX = '.abi0';

/** A function that is under way at an address, and the line that it is at. */
export interface GoCall {
  readonly symbol: string;
  readonly file: string;
  readonly line: number;
}

/** The offset in the wrapper's code at which it calls or jumps to the target, or -1. */
function transferIn(code: Buffer, wrapper: bigint, target: bigint): number {
  const distance = Number(target - wrapper);
  const leadsThere = (at: number): boolean => at + 5 <= code.length && at + 5 + code.readInt32LE(at + 1) === distance;
  return code.findIndex((byte, at) => (byte === CALL || byte === JUMP) && leadsThere(at));
}

/**
 * The table gives one name to a function and to the wrapper that lets the other calling convention call it. Of those
 * twins this gives the one with the stack convention: the wrapper if it prepares the registers before its call.
 */
function stackTwin(file: ElfFile, twins: readonly ElfSymbol[]): ElfSymbol | undefined {
  for (const [wrapper, target] of [twins, twins.toReversed()]) {
    const code = file.bytesAt(wrapper.address, Math.min(Number(wrapper.size), LONGEST_WRAPPER));
    const transfer = transferIn(code, wrapper.address, target.address);
    if (transfer >= 0) return code.subarray(0, transfer).includes(CLEAR_XMM15) ? wrapper : target;
  }
  return undefined;
}

function symbolsOf(file: ElfFile, functions: GoFunctions): ElfSymbol[] {
  const section = file.section('.text')?.index ?? 0;
  const byName = new Map<string, ElfSymbol[]>();
  for (let index = 0; index < functions.count; index++) {
    const name = functions.nameOf(index);
    const [address, next] = [functions.startOf(index), functions.startOf(index + 1)];
    if (next < address) throw new RangeError('the functions are out of order');
    // The deltas end where the padding starts.
    const { deltas, end } = functions.at(index, MOST_DELTAS);
    const size = (deltas.length > 0 && deltas.length < MOST_DELTAS && end < next ? end : next) - address;
    const kind = {
      kind: 'function',
      definition: 'section',
      hiddenVersion: false,
      global: true,
      exported: false,
    } as const;
    if (name !== '') append(byName, name, { name, address, size, section, ...kind });
  }
  return [...byName.values()].flatMap((symbols) => {
    // Up to Go 1.20, all instances of a generic function have one name too.
    const areTwins = symbols.length === 2 && !symbols[0].name.includes('[');
    const renamed = areTwins ? stackTwin(file, symbols) : undefined;
    return symbols.map((each) => (each === renamed ? { ...each, name: each.name + STACK_CONVENTION_SUFFIX } : each));
  });
}

/** The functions of a Go program, as its symbol table would have them; none for any other file. */
export function goSymbols(file: ElfFile): ElfSymbol[] {
  return file.parsing('Go functions', () => {
    const functions = GoFunctions.read(file);
    return functions ? symbolsOf(file, functions) : [];
  });
}

/** Keeps no descriptor. Its methods throw a RangeError if the table is malformed. */
export class GoLines {
  static read(file: ElfFile): GoLines | undefined {
    const data = new GoData(file);
    const functions = GoFunctions.read(file, data);
    const start = functions && data.funcDataStart();
    if (!functions || start === undefined) return undefined;
    const holder = file.sections.find(
      ({ address, size }) => address > 0n && address <= start && start < address + size,
    );
    const funcData = file.bytesAt(start, holder ? holder.address + holder.size - start : 0);
    return new GoLines(functions, funcData);
  }

  private constructor(
    private readonly functions: GoFunctions,
    private readonly funcData: Buffer,
  ) {}

  /** The inlined functions at the address, the innermost first, and last the function that holds the code. */
  callsAt(address: bigint): GoCall[] {
    const { functions, funcData } = this;
    const index = functions.indexAround(address);
    if (index === undefined) return [];
    const layout = functions.header.isOld ? InlinedCall.old : InlinedCall.new;
    const tree = functions.dataOf(index, INLINE_TREE);
    const calls: GoCall[] = [];
    for (let at = address; calls.length < MOST_INLINED;) {
      const [file, line] = (['files', 'lines'] as const).map((table) =>
        functions.valueAt(index, functions.member(index, table), at),
      );
      if (file < 0) return [];
      const source = { file: functions.fileOf(index, file), line };
      const inlined = functions.valueAt(index, functions.tableOf(index, INLINE_INDEX), at);
      if (tree === undefined || inlined < 0) {
        return [...calls, { symbol: functions.nameOf(index), ...source }];
      }
      const call = tree + inlined * layout.size;
      calls.push({ symbol: functions.nameAt(funcData.readUInt32LE(call + layout.name)), ...source });
      at = functions.startOf(index) + BigInt(funcData.readUInt32LE(call + layout.caller));
    }
    return [];
  }
}
