// Makes one answer of all that a tool's script has printed to a log, which may lack its start or its end.
import { UserError } from '../../../support/base/errors';
import { textOf } from '../../../support/base/text';
import { namedFrameLine } from '../../backtrace/script-output';
import { Symbolizer } from '../../backtrace/symbolizer';
import { Answer, TimedEvent, ToolName } from '../answer';
import { counted } from '../formats/figures';
import { AnswerReader, Heading, headingOf, isWellFormed } from '../lines';
import { sumAnswers } from '../sum';

/** The starts of the lines that show a text to be a tool's output. */
export const TOOL_LINE = /^(interim )?(answer [a-z]+ "|row (count|low)=|(event|call|return) at=)/;
const INTERIM = 'interim';
/** As `printedText` marks it. */
const ERROR_MARK = '[error] ';
/** A stand-in, until the rows tell more. */
const NO_HEADING = 'answer count ""';
/** These tools print each hit at once, and keep nothing for the end. */
const WITHOUT_ROWS: readonly ToolName[] = ['trace', 'calls'];
const MOST_UNSUMMED = 64;
export const MOST_EVENTS = 2_000_000;
export const TOO_MANY_EVENTS = `only the first ${MOST_EVENTS} events are kept; split the log to see the others`;

/** The tools that may have printed an answer, the likeliest first. */
function toolsFitting({ rows, events }: Answer): ToolName[] {
  if (rows.some(({ bytes }) => bytes !== undefined)) return ['leaks'];
  if (rows.some(({ self }) => self !== undefined)) return ['calls'];
  if (rows.some(({ buckets, total }) => buckets ?? total !== undefined)) return ['latency'];
  if (rows.length > 0) return ['count', 'profile', 'inject'];
  const [event] = events;
  return event?.duration === undefined ? ['trace', 'inject'] : ['latency'];
}

export interface Reading {
  readonly answer: Answer;
  /** Set if the input does not say which tool it is of: those that it may be of. */
  readonly fitting?: readonly ToolName[];
}

export class ToolOutput {
  /** A line that only a tool prints has come. */
  hasLines = false;
  private readonly reader = new AnswerReader({
    onEvent: () => ++this.eventCount > MOST_EVENTS,
    onAnswer: (answer) => this.take(answer),
  });
  private readonly headings: Heading[] = [];
  private readonly earlierEvents: TimedEvent[] = [];
  private reports: Answer[] = [];
  /** The lines of the latest interim report, until a later report takes its place. */
  private interim: string[] = [];
  private unfinishedLine = '';
  private lacksStart = false;
  private hasOpenRows = false;
  private isCut = false;
  /** Each report replaces the one before. */
  private isState = false;
  private failure?: string;
  private ends = 0;
  private eventCount = 0;
  private damagedLines = 0;

  constructor(private readonly symbolizer: Symbolizer) {
    this.reader.read(NO_HEADING);
  }

  /** Takes what a record printed, which need not be whole lines. */
  write(bytes: Buffer): void {
    const lines = (this.unfinishedLine + bytes.toString('latin1')).split('\n');
    this.unfinishedLine = (lines.pop() ?? '').slice(0, 1 << 20);
    for (const line of lines) this.read(line);
  }

  read(line: string): void {
    if (TOOL_LINE.test(line)) this.hasLines = true;
    if (line === INTERIM) this.interim = [];
    else if (line.startsWith(`${INTERIM} `)) this.interim.push(line.slice(INTERIM.length + 1));
    else {
      if (line === 'done' || line.startsWith('row ')) this.interim = [];
      this.follow(line);
    }
  }

  finish(): Reading {
    for (const line of this.interim.splice(0)) this.follow(line);
    this.endReport();
    const { headings, reports } = this;
    const sum = sumAnswers([
      { tool: 'count', title: '', rows: [], events: this.earlierEvents, caveats: [] },
      ...reports,
    ]);
    const fitting = headings.length > 0 ? undefined : this.isState ? ['leaks' as const] : toolsFitting(sum);
    const tool = fitting?.[0] ?? headings[0].tool;
    const titles = [...new Set(headings.map(({ title }) => title))];
    const caveats = [...sum.caveats, ...this.caveatsFor(tool, titles)];
    const period = headings.at(0)?.period;
    return { answer: { ...sum, tool, title: titles.join('; '), period, caveats }, fitting };
  }

  private follow(line: string): void {
    if (line.startsWith(' 0x')) {
      return this.reader.read(namedFrameLine(Buffer.from(line, 'latin1'), this.symbolizer).toString('latin1'));
    }
    if (line.startsWith(ERROR_MARK)) this.failure ??= textOf(Buffer.from(line.slice(ERROR_MARK.length), 'latin1'));
    else if (line === 'done') {
      this.ends++;
      this.hasOpenRows = false;
    } else if (TOOL_LINE.test(line)) {
      if (!isWellFormed(line)) this.damagedLines++;
      else if (line.startsWith('answer ')) this.begin(line);
      else if (this.headings.length === 0) this.lacksStart = true;
      this.hasOpenRows ||= line.startsWith('row ');
    }
    this.reader.read(line);
  }

  private begin(line: string): void {
    this.endReport();
    const heading = headingOf(line);
    if (!heading) throw new UserError(`it is of the tool "${line.split(' ')[1]}", which needs a later dprobes`);
    const other = this.headings.find(({ tool }) => tool !== heading.tool);
    if (other) throw new UserError(`it has both ${other.tool} and ${heading.tool}; give each script a log of its own`);
    this.headings.push(heading);
  }

  private endReport(): void {
    this.isCut ||= this.hasOpenRows;
    this.reader.finish();
    this.hasOpenRows = false;
  }

  private take(report: Answer): void {
    this.isState ||= report.tool === 'leaks' || toolsFitting(report)[0] === 'leaks';
    if (!this.isState) this.reports.push(report);
    else if (!this.hasOpenRows || this.reports.length === 0) this.reports = [report];
    if (this.reports.length < MOST_UNSUMMED) return;
    // Only the rows are added up, or the events of a long log would be behind thousands of nested iterators.
    const { rows, events, caveats } = sumAnswers(this.reports.splice(0));
    for (const event of events) this.earlierEvents.push(event);
    this.reports = [{ ...report, rows, events: [], caveats }];
  }

  private caveatsFor(tool: ToolName, titles: readonly string[]): string[] {
    const { headings, ends, damagedLines } = this;
    const isLeaks = tool === 'leaks';
    return [
      this.lacksStart &&
        (!isLeaks || ends <= 1) &&
        'its start is missing, as after a rotation; give the older parts too',
      this.isCut && 'it has a report that is cut short, or still being written',
      ends < headings.length &&
        !this.isCut &&
        !WITHOUT_ROWS.includes(tool) &&
        'a script has not reported yet; while it runs, "dprobes --snapshot" makes it',
      isLeaks && headings.length > 1 && `it has ${headings.length} runs of leaks, and only the last report counts`,
      !isLeaks && titles.length > 1 && 'it has the answers to different questions, which are added up',
      this.failure !== undefined && `the run ended early: ${this.failure}`,
      damagedLines > 0 && `${counted(damagedLines, 'damaged line')} could not be read`,
      this.eventCount > MOST_EVENTS && TOO_MANY_EVENTS,
    ].filter((caveat) => caveat !== false);
  }
}
