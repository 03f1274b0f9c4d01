// Symbols as text: the output of `nm` and `nm -S`, System.map and /proc/kallsyms.
import { decodeText } from '../base/text';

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

const LINE = /^(?:0x)?([0-9a-f]{1,16})[ \t]+(?:([0-9a-f]{2,16})[ \t]+)?([a-z?])[ \t]+(\S.*)$/i;
const MODULE = /\s\[([\w-]+)\]$/;

/** Lines that are not a defined symbol are passed over. */
export function parseSymbolText(bytes: Buffer): TextSymbol[] {
  const symbols: TextSymbol[] = [];
  for (const line of decodeText(bytes).split('\n')) {
    const match = LINE.exec(line.trim());
    if (!match) continue;
    const [, address, size = '0', letter, rest] = match;
    const module = rest.endsWith(']') ? MODULE.exec(rest) : null;
    const name = module ? rest.slice(0, module.index).trimEnd() : rest;
    symbols.push({ address: BigInt(`0x${address}`), size: BigInt(`0x${size}`), letter, name, module: module?.[1] });
  }
  return symbols;
}
