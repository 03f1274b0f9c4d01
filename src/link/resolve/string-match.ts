// `streq` and `strmatch` as plain instructions, so that they need no lock and no data area.
//
// A pattern is pieces of fixed length with stars between them. Taking the leftmost match of each in turn is enough.
// Only the last position of a pattern accepts a NUL, so a piece that cannot be read whole cannot match.
// The stack holds the address that has been reached, and on it a word that is not 0 once the match has failed.
import { remembered } from '../../support/base/collections';
import { globMatcher } from '../../support/base/glob';
import { WordBits } from '../../support/base/words';
import { ByteString } from '../../model/program/data';
import { Operation } from '../../model/program/program';
import { loadMemory, op, plus } from './fetch';

type ByteRange = readonly [low: number, high: number];
/** What each position accepts: one byte, or those of some ranges. */
type Piece = (number | ByteRange[])[];

const LAST_BYTE = 255;

function rangesOf(token: string): ByteRange[] {
  const accepts = globMatcher(token);
  const marks = Array.from({ length: LAST_BYTE }, (_, byte) => (accepts(String.fromCharCode(byte + 1)) ? 'x' : ' '));
  return [...marks.join('').matchAll(/x+/g)].map(({ 0: run, index }) => [index + 1, index + run.length]);
}

function piecesOf(glob: ByteString): Piece[] {
  const pieces: Piece[] = [[]];
  const sets = new Map<string, ByteRange[]>();
  for (const [token, set] of glob.matchAll(/(\[[!^]?.[^\]]*\]|\?)|\\.|./gs)) {
    if (token === '*') pieces.push([]);
    else
      pieces[pieces.length - 1].push(
        set ? remembered(sets, set, () => rangesOf(set)) : token.charCodeAt(token.length - 1),
      );
  }
  const last = pieces[pieces.length - 1];
  if (last.length > 0 || pieces.length === 1) last.push(0);
  return pieces;
}

class Matcher {
  readonly code: Operation[] = [];
  private readonly failures: number[] = [];

  constructor(private readonly wordBits: WordBits) {}

  match([first, ...others]: readonly Piece[]): Operation[] {
    this.emit(op('PushTspN', 0), op('Vfyr'));
    this.giveUpUnlessZero();
    this.compare(first);
    let passed = first.length;
    for (const piece of others.filter(({ length }) => length > 0)) {
      this.giveUpUnlessZero();
      this.advance(passed);
      this.search(piece);
      passed = piece.length;
    }
    for (const index of this.failures) this.code[index] = op('Jnz', this.code.length);
    this.emit(...this.isZero(), op('PopTspN', 1));
    return this.code;
  }

  private emit(...operations: Operation[]): void {
    this.code.push(...operations);
  }

  private giveUpUnlessZero(): void {
    this.failures.push(this.code.length);
    this.emit(op('Jnz'));
  }

  private advance(bytes: number): void {
    if (bytes > 0) this.emit(op('PushTspN', 1), ...plus(bytes), op('PopTspN', 2));
  }

  /** Only 0 has the sign bit clear and sets it when 1 is taken away. */
  private isZero(): Operation[] {
    return [op('DupN', 2), ...plus(-1), op('Xchg'), op('Neg'), op('And'), op('ShrN', this.wordBits - 1)];
  }

  /** Moves on to where the piece matches, and gives up at the string's end. */
  private search(piece: Piece): void {
    const retry = this.code.length;
    this.compare(piece);
    const found = this.code.push(op('Jz')) - 1;
    this.emit(op('Ros', 1), op('PushTspN', 0), loadMemory(1), ...this.isZero());
    this.giveUpUnlessZero();
    this.advance(1);
    this.emit(op('Jmp', retry));
    this.code[found] = op('Jz', this.code.length);
  }

  /** The piece's first byte, or the one before it, is known to be readable, and no piece is as long as a page. */
  private compare(piece: Piece): void {
    if (piece.length === 0) return;
    this.emit(op('Ros', 1), op('PushTspN', 0), ...plus(piece.length - 1), op('Vfyr'));
    this.giveUpUnlessZero();
    for (let offset = 0; offset < piece.length;) {
      this.emit(op('PushTspN', 1), ...plus(offset));
      offset += this.difference(piece.slice(offset, offset + this.wordBits / 8));
      this.emit(op('Or'));
    }
  }

  /** Replaces an address with 0 if the first of these positions match there, and says how many it has covered. */
  private difference(positions: Piece): number {
    const [first] = positions;
    if (typeof first !== 'number') {
      this.emit(loadMemory(1), op('Push', -1));
      // A byte is outside a range if its distance from one end is negative.
      for (const [low, high] of first) {
        this.emit(
          op('PushTspN', 1),
          ...plus(-low),
          op('PushTspN', 2),
          op('Push', high),
          op('Sub'),
          op('Or'),
          op('And'),
        );
      }
      this.emit(op('ShrN', this.wordBits - 1), op('PopTspN', 1));
      return 1;
    }
    const bytes = positions.filter((each) => typeof each === 'number');
    const run = positions.findIndex((each) => typeof each !== 'number');
    const size = 2 ** Math.floor(Math.log2(run < 0 ? positions.length : run));
    const expected = bytes.slice(0, size).reduceRight((word, byte) => (word << 8n) | BigInt(byte), 0n);
    this.emit(loadMemory(size), op('Push', expected), op('Xor'));
    return size;
  }
}

/** `address → 1 or 0`. The operands of its jumps count from its start. */
export function matchCode(pattern: ByteString, isGlob: boolean, wordBits: WordBits): Operation[] {
  return new Matcher(wordBits).match(isGlob ? piecesOf(pattern) : [[...Buffer.from(pattern, 'latin1'), 0]]);
}
