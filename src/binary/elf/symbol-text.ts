// Symbols as text: the output of `nm` and `nm -S`, System.map and /proc/kallsyms.
import { UserError } from '../../support/base/errors';
import { readAtMost } from '../../support/base/files';
import { decodeText } from '../../support/base/text';

export const MAX_SYMBOL_TEXT_BYTES = 128 << 20;
export const MAX_TEXT_SYMBOLS = 1 << 21;

export interface TextSymbol {
  readonly address: bigint;
  /** 0 where the text gives none. */
  readonly size: bigint;
  /** The type, as `nm` prints it. */
  readonly letter: string;
  readonly name: string;
  /** The kernel module that kallsyms names. */
  readonly module?: string;
}

const LINE = /^(?:0x)?([0-9a-f]{1,16})\s+(?:([0-9a-f]{2,16})\s+)?([a-z?])\s+(\S.*)$/i;
/** Pasted text may have zero-width marks and a terminal's colours, and a DOS file ends with Ctrl-Z. */
const INVISIBLE = /\p{Cf}|(?!\s)\p{Cc}(?:\[[\d;]{0,32}[mK])?/gu;
const MODULE = /\s\[([\w-]+)\]$/;

/** Lines that are not a defined symbol are passed over. */
export function parseSymbolText(bytes: Buffer): TextSymbol[] {
  const symbols: TextSymbol[] = [];
  for (const [line] of decodeText(bytes).matchAll(/[^\n]{5,}/g)) {
    const match = LINE.exec(line.replace(INVISIBLE, '').trim());
    if (!match) continue;
    if (symbols.length === MAX_TEXT_SYMBOLS) {
      throw new UserError(`the list of symbols has more than ${MAX_TEXT_SYMBOLS} of them, the limit`);
    }
    const [, address, size = '0', letter, rest] = match;
    const module = rest.endsWith(']') ? MODULE.exec(rest) : null;
    const name = module ? rest.slice(0, module.index).trimEnd() : rest;
    symbols.push({ address: BigInt(`0x${address}`), size: BigInt(`0x${size}`), letter, name, module: module?.[1] });
  }
  return symbols;
}

/** The symbols of a `--sym` file that is text. */
export function readSymbolText(path: string): TextSymbol[] {
  const bytes = readAtMost(path, MAX_SYMBOL_TEXT_BYTES);
  if (bytes) return parseSymbolText(bytes);
  throw new UserError(`${path} is larger than ${MAX_SYMBOL_TEXT_BYTES >> 20} MiB, the limit for a list of symbols`);
}
