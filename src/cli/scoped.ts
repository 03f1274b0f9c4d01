// `-- COMMAND` and `--pid`: run the probes, stream their records, and print a summary.
import { RunOptions, environmentAllowsJumps } from '../engine/engine';
import { headedReports, isRefused, originsOf } from '../output/report/report';
import { BoundProgram } from '../model/program/binding';
import { Report, reportText, summaryLine } from '../output/report/counters';
import { link } from '../link/resolve/link';
import { chooseEngine } from '../engine/choose';
import { Command } from '../run/foreground/command';
import { RunTarget, runInForeground } from '../run/foreground/foreground';
import { fieldsNeededBy, openSink } from '../output/sinks/open';
import { Sink } from '../output/sinks/sink';
import { Recipe } from '../run/installed/state/registry';
import { CommandLine } from './options';
import { ExitStatus, notify, printError } from './output';
import { showChoice, tellRefusals, verdictsOf } from './plan-view';
import { runningFilesOf } from './recipe';

export function runOptionsOf({ options }: CommandLine, recipe: Recipe): RunOptions {
  const { destination, format, allowCrashDump, maxRate, forMs, fastReturns } = recipe;
  const fields = fieldsNeededBy(destination.target, format.fields);
  const jumps = !options['--no-jump'] && environmentAllowsJumps();
  return { fields, allowCrashDump, stopCpus: options['--stop-cpus'] ?? false, jumps, maxRate, forMs, fastReturns };
}

/** Call it before opening any long-lived file, which a command might inherit. The caller closes the command. */
export function targetOf({ options, command }: CommandLine): RunTarget {
  return command
    ? { command: new Command(command) }
    : { pid: Number(options['--pid']), children: options['--children'] };
}

export function tellLive(target: RunTarget): void {
  if ('pid' in target) notify(`probing process ${target.pid}; press Ctrl-C to stop`);
}

/** With `--json`, the summary is a last line after the records; else it is a table on standard error. */
export function showSummary({ options }: CommandLine, report: Report, sink: Sink | undefined): void {
  const extended = options['--extended'] ?? false;
  if (options['--json']) sink?.writeLine(summaryLine(report, extended));
  else printError(reportText(report, extended ? 'extended' : 'summary'));
}

async function runOn(target: RunTarget, line: CommandLine, bound: BoundProgram, recipe: Recipe): Promise<number> {
  const { destination, format } = recipe;
  const options = runOptionsOf(line, recipe);
  const plans = [link(bound, { ...recipe, running: runningFilesOf(line) })];
  const choice = await chooseEngine({ plans, options, target, asked: line.options['--engine'] });
  const { engine, assessment } = choice;
  const [plan] = assessment.plans;
  if (line.options['--dry-run']) return showChoice(line, choice, recipe);
  tellRefusals(verdictsOf(plan));

  let sink: Sink | undefined;
  try {
    const { commandStatus, units, declared } = await runInForeground({
      ...{ choice, options, target, shape: plan.data?.shape, endsWithProcess: true, notify, note: notify },
      originsOf: ({ module, places }) => originsOf(module, places, format),
      openSink: (settle) => (sink = openSink(destination, settle, notify)),
      onPrepared: ([loaded]) => tellRefusals(verdictsOf(loaded).filter((_, place) => !plan.places[place].refusal)),
      onLive: () => tellLive(target),
    });
    const [{ globals, locals, histograms, places: reports }] = units;
    const places = headedReports(plan.places, reports);
    const module = { name: plan.module.name, engine: engine.name, locals, histograms, declared, places };
    showSummary(line, { globals, modules: [module] }, sink);
    return commandStatus ?? (places.some(isRefused) ? ExitStatus.NotAllApplied : ExitStatus.Done);
  } finally {
    await sink?.close();
  }
}

export async function runScoped(line: CommandLine, bound: BoundProgram, recipe: Recipe): Promise<number> {
  const target = targetOf(line);
  try {
    return await runOn(target, line, bound, recipe);
  } finally {
    if ('command' in target) target.command.close();
  }
}
