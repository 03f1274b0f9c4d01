// Which instructions stand for a source line. A line table marks several for most lines, and a probe on all of them
// would fire several times for one pass; a probe on the first alone would miss the copies that the optimiser made.
import { ascending, remembered } from '../../../support/base/collections';
import { Attribute } from '../../../binary/dwarf/constants';
import { DebugInfo } from '../../../binary/dwarf/debug-info';
import { contains } from '../../../binary/dwarf/die';
import { Scope } from '../../../binary/dwarf/scope';
import { Row, SourceLine } from '../../../binary/dwarf/unit';
import { effectsOf } from '../../../arch/x86/effects';
import { FunctionFlow } from './flow';

type Mark = Pick<Row, 'address' | 'file' | 'line' | 'column'>;

const sameLine = (a: SourceLine, b: SourceLine): boolean => a.line === b.line && a.file === b.file;

function distance({ ranges, entry }: Scope, address: bigint): number {
  if (entry === address || contains(ranges, address)) return 0;
  return Math.min(...ranges.flatMap(({ start, end }) => [start, end - 1n]).map((at) => Math.abs(Number(at - address))));
}

const tables = new WeakMap<Scope, Statements>();

/** The statements of one real function, and of the copies inlined in it. */
export class Statements {
  /** For the function and each copy, in the order of the line table. */
  private readonly marks = new Map<Scope, Mark[]>();
  private readonly declarations = new Map<Scope, SourceLine | undefined>();
  private readonly chosen = new Map<string, bigint[]>();
  private readonly exact: boolean;
  /** The marks do not tell a copy of a statement from a further part of it. */
  private readonly hidesCopies: boolean;

  static of(info: DebugInfo, scope: Scope): Statements {
    const { outermost } = scope;
    return remembered(tables, outermost, () => new Statements(info, outermost));
  }

  private constructor(
    private readonly info: DebugInfo,
    private readonly func: Scope,
  ) {
    const unit = info.unitOf(func.die);
    this.exact = unit.marksStatements();
    // clang describes all of a function's calls when it optimises.
    const isOptimised = func.die.flag(Attribute.callAllCalls) || func.die.flag(Attribute.gnuAllCallSites);
    this.hidesCopies = !unit.isByGcc && isOptimised;
    for (const scope of func.all()) {
      if (scope.instance !== scope || scope.entry === undefined) continue;
      this.declarations.set(scope, info.declarationOf(scope.die));
      this.marks.set(scope, []);
    }
    for (const row of unit.rowsIn(func.ranges)) {
      if (row.isStatement && row.line > 0) this.marks.get(this.ownerOf(row))?.push(row);
    }
    // g++ marks no statement in some templates, so there every row counts as one.
    const own = this.marks.get(func) ?? [];
    if (this.exact && own.length <= 1) {
      this.exact = false;
      own.push(
        ...unit.rowsIn(func.ranges).filter((row) => !row.isStatement && row.line > 0 && this.ownerOf(row) === func),
      );
    }
    // A line that only calls an inlined function may have no row of its own.
    for (const copy of this.instances) {
      const call = info.callOf(copy);
      const marks = copy.parent && this.marks.get(copy.parent.instance);
      if (!call || !marks || copy.entry === undefined) continue;
      if (this.exact && marks.some((mark) => sameLine(mark, call))) continue;
      marks.push({ ...call, address: copy.entry, column: copy.die.number(Attribute.callColumn) ?? 0 });
    }
  }

  get instances(): Scope[] {
    return [...this.marks.keys()];
  }

  /** gcc's marks may lie outside the code of the copy that they belong to, so the line decides before the address. */
  private ownerOf(row: Row): Scope {
    const here = this.func.innermostAt(row.address).instance;
    if (!this.exact) return here;
    let best = { scope: here, line: 0, distance: 0 };
    for (const [scope, declared] of this.declarations) {
      if (declared?.file !== row.file || declared.line > row.line || declared.line < best.line) continue;
      const away = distance(scope, row.address);
      // The lines after a lambda are again those of the function around it.
      if (away > 0 && scope.name === 'operator()') continue;
      if (declared.line > best.line || away <= best.distance) best = { scope, line: declared.line, distance: away };
    }
    return best.scope;
  }

  /** The lines of a function or copy that can be probed. */
  linesOf(instance: Scope): SourceLine[] {
    const declared = this.declarations.get(instance);
    const all = [
      ...(declared && isEntered(this.info, instance) ? [declared] : []),
      ...(this.marks.get(instance) ?? []),
    ];
    const unique = new Map(all.map(({ file, line }) => [`${line} ${file}`, { file, line }]));
    return [...unique.values()].sort((a, b) => a.line - b.line);
  }

  /** Addresses of which control passes one each time that it comes to the line, or loops within it. */
  addressesOf(instance: Scope, wanted: SourceLine): readonly bigint[] {
    const key = `${instance.die.handle} ${wanted.line} ${wanted.file}`;
    return remembered(this.chosen, key, () => this.choose(instance, wanted));
  }

  private choose(instance: Scope, wanted: SourceLine): bigint[] {
    const declared = this.declarations.get(instance);
    if (declared && sameLine(declared, wanted)) {
      return instance.entry !== undefined && isEntered(this.info, instance) ? [instance.entry] : [];
    }
    const all = this.marks.get(instance) ?? [];
    const marks = all.filter((mark) => sameLine(mark, wanted));
    const marked = new Set(marks.map(({ address }) => address));
    if (marked.size <= 1) return [...marked];
    const flow = FunctionFlow.of(this.info, instance);
    // An unoptimised `while` begins with a jump to its test.
    for (const address of marked) {
      const { flow: kind, target = address } = flow.at(address) ?? {};
      if (kind === 'jump' && target !== address && marked.has(target)) marked.delete(address);
    }
    const reached = flow.reach([...flow.roots, ...(this.exact ? arrivals(flow, all, wanted) : [])], marked);
    const reachable = flow.reach(flow.roots);
    const kept = new Set([...marked].filter((address) => reached.has(address) || !reachable.has(address)));
    for (const address of marked) {
      if (!kept.has(address) && flow.reach(flow.successors(address), kept).has(address)) kept.add(address);
    }
    if (this.hidesCopies) {
      const runs = marks.filter(({ address }) => marked.has(address)).map((mark) => this.runFrom(flow, mark));
      for (const run of runs) {
        const alike = runs.filter(({ start, ending }) => kept.has(start) && ending === run.ending);
        if (alike.length > 0 && alike.every(({ end }) => end !== run.end)) kept.add(run.start);
      }
    }
    return [...kept].sort(ascending);
  }

  /** The code up to the next change of line. Copies of a statement end alike, and the parts of one do not. */
  private runFrom(flow: FunctionFlow, mark: Mark): { start: bigint; end?: bigint; ending: string } {
    const range = this.func.ranges.find((each) => contains([each], mark.address));
    const rows = this.info.unitOf(this.func.die).rowsIn(range ? [{ start: mark.address + 1n, end: range.end }] : []);
    const other = rows.findIndex((row) => !sameLine(row, mark));
    const end = other < 0 ? range?.end : rows[other].address;
    const { column } = (other < 0 ? rows : rows.slice(0, other)).at(-1) ?? mark;
    let last = flow.at(mark.address);
    for (let step = last; step && step.address !== end; step = flow.at(step.address + BigInt(step.length))) last = step;
    if (!last) return { start: mark.address, end, ending: '' };
    const written = effectsOf(last.bytes, this.info.wordBits).map(({ to }) => (to.kind === 'register' ? to.name : ''));
    return { start: mark.address, end, ending: [column, flow.mnemonic(last), written.join('')].join(' ') };
  }
}

/** The addresses that control has just come to from a statement of another line. */
function arrivals(flow: FunctionFlow, marks: readonly Mark[], wanted: SourceLine): bigint[] {
  return marks.flatMap((mark, index) => {
    if (sameLine(mark, wanted)) return [];
    const next = marks.at(index + 1);
    if (next?.address !== mark.address) return flow.successors(mark.address);
    return sameLine(next, wanted) ? [mark.address] : [];
  });
}

/** False for the rest of a function that gcc split off after its first lines, whether or not it was inlined again. */
export function isEntered(info: DebugInfo, instance: Scope): boolean {
  if (!instance.isInlined) return !/\.(part|cold)\b/.test(info.symbolAt(instance.entry ?? 0n)?.name ?? '');
  const [call, declared] = [info.callOf(instance), info.declarationOf(instance.die)];
  const sameColumn = instance.die.number(Attribute.callColumn) === instance.die.number(Attribute.declColumn);
  const isGcc = info.unitOf(instance.die).isByGcc;
  return !(isGcc && (!call || (declared && sameLine(call, declared) && sameColumn)));
}
