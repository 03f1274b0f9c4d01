// Sorts statements into the file header, probes and procedures.
import { Diagnostics } from '../../model/program/diagnostic';
import { MAX_INSTRUCTIONS } from '../../model/program/machine';
import { MAX_PROBES } from '../../model/program/operands';
import { FILE_KEYS, PROBE_KEYS, Setting } from './keys';
import { Span } from './span';
import { CodeStatement, Statement } from './statements';

export interface ProbeSection {
  readonly kind: 'probe';
  readonly opening: Span;
  readonly settings: Setting[];
  readonly body: CodeStatement[];
}

export interface ProcedureSection {
  readonly kind: 'procedure';
  readonly opening: Span;
  readonly name?: Span;
  readonly body: CodeStatement[];
  closing?: Span;
}

export type Section = ProbeSection | ProcedureSection;

export interface Sections {
  readonly header: readonly Setting[];
  /** In the order in which they open, which is that of the bytecode. */
  readonly sections: readonly Section[];
}

const MOST = { probe: MAX_PROBES, instruction: MAX_INSTRUCTIONS, label: MAX_INSTRUCTIONS };
const START_A_PROBE = 'start a probe first, with "offset = …"';

class Sorter implements Sections {
  readonly header: Setting[] = [];
  readonly sections: Section[] = [];
  private probe?: ProbeSection;
  private procedure?: ProcedureSection;
  private readonly counts = { probe: 0, instruction: 0, label: 0 };
  private strayCodeReported = false;

  constructor(private readonly report: Diagnostics) {}

  add(statement: Statement): void {
    switch (statement.kind) {
      case 'setting':
        return this.addSetting(statement);
      case 'proc':
        this.requireClosed();
        this.procedure = { kind: 'procedure', opening: statement.span, name: statement.name, body: [] };
        return this.open(this.procedure);
      case 'endproc':
        if (this.procedure) this.procedure.closing = statement.span;
        else this.report.error(statement.span.at, '"endproc" has no "proc" before it');
        this.procedure = undefined;
        return;
      default:
        return this.addCode(statement);
    }
  }

  requireClosed(): void {
    if (this.procedure) this.report.error(this.procedure.opening.at, 'this procedure never ends', 'add "endproc"');
    this.procedure = undefined;
  }

  private open(section: Section): void {
    this.count('instruction', section.opening);
    this.sections.push(section);
  }

  private count(what: keyof typeof MOST, span: Span): void {
    if (++this.counts[what] <= MOST[what]) return;
    throw this.report.abandon(span.at, `the file has more than ${MOST[what]} ${what}s, the limit`);
  }

  private addCode(statement: CodeStatement): void {
    const section = this.procedure ?? this.probe;
    this.count(statement.kind, statement.span);
    if (section) section.body.push(statement);
    else if (!this.strayCodeReported) {
      this.report.error(statement.span.at, 'this line is outside any probe or procedure', START_A_PROBE);
      this.strayCodeReported = true;
    }
  }

  private addSetting(setting: Setting): void {
    const { key, written } = setting;
    const misplaced = (message: string, hint: string): void =>
      this.report.error(written.at, `"${key}" ${message}`, hint);
    if (key === 'offset') this.openProbe(written);
    if (this.probe && PROBE_KEYS.some((each) => each === key)) {
      if (this.procedure) misplaced('is inside a procedure', 'move it up, to the header of its probe');
      else if (this.probe.body.length > 0) misplaced("comes after the probe's instructions", 'move it above them');
      this.probe.settings.push(setting);
    } else if (FILE_KEYS.some((each) => each === key)) {
      if (this.probe) misplaced('belongs to the file header', 'move it above the first probe');
      this.header.push(setting);
    } else {
      misplaced('belongs to a probe', START_A_PROBE);
    }
  }

  private openProbe(opening: Span): void {
    this.requireClosed();
    this.count('probe', opening);
    this.probe = { kind: 'probe', opening, settings: [], body: [] };
    this.open(this.probe);
  }
}

export function sortIntoSections(statements: Iterable<Statement>, report: Diagnostics): Sections {
  const sorter = new Sorter(report);
  for (const statement of statements) sorter.add(statement);
  sorter.requireClosed();
  return sorter;
}
