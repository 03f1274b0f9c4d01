// `dprobes report FILE…`: makes an answer of logs, bundles and earlier answers.
import fs from 'node:fs';
import { UsageError, UserError } from '../../support/base/errors';
import { Symbolizer } from '../../output/backtrace/symbolizer';
import { nameOfInput } from '../../output/bundle/input';
import { Answer, lossTexts } from '../../output/answer/answer';
import { merge } from '../../output/answer/inputs/merge';
import { Source, readSource } from '../../output/answer/inputs/source';
import { checkRepeats, operandsOf, scan, valuesOf } from '../option-parser';
import { ExitStatus, notify } from '../output';
import { AnswerOutput } from './answer-output';
import { REPORT_OPTIONS } from './options';

/** As `--max-size` and logrotate name the older parts of a log. */
const ROTATED = /^(.+?)(?:\.(\d{1,6})|-(\d{8,10}))(?:\.gz)?$/;
const WITH_TIMELINE = ['json', 'chrome', 'html'];

/** The files of each source, the oldest first. A part belongs to its log only if that is given too. */
function sourcesAmong(files: readonly string[]): string[][] {
  const parts = new Map(files.map((file) => [file, [{ file, age: -Infinity }]]));
  for (const file of files) {
    const [, log = '', number, date] = ROTATED.exec(file) ?? [];
    if (parts.get(log)?.push({ file, age: date ? -Number(date) : Number(number) })) parts.delete(file);
  }
  return [...parts.values()].map((own) => own.sort((a, b) => b.age - a.age).map(({ file }) => file));
}

function identityOf(file: string): string {
  try {
    const { dev, ino } = fs.statSync(file, { bigint: true });
    return `${dev} ${ino}`;
  } catch {
    return file;
  }
}

function checkFiles(files: readonly string[], outfile?: string): void {
  if (files.length === 0)
    throw new UsageError('report needs a log, a bundle or an answer, as in "dprobes report night.log"');
  const seen = new Set<string>();
  for (const file of files) {
    const identity = identityOf(file);
    if (seen.has(identity)) throw new UsageError(`${nameOfInput(file)} is given twice, and would count twice`);
    seen.add(identity);
  }
  if (outfile !== undefined && outfile !== '-' && seen.has(identityOf(outfile)))
    throw new UsageError(`${outfile} is an input too; give -o another file`);
}

function warningsOn({ losses, caveats, rows }: Answer): string[] {
  const lost = lossTexts(losses);
  const nameless = rows.filter(({ stack }) => stack?.at(-1)?.name.startsWith('0x')).length;
  return [
    ...caveats,
    ...(lost.length > 0 ? [`the probes lost hits or records: ${lost.join(' ')}`] : []),
    ...(nameless > 0 ? [`${nameless} of the stacks end in a function with no name; --sym gives debug files`] : []),
  ];
}

export async function report(argv: readonly string[]): Promise<number> {
  const tokens = scan(argv, { options: REPORT_OPTIONS, dialect: 'tool' });
  for (const token of tokens) checkRepeats(token, tokens);
  const options = valuesOf(REPORT_OPTIONS, tokens);
  if (options['--help']) return (await import('./help.js')).help('report');
  const files = operandsOf(tokens);
  checkFiles(files, options['--outfile']);
  const symbolizer = new Symbolizer({ symbolFile: options['--sym'], withLines: true });
  const output = await AnswerOutput.open(options['--outfile'], options['--format']);
  try {
    const wantsEvents = WITH_TIMELINE.includes(output.formatName);
    const sources: Source[] = [];
    const empty: string[] = [];
    for (const parts of sourcesAmong(files)) {
      const source = await readSource(parts, { symbolizer, wantsEvents });
      if (source) sources.push(source);
      else empty.push(`${nameOfInput(parts[parts.length - 1])} is empty`);
    }
    if (sources.length === 0) throw new UserError(`${empty[0]}, so there is nothing to report`);
    const merged = merge(sources);
    const events = merged.tool === 'count' && !wantsEvents ? [] : merged.events;
    const answer = { ...merged, events, caveats: [...merged.caveats, ...empty] };
    output.append(answer);
    for (const warning of [...warningsOn(answer), ...symbolizer.warnings]) notify(`warning: ${warning}`);
    return ExitStatus.Done;
  } finally {
    output.close();
  }
}
