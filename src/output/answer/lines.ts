// Reads the lines that a tool's script prints. docs/internals/tools.md has their grammar.
import { textOf } from '../../support/base/text';
import { Answer, Frame, Row, TOOL_NAMES, TimedEvent, ToolName } from './answer';
import { Packer } from './calls/packing';
import { callTree } from './calls/tree';
import { sumRows } from './sum';

const QUOTED = String.raw`"((?:[^"\\]|\\.)*)"(\.\.\.)?`;
const FIGURES = String.raw`((?: [a-z]+=-?\d+)*)`;
const HEADING = new RegExp(`^answer (\\w+) ${QUOTED}${FIGURES}$`);
const ROW = new RegExp(`^row${FIGURES}(?: key=${QUOTED})?$`);
const EVENT = new RegExp(`^event${FIGURES} name=${QUOTED} ?(.*)$`, 's');
const CROSSING = new RegExp(String.raw`^(call|return) at=(\d+) pid=(\d+) tid=(\d+) sp=(\d+) name=${QUOTED}$`);
const CAVEAT = new RegExp(`^caveat ${QUOTED}$`);
const WITHIN = new RegExp(`^within ${QUOTED}$`);
/** As print_ustack and print_stack write a frame. */
const FRAME = /^ 0x[\da-f]+ : (.*?)(?:\+0x[\da-f]+(?:\/0x[\da-f]+)? \[(.*)\])?$/s;
const CUT_SHORT = /^ \(cut short: .*\)$/;
const LOADER = /\/ld-linux[^/]*$/;

/** A long profile prints rows without end, so they are added up whenever this many have come. */
const MOST_UNSUMMED = 20_000;

/** Stands for the callers of a stack that could not be followed to its root. */
export const CUT_FRAME: Frame = { name: '(cut short)' };

export const isWellFormed = (line: string): boolean =>
  [ROW, EVENT, CROSSING, CAVEAT, HEADING].some((form) => form.test(line));

const textOfLatin1 = (text: string): string => (/[\x80-\xff]/.test(text) ? textOf(Buffer.from(text, 'latin1')) : text);

/** The inverse of the library's string_quoted. */
function unescaped(body: string, dots = ''): string {
  const bytes = body.replace(
    /\\(?:([0-7]{3})|u([\dA-F]{4})|U(00(?:0[\dA-F]|10)[\dA-F]{4})|(.))/g,
    (_, octal, short, long, letter) => {
      if (octal) return String.fromCharCode(parseInt(octal, 8));
      if (letter) return 'abtnvfr'.includes(letter) ? String.fromCharCode(7 + 'abtnvfr'.indexOf(letter)) : letter;
      return Buffer.from(String.fromCodePoint(parseInt(short ?? long, 16))).toString('latin1');
    },
  );
  return textOfLatin1(bytes) + dots;
}

function figuresOf(text: string): Partial<Record<string, number>> {
  const figures: Partial<Record<string, number>> = {};
  const words = text.split(/[ =]/);
  for (let index = 1; index < words.length; index += 2) figures[words[index]] = Number(words[index + 1]);
  return figures;
}

function rowOf([, figures, key = '', dots]: readonly string[]): Row {
  const { count = 0, bytes, total, self, min, max, low, high, calls } = figuresOf(figures);
  const buckets = low !== undefined && high !== undefined && calls ? [{ low, high, count: calls }] : undefined;
  return { key: unescaped(key, dots), count, bytes, total, self, min, max, buckets };
}

function eventOf([, figures, name, dots, values]: readonly string[]): TimedEvent {
  const { at = 0, pid = 0, tid = 0, took, depth } = figuresOf(figures);
  return {
    name: unescaped(name, dots),
    time: at,
    duration: took,
    pid,
    tid,
    depth,
    values: values ? textOfLatin1(values) : undefined,
  };
}

function cutCaveats(rows: readonly Row[]): string[] {
  const blocks = rows.reduce((sum, { stack, count }) => sum + (stack?.[0].name === CUT_FRAME.name ? count : 0), 0);
  return blocks > 0 ? [`the stacks of ${blocks} blocks are cut short`] : [];
}

function packedInMemory(): { packer: Packer; blocks: Buffer[] } {
  const blocks: Buffer[] = [];
  return { packer: new Packer((block) => blocks.push(Buffer.from(block))), blocks };
}

export type Heading = Pick<Answer, 'tool' | 'title' | 'period'>;

/** Undefined unless the line is the heading of a tool that we know. */
export function headingOf(line: string): Heading | undefined {
  const [, name, title = '', dots, figures = ''] = HEADING.exec(line) ?? [];
  const tool = TOOL_NAMES.find((each) => each === name);
  return tool && { tool, title: unescaped(title, dots), period: figuresOf(figures).period };
}

export interface Listener {
  /** True if it has dealt with the event, which the answer then leaves out. */
  onEvent?(event: TimedEvent): boolean;
  /** Takes the entries and returns of `calls`. Otherwise they make one answer, whatever reports they are in. */
  readonly packer?: Packer;
  /** Called at the end of each report. */
  onAnswer(answer: Answer): void;
}

export class AnswerReader {
  private heading?: Heading;
  private rows: { row: Row; frames: Frame[] }[] = [];
  private summed: Row[] = [];
  /** Only the stacks with a frame in this module count. */
  private within?: string;
  private events: TimedEvent[] = [];
  private caveats: string[] = [];
  private calls?: { readonly packer: Packer; readonly blocks: Buffer[] };
  private unfinishedLine = '';

  constructor(private readonly listener: Listener) {}

  /** Takes output in pieces of any size. */
  write(bytes: Buffer): void {
    const lines = (this.unfinishedLine + bytes.toString('latin1')).split('\n');
    this.unfinishedLine = lines.pop() ?? '';
    for (const line of lines) this.read(line);
  }

  /** Ends a report whose `done` line never came, if it has anything. `tool` is for output whose heading is gone too. */
  finish(tool?: ToolName): void {
    if (tool) this.heading ??= { tool, title: '' };
    if (this.rows.length + this.events.length + this.caveats.length > 0 || this.calls) this.report();
  }

  /** Takes one whole line, with a character for each byte. One of no known form is passed over. */
  read(line: string): void {
    let match;
    if ((match = EVENT.exec(line))) {
      const event = eventOf(match);
      if (!this.listener.onEvent?.(event)) this.events.push(event);
    } else if ((match = CROSSING.exec(line))) {
      this.cross(match);
    } else if ((match = FRAME.exec(line))) {
      this.rows.at(-1)?.frames.push({ name: textOfLatin1(match[1]), module: match[2] && textOfLatin1(match[2]) });
    } else if (CUT_SHORT.test(line)) this.cutShort(line);
    else if ((match = ROW.exec(line))) this.addRow(rowOf(match));
    else if ((match = WITHIN.exec(line))) this.within = unescaped(match[1]);
    else if ((match = CAVEAT.exec(line))) this.caveats.push(unescaped(match[1], match[2]));
    else if (HEADING.test(line)) this.begin(line);
    else if (line === 'done' && !this.calls) this.report();
  }

  private cross([, word, time, pid, tid, sp, name, dots]: readonly string[]): void {
    this.heading ??= { tool: 'calls', title: '' };
    const packer = this.listener.packer ?? (this.calls ??= packedInMemory()).packer;
    const crossing = { name: unescaped(name, dots), isReturn: word === 'return' };
    packer.add(crossing, BigInt(pid), BigInt(tid), BigInt(sp), BigInt(time));
  }

  private begin(line: string): void {
    this.finish();
    this.within = undefined;
    this.heading = headingOf(line);
  }

  /** The loader's entry code, which runs the libraries' constructors, has no unwind rules and no caller. */
  private cutShort(line: string): void {
    const frames = this.rows.at(-1)?.frames;
    const isWhole = line.includes('unwound') && LOADER.test(frames?.at(-1)?.module ?? '');
    if (!isWhole) frames?.push(CUT_FRAME);
  }

  private addRow(row: Row): void {
    if (this.rows.length >= Math.max(MOST_UNSUMMED, this.summed.length)) this.summed = this.takeRows();
    this.rows.push({ row, frames: [] });
  }

  private takeRows(): Row[] {
    const { rows, summed, within } = this;
    [this.rows, this.summed] = [[], []];
    const added = rows
      .filter(({ frames }) => within === undefined || frames.some(({ module }) => module === within))
      .map(({ row, frames }) => (frames.length > 0 ? { ...row, stack: frames.reverse() } : row));
    return sumRows([...summed, ...added]);
  }

  private report(): void {
    const { heading, events, caveats, calls } = this;
    if (!heading) return;
    const rows = this.takeRows();
    [this.events, this.caveats, this.calls] = [[], [], undefined];
    if (heading.tool === 'leaks') caveats.push(...cutCaveats(rows));
    if (!calls) return this.listener.onAnswer({ ...heading, rows, events, caveats });
    calls.packer.flush();
    const tree = callTree(calls.blocks);
    this.listener.onAnswer({
      ...heading,
      rows: tree.rows,
      events: tree.events,
      caveats: [...caveats, ...tree.caveats],
    });
  }
}
