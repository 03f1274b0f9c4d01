// `-- COMMAND` and `--pid`: run, stream the records, and sum up.
import { headingOf, originsOf } from '../engine/report';
import { BoundProgram } from '../program/binding';
import { link } from '../resolve/link';
import { fieldsNeededBy, openSink } from '../sinks/open';
import { Sink } from '../sinks/sink';
import { Recipe } from '../state/registry';
import { chooseEngine } from './engines';
import { CommandLine } from './options';
import { ExitStatus, notify, printError } from './output';
import { isRefused, showPlan, tellRefusals, verdictsOf } from './plan-view';
import { reportJson, reportText } from './report-view';

export async function runScoped(
  { options, command }: CommandLine,
  bound: BoundProgram,
  recipe: Recipe,
): Promise<number> {
  const { destination, format, allowCrashDump } = recipe;
  const pid = Number(options['--pid']);
  const fields = [...format.fields, ...fieldsNeededBy(destination.target)];
  const runOptions = { fields, allowCrashDump, stopCpus: options['--stop-cpus'] ?? false };
  const { engine, plan } = await chooseEngine(link(bound, recipe), runOptions, options['--engine']);
  if (options['--dry-run']) return showPlan(plan, engine.name, recipe);
  tellRefusals(verdictsOf(plan));

  let sink: Sink | undefined;
  try {
    const result = await engine.run({
      plan,
      target: command ? { command } : { pid },
      options: runOptions,
      origins: originsOf(plan.module, plan.places, format),
      openSink: (settle) => (sink = openSink(destination, settle, notify)),
      notify,
      onLive: () => notify(`probing process ${pid}; press Ctrl-C to stop`),
    });
    const places = plan.places.map((place, index) => ({ ...headingOf(place), ...result.places[index] }));
    const report = {
      globals: result.globals,
      modules: [
        { name: plan.module.name, engine: engine.name, locals: result.locals, declared: result.declared, places },
      ],
    };
    if (format.json) sink?.writeLine(JSON.stringify({ summary: reportJson(report, false) }));
    else printError(reportText(report, 'summary'));
    return command || !places.some(isRefused) ? result.exitStatus : ExitStatus.NotAllApplied;
  } finally {
    await sink?.close();
  }
}
