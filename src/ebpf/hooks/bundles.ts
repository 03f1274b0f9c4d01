// Sites that share a link, and so a cookie, are told apart by the instruction pointer's offset in its page, which no
// load address changes. The cookie is then the site's depth: how many sites before it have that offset.
import { Plan } from '../../plan/plan';
import { Assembly, Label, R0, R1, R2, at } from '../asm/assembly';
import { Target } from '../machine';
import { Prologue } from './hooks';

const PAGE_SIZE = 4096;

const offsetsOf = ({ sites }: Plan): number[] =>
  sites.map(({ trigger }) => (trigger.kind === 'breakpoint' ? Number(trigger.fileOffset % BigInt(PAGE_SIZE)) : 0));

/** By site. */
export function depthsOf(plan: Plan): number[] {
  const counts = new Uint32Array(PAGE_SIZE);
  return offsetsOf(plan).map((offset) => counts[offset]++);
}

/** For each offset, where its list starts; then the lists of sites. */
function encodeLists(plan: Plan): Uint32Array {
  const offsets = offsetsOf(plan);
  const sorted = [...offsets.keys()].sort((a, b) => offsets[a] - offsets[b]);
  const table = new Uint32Array(PAGE_SIZE + sorted.length);
  table.set(sorted, PAGE_SIZE);
  for (let index = sorted.length - 1; index >= 0; index--) table[offsets[sorted[index]]] = PAGE_SIZE + index;
  return table;
}

/** Turns the cookie in R0 into the index of the site. */
export function findInBundle(asm: Assembly, { plan, privateMaps }: Target, prologue: Prologue, absent: Label): void {
  const [depth, table] = [R1, R2];
  const takeEntry = (): void => {
    asm.compute(R0, '<<=', 2, '+=', table);
    asm.load(R0, at(R0, 0, 4));
  };
  asm.move(depth, R0);
  asm.mapValue(
    table,
    privateMaps.table('bundles', () => encodeLists(plan)),
  );
  prologue.register(asm, 'rip');
  asm.compute(R0, '&=', PAGE_SIZE - 1);
  takeEntry();
  asm.compute(R0, '+=', depth);
  asm.jumpIf(R0, '>=', PAGE_SIZE + plan.sites.length, absent);
  takeEntry();
}
