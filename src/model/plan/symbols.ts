// What a handler can learn of an address, by `str ksymbol` and `str usymbol`. native/vm/symbols.h has the same numbers.
import { ByteString } from '../program/data';
import { MicroField, MicroOp, microOpIn } from './micro';
import { Plan } from './plan';

/** The operand of both instructions. The kernel has no `Module`, since its `Name` has that. */
export const SymbolPart = { Name: 0, Line: 1, Module: 2 } as const;

/** A query is a SymbolPart, with this bit for an address of the process. */
export const USER_QUERY = 4;

/**
 * Why an answer has no text. `Stripped` is `Absent` in a file that has no table of all its symbols. With `Unread` the
 * address may well have a name, which could not be had at this hit.
 */
export const NoSymbol = { InNoFile: -1n, Absent: -2n, Stripped: -3n, Unread: -4n } as const;

export const LONGEST_SYMBOL_TEXT = 4095;

export interface SymbolAnswer {
  readonly text: ByteString;
  /** One of NoSymbol, or what `extentOf` gives. */
  readonly extent: bigint;
}

/** For a line, `size` is its number and the offset is 0. */
export function extentOf(offset: bigint, size: bigint): bigint {
  return (BigInt.asUintN(31, size) << 32n) | BigInt.asUintN(32, offset);
}

/** As `vm::SymbolAnswer`, up to the end of its text. */
export function answerBytes({ text, extent }: SymbolAnswer): Buffer {
  const bytes = Buffer.from('\0'.repeat(16) + text.slice(0, LONGEST_SYMBOL_TEXT), 'latin1');
  bytes.writeBigInt64LE(extent);
  bytes.writeUInt32LE(bytes.length - 16, 8);
  return bytes;
}

export function symbolQueriesOf({ code }: Plan): ReadonlySet<number> {
  const queries = new Set<number>();
  for (const { op, operand } of code) {
    const micro = op === 'Micro' ? microOpIn(operand) : undefined;
    if (micro !== MicroOp.KernelSymbol && micro !== MicroOp.UserSymbol) continue;
    queries.add(Number(operand >> BigInt(MicroField.n)) | (micro === MicroOp.UserSymbol ? USER_QUERY : 0));
  }
  return queries;
}

export const looksUpSymbols = (plan: Plan): boolean => symbolQueriesOf(plan).size > 0;
