// Splits a record's data into the items that the handler logged.
import { WordBits } from '../../support/base/words';
import { LogToken, PREFIX_BYTES } from '../../model/program/machine';
import { ADDRESSES_TOKEN, Backtrace, StackFrame, readAddresses, readBacktrace } from './backtrace';
import { Cursor } from './cursor';
import { Output, readOutput, wholeOutput } from './printed';

export type Item =
  | Backtrace
  | { readonly type: 'addresses'; readonly frames: readonly StackFrame[] }
  | ({ readonly type: 'output' } & Output)
  | { readonly type: 'string' | 'memory' | 'raw'; readonly bytes: Buffer }
  | { readonly type: 'words' | 'locals' | 'globals'; readonly values: readonly bigint[] }
  | { readonly type: 'fault'; readonly address: bigint };

/**
 * `log n` writes words with no prefix, and a word can look like one. So each way to split the data gets a score, in
 * which such words count 0, and the best one wins.
 */
const Score = { Clear: 30, Plausible: 5, Doubtful: -2, OddBytes: -20, NarrowWords: -10 } as const;

interface ItemKind {
  /** The prefix counts words, not bytes. */
  readonly countsWords?: boolean;
  /** The item's score if its start could also be read as a word below 2^24. */
  readonly ambiguousScore: number;
  /** `accepts` checks the item's whole structure, so the item outweighs any other way to split its bytes. */
  readonly isCertain?: boolean;
  accepts?(body: Buffer, wordBytes: number): boolean;
  read(body: Buffer, wordBytes: number): Item;
}

function wordsKind(type: 'words' | 'locals' | 'globals'): ItemKind {
  return {
    countsWords: true,
    ambiguousScore: Score.Plausible,
    read: (body, wordBytes) => ({ type, values: new Cursor(body, wordBytes).words(body.length / wordBytes) }),
  };
}

function outputKind(token: number, ambiguousScore: number): ItemKind {
  return {
    ambiguousScore,
    accepts: (body) => readOutput(token, body) !== undefined,
    read: (bytes) => ({ type: 'output', stream: 'output', bytes, ...readOutput(token, bytes) }),
  };
}

const KINDS: Partial<Record<number, ItemKind>> = {
  [LogToken.Memory]: { ambiguousScore: Score.Doubtful, read: (bytes) => ({ type: 'memory', bytes }) },
  [LogToken.String]: {
    ambiguousScore: Score.Doubtful,
    accepts: (body) => !body.includes(0),
    read: (bytes) => ({ type: 'string', bytes }),
  },
  [LogToken.Locals]: wordsKind('locals'),
  [LogToken.Globals]: wordsKind('globals'),
  [LogToken.Words]: wordsKind('words'),
  [LogToken.Backtrace]: {
    ambiguousScore: Score.Plausible,
    isCertain: true,
    accepts: (body) => readBacktrace(body) !== undefined,
    read: (bytes) => readBacktrace(bytes) ?? { type: 'raw', bytes },
  },
  [ADDRESSES_TOKEN]: {
    ambiguousScore: Score.Plausible,
    isCertain: true,
    accepts: (body) => readAddresses(body) !== undefined,
    read: (body) => ({ type: 'addresses', frames: readAddresses(body) ?? [] }),
  },
  [LogToken.Print]: outputKind(LogToken.Print, Score.Doubtful),
  [LogToken.Histogram]: outputKind(LogToken.Histogram, Score.Plausible),
  [LogToken.Fault]: {
    ambiguousScore: Score.Plausible,
    accepts: (body, wordBytes) => body.length === wordBytes,
    read: (body, wordBytes) => ({ type: 'fault', address: new Cursor(body, wordBytes).word() }),
  },
};

/** The best way to split the data from some offset on: its first part, and the rest. */
interface Split {
  readonly score: number;
  readonly end: number;
  readonly kind?: ItemKind;
  readonly rest?: Split;
}

function itemAt(data: Buffer, at: number, wordBytes: number): Split | undefined {
  const kind = KINDS[data[at]];
  const start = at + PREFIX_BYTES;
  if (!kind || start > data.length) return undefined;
  const end = start + data.readUInt16LE(at + 1) * (kind.countsWords ? wordBytes : 1);
  if (end > data.length || kind.accepts?.(data.subarray(start, end), wordBytes) === false) return undefined;
  if (end === start) return { kind, end, score: Score.Doubtful };
  if (kind.isCertain && end - start > 1) return { kind, end, score: Score.Clear * (end - at) };
  const ambiguous = at + wordBytes <= data.length && data.readUIntLE(start, wordBytes - PREFIX_BYTES) === 0;
  return { kind, end, score: ambiguous ? kind.ambiguousScore : Score.Clear };
}

function bestSplit(data: Buffer, wordBytes: number): Split {
  const best = new Array<Split>(data.length + 1);
  const joined = ({ score, end, kind }: Split): Split => {
    const rest = best[end];
    return { score: score + rest.score, end, kind, rest };
  };
  best[data.length] = { score: 0, end: data.length };
  for (let at = data.length - 1; at >= 0; at--) {
    const wholeWord = at + wordBytes <= data.length;
    const raw = joined(wholeWord ? { score: 0, end: at + wordBytes } : { score: Score.OddBytes, end: data.length });
    const item = itemAt(data, at, wordBytes);
    best[at] = item && item.score + best[item.end].score > raw.score ? joined(item) : raw;
  }
  return best[0];
}

export function likelyWordBits(data: Buffer): WordBits {
  return bestSplit(data, 4).score + Score.NarrowWords > bestSplit(data, 8).score ? 32 : 64;
}

export function readItems(data: Buffer, wordBits: WordBits): Item[] {
  const outputs = wholeOutput(data);
  if (outputs) return outputs.map((output) => ({ type: 'output', ...output }));
  const wordBytes = wordBits / 8;
  const items: Item[] = [];
  let at = 0;
  for (let split = bestSplit(data, wordBytes); split.rest; split = split.rest) {
    if (split.kind) items.push(split.kind.read(data.subarray(at + PREFIX_BYTES, split.end), wordBytes));
    else if (split.rest.rest && !split.rest.kind) continue;
    else items.push({ type: 'raw', bytes: data.subarray(at, split.end) });
    at = split.end;
  }
  return items;
}

/** What a record's data prints. Its other items are left out. */
export function outputOf(data: Buffer, wordBits: WordBits = 64): Output[] {
  return wholeOutput(data) ?? readItems(data, wordBits).filter((item) => item.type === 'output');
}
