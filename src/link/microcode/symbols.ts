// The names of addresses. Each engine looks them up in its own way.
import { MicroOp } from '../../model/plan/micro';
import { NoSymbol, SymbolPart } from '../../model/plan/symbols';
import { AreaHeader, DATA_BASE } from '../../model/program/data-layout';
import { Expansions, TOP, Writer } from './library';
import { pushString } from './string-stack';

const lookingUp = (op: MicroOp, lastPart: number) => (m: Writer, part: bigint) => {
  const [address, extent] = [m.pop(), m.let(Number(NoSymbol.Absent))];
  if (m.library.wordBits === 32) m.set(address, address, '<<', 32, '>>', 32);
  pushString(m, () => {
    if (part > lastPart) return m.store([TOP], 0);
    m.store([TOP], m.library.longest);
    m.emit(op, { d: extent, a: TOP, b: address, n: Number(part) });
  });
  m.push(extent);
};

/** It takes no lock, so hits that come together may each be the first. */
function once(m: Writer): void {
  const bit = m.let(1, '<<', m.pop());
  const seen = m.load([DATA_BASE + AreaHeader.once]);
  const isFirst = m.let(seen, '&', bit, '==', 0);
  m.when(isFirst, '!=', 0, () => m.store([DATA_BASE + AreaHeader.once], m.let(seen, '|', bit)));
  m.push(isFirst);
}

export const SYMBOLS: Expansions = {
  StrKsymbol: lookingUp(MicroOp.KernelSymbol, SymbolPart.Line),
  StrUsymbol: lookingUp(MicroOp.UserSymbol, SymbolPart.Module),
  Once: once,
};
