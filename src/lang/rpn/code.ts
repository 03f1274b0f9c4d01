// Lays handlers and procedures out one after another, and resolves the names in them.
import { remembered } from '../../support/base/collections';
import { ByteString, DATA_DEFAULTS } from '../../model/program/data';
import { Diagnostics } from '../../model/program/diagnostic';
import { INSTRUCTIONS } from '../../model/program/instructions';
import { Address } from '../../model/program/location';
import { MAX_HISTOGRAMS } from '../../model/program/machine';
import { folded, OperandContext } from '../../model/program/operands';
import { CodeRange, Instruction, Program, VariableExpression } from '../../model/program/program';
import { DataHeader } from './declarations';
import { parseInstruction, Scope } from './instruction';
import { spellingHint, lineOf, Mistake, shown } from './mistake';
import { Section } from './sections';
import { Span } from './span';

export interface Code extends Pick<
  Program,
  'code' | 'procedures' | 'symbols' | 'expressions' | 'patterns' | 'histograms' | 'data'
> {
  /** The code of each section. */
  readonly ranges: readonly CodeRange[];
}

/** Labels, procedures or probes, by their names in lower case. */
class Names {
  private readonly defined = new Map<string, { name: Span; index: number }>();

  constructor(
    private readonly what: string,
    private readonly remedy: string,
  ) {}

  define(name: Span, index: number, report: Diagnostics): void {
    const earlier = this.defined.get(folded(name.text));
    if (!earlier) this.defined.set(folded(name.text), { name, index });
    else report.error(name.at, `${this.what} ${shown(name.text)} is already defined, on ${lineOf(earlier.name, name)}`);
  }

  find(name: Span): number {
    const found = this.defined.get(folded(name.text));
    if (found) return found.index;
    const hint = spellingHint(name.text, this.defined.keys()) ?? this.remedy;
    throw new Mistake(name, `unknown ${this.what} ${shown(name.text)}`, hint);
  }
}

/** Values in the order of their first use, each once. */
class Pool<T> {
  readonly values: T[] = [];
  private readonly indexes = new Map<string, number>();

  indexOf(value: T): number {
    const key = JSON.stringify(value, (_, part: unknown) => (typeof part === 'bigint' ? String(part) : part));
    return remembered(this.indexes, key, () => this.values.push(value) - 1);
  }
}

function rangesOf(sections: readonly Section[]): CodeRange[] {
  let end = 0;
  return sections.map(({ body }) => {
    const start = end;
    end += body.filter(({ kind }) => kind === 'instruction').length + 1;
    return { start, end };
  });
}

function labelsOf({ body }: Section, start: number, report: Diagnostics): Names {
  const labels = new Names('label', 'a label is known only in its own handler or procedure');
  let index = start;
  for (const { kind, span } of body) {
    if (kind === 'label') labels.define(span, index, report);
    else index++;
  }
  return labels;
}

/** The probes that have the key `label`. Its value is checked with the rest of their header. */
function labelledProbes(sections: readonly Section[], report: Diagnostics): Names {
  const names = new Names('probe label', 'give a dynamic watchpoint the key label = NAME');
  sections
    .filter((section) => section.kind === 'probe')
    .forEach(({ settings }, index) => {
      const value = settings.find(({ key }) => key === 'label')?.value;
      if (value) names.define(value.respelt(value.text.replace(/^["']|["']$/g, '')), index, report);
    });
  return names;
}

function histogramIn(name: Span, histograms: Pool<string>): number {
  const index = histograms.indexOf(folded(name.text));
  if (index < MAX_HISTOGRAMS) return index;
  throw new Mistake(
    name,
    `the file has more than ${MAX_HISTOGRAMS} histograms, the limit`,
    'use "declare" and "sample"',
  );
}

function instructionOf(span: Span, scope: Scope, report: Diagnostics): Instruction {
  const { op, operand } = report.attempt(() => parseInstruction(span, scope)) ?? { op: 'Nop', operand: 0n };
  const { at } = span;
  if (op === 'DupN' && operand < 2n) {
    const effect = operand === 0n ? 'drops the top word' : 'does nothing';
    report.warning(at, `"dup ${operand}" ${effect}`, 'the operand counts the copies in all: "dup 2" adds one');
  }
  return { op, operand, at };
}

function lastInstruction(section: Section): Instruction {
  if (section.kind === 'probe') return { op: 'Exit', operand: 0n, at: section.opening.at };
  return { op: 'Ret', operand: 0n, at: (section.closing ?? section.opening).at };
}

export function assembleCode(
  sections: readonly Section[],
  context: OperandContext,
  dataHeader: DataHeader | undefined,
  report: Diagnostics,
): Code {
  const ranges = rangesOf(sections);
  const callable = new Names('procedure', 'define it between "proc NAME" and "endproc"');
  const procedures = sections.flatMap((section, index) => {
    if (section.kind !== 'procedure') return [];
    if (section.name) callable.define(section.name, ranges[index].start, report);
    return [{ name: folded(section.name?.text ?? ''), ...ranges[index] }];
  });
  const symbols = new Pool<Required<Address>>();
  const expressions = new Pool<VariableExpression>();
  const patterns = new Pool<ByteString>();
  const histograms = new Pool<string>();
  const probes = labelledProbes(sections, report);
  const texts = new Pool<ByteString>();
  const data = { ...(dataHeader ?? { ...DATA_DEFAULTS, declarations: [] }), texts: texts.values };
  const declared = new Map(data.declarations.map(({ name }, index) => [name, index]));
  const code: Instruction[] = [];
  let labels: Names;
  const scope: Scope = {
    ...context,
    label: (name) => labels.find(name),
    procedure: (name) => callable.find(name),
    symbol: (address) => symbols.indexOf(address),
    expression: (expression) => expressions.indexOf(expression),
    pattern: (bytes) => patterns.indexOf(bytes),
    histogram: (name) => histogramIn(name, histograms),
    watchpoint: (name) => probes.find(name),
    data,
    text: (bytes) => texts.indexOf(bytes),
    declared,
  };
  for (const section of sections) {
    labels = labelsOf(section, code.length, report);
    for (const { kind, span } of section.body)
      if (kind === 'instruction') code.push(instructionOf(span, scope, report));
    code.push(lastInstruction(section));
  }
  const hasData = dataHeader !== undefined || code.some(({ op }) => INSTRUCTIONS[op].microcoded);
  return {
    ranges,
    code,
    procedures,
    symbols: symbols.values,
    expressions: expressions.values,
    ...(patterns.values.length > 0 && { patterns: patterns.values }),
    ...(histograms.values.length > 0 && { histograms: histograms.values }),
    ...(hasData && { data }),
  };
}
