// The constants of a place, by which many places can share one handler.
import { MicroOp } from '../../model/plan/micro';
import { ByteString } from '../../model/program/data';
import { WORD } from '../../model/program/data-layout';
import { Label, Reg } from './coder';
import { Expansions, TOP, Writer } from './library';
import { pushString } from './string-stack';

/** The word of the constant whose index is on the stack. */
function poppedWord(m: Writer, otherwise: number): Reg {
  const { literal } = m.library;
  m.store([literal, WORD], otherwise);
  m.emit(MicroOp.Constant, { a: m.let(literal), b: m.pop() });
  return m.load([literal, WORD]);
}

export const CONSTANTS: Expansions = {
  PushConstant: (m) => m.push(poppedWord(m, 0)),
  StrConstant: (m) => {
    const index = m.pop();
    pushString(m, () => m.emit(MicroOp.Constant, { a: TOP, b: index }));
  },
};

/** An engine's constants are all strings. So a number, or a procedure's start in the linked code, becomes its bytes. */
export function wordConstant(word: bigint): ByteString {
  const bytes = Buffer.alloc(WORD);
  bytes.writeBigUInt64LE(BigInt.asUintN(64, word));
  return bytes.toString('latin1');
}

/**
 * The body of the procedure that `call constant` calls: a binary search among these starts, which are in rising order.
 * With direct calls only, the compilers and the verifier can still follow every path.
 */
export function writeConstantCall(m: Writer, starts: readonly number[]): void {
  const done = new Label();
  const wanted = poppedWord(m, -1);
  const search = (among: readonly number[]): void => {
    if (among.length === 1) {
      m.jumpIf(wanted, '!=', among[0], done);
      m.plain('Call', BigInt(among[0]));
      return m.jump(done);
    }
    const half = among.length >> 1;
    m.when(wanted, '<', among[half], () => search(among.slice(0, half)));
    search(among.slice(half));
  };
  if (starts.length > 0) search(starts);
  m.place(done);
  m.plain('Ret');
}
