// `-- COMMAND` and `--pid`: run, stream the records, and sum up.
import { RunOptions, ScopedTarget } from '../engine/engine';
import { headingOf, originsOf } from '../engine/report';
import { BoundProgram } from '../program/binding';
import { Report, reportText, summaryLine } from '../report/counters';
import { link } from '../resolve/link';
import { fieldsNeededBy, openSink } from '../sinks/open';
import { Sink } from '../sinks/sink';
import { Recipe } from '../state/registry';
import { chooseEngine } from './engines';
import { CommandLine, usesJumps } from './options';
import { ExitStatus, notify, printError } from './output';
import { isRefused, showPlan, tellRefusals, verdictsOf } from './plan-view';

export function runOptionsOf({ options }: CommandLine, recipe: Recipe): RunOptions {
  const { destination, format, allowCrashDump, maxRate, forMs } = recipe;
  const fields = fieldsNeededBy(destination.target, format.fields);
  const limits = { maxRate, forMs };
  return { fields, allowCrashDump, stopCpus: options['--stop-cpus'] ?? false, jumps: usesJumps(options), ...limits };
}

function targetOf({ options, command }: CommandLine): ScopedTarget {
  return command ? { command } : { pid: Number(options['--pid']), children: options['--children'] };
}

/** In JSON it is the last line among the records; else a table on standard error. */
export function showSummary({ options }: CommandLine, report: Report, sink: Sink | undefined): void {
  const extended = options['--extended'] ?? false;
  if (options['--json']) sink?.writeLine(summaryLine(report, extended));
  else printError(reportText(report, extended ? 'extended' : 'summary'));
}

export async function runScoped(line: CommandLine, bound: BoundProgram, recipe: Recipe): Promise<number> {
  const { options, command } = line;
  const { destination, format } = recipe;
  const target = targetOf(line);
  const runOptions = runOptionsOf(line, recipe);
  const { engine, plan } = await chooseEngine(link(bound, recipe), runOptions, options['--engine'], target);
  if (options['--dry-run']) {
    return showPlan(plan, engine.name, recipe, options['--extended'] ? engine.notes?.(plan, runOptions) : undefined);
  }
  tellRefusals(verdictsOf(plan));

  let sink: Sink | undefined;
  try {
    const result = await engine.run({
      plan,
      target,
      options: runOptions,
      origins: originsOf(plan.module, plan.places, format),
      openSink: (settle) => (sink = openSink(destination, settle, notify)),
      notify,
      onLive: () => notify(`probing process ${options['--pid']}; press Ctrl-C to stop`),
    });
    const places = plan.places.map((place, index) => ({ ...headingOf(place), ...result.places[index] }));
    const { globals, locals, histograms, declared } = result;
    const module = { name: plan.module.name, engine: engine.name, locals, histograms, declared, places };
    showSummary(line, { globals, modules: [module] }, sink);
    return command || !places.some(isRefused) ? result.exitStatus : ExitStatus.NotAllApplied;
  } finally {
    await sink?.close();
  }
}
