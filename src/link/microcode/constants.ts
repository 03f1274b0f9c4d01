// The constants of a place, by which many places can share one handler.
import { MicroOp } from '../../model/plan/micro';
import { ByteString } from '../../model/program/data';
import { WORD } from '../../model/program/data-layout';
import { Label } from './coder';
import { Expansions, TOP, Writer } from './library';
import { pushString } from './string-stack';

export const CONSTANTS: Expansions = {
  StrConstant: (m) => {
    const index = m.pop();
    pushString(m, () => m.emit(MicroOp.Constant, { a: TOP, b: index }));
  },
};

/** An engine's constants are all strings, so that of a procedure holds the bytes of its start in the linked code. */
export function procedureConstant(start: number): ByteString {
  return String.fromCharCode(start & 0xff, (start >> 8) & 0xff, start >> 16);
}

/**
 * The body of the procedure that `call constant` calls: a binary search among these starts, which are in rising order.
 * With direct calls only, the compilers and the verifier can still follow every path.
 */
export function writeConstantCall(m: Writer, starts: readonly number[]): void {
  const { literal } = m.library;
  const done = new Label();
  m.store([literal, WORD], -1);
  m.emit(MicroOp.Constant, { a: m.let(literal), b: m.pop() });
  const wanted = m.load([literal, WORD]);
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
