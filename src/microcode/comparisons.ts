import { Reg } from './coder';
import { Expansions, Writer } from './library';

const binary = (compute: (m: Writer, a: Reg, b: Reg) => Reg) => (m: Writer) => {
  const [b, a] = [m.pop(), m.pop()];
  m.push(compute(m, a, b));
};

export const COMPARISONS: Expansions = {
  Eq: binary((m, a, b) => m.let(a, '==', b)),
  Ne: binary((m, a, b) => m.let(a, '==', b, '^', 1)),
  Lt: binary((m, a, b) => m.let(a, '<', b)),
  Le: binary((m, a, b) => m.let(b, '<', a, '^', 1)),
  Gt: binary((m, a, b) => m.let(b, '<', a)),
  Ge: binary((m, a, b) => m.let(a, '<', b, '^', 1)),
  Sar: binary((m, a, b) => m.let(a, 's>>', b)),
  Not: (m) => m.push(m.let(m.pop(), '==', 0)),
  Jt: (m) => m.jumpIf(m.pop(), '!=', 0, 'operand'),
  Jf: (m) => m.jumpIf(m.pop(), '==', 0, 'operand'),
};
