// A SystemTap script as the file of `--build-ppdf`, `--insert` or `--apply-ppdf`.
import path from 'node:path';
import { renderDiagnostics } from '../assembler/render';
import { readSource } from '../assembler/source';
import { UsageError, UserError } from '../base/errors';
import { BoundProgram } from '../program/binding';
import { HeldCommand } from '../script/command';
import { ScriptTarget } from '../script/probes';
import { planScript, runScript } from '../script/run';
import { fieldsNeededBy, openSink } from '../sinks/open';
import { Sink } from '../sinks/sink';
import { bindScript, withProviders } from '../stap/build';
import { compileScript } from '../stap/compile';
import { StateDirectory } from '../state/directory';
import { Recipe } from '../state/registry';
import { programOf } from '../system/processes';
import { CommandLine, isScoped } from './options';
import { ExitStatus, notify, printError } from './output';
import { isRefused, showPlan, tellRefusals } from './plan-view';
import { recipeOf } from './recipe';
import { reportJson, reportText } from '../report/counters';
import { makeProcfsFolder } from './stap/procfs-folder';

const NOT_FOR_SCRIPTS = ['--merge', '--group', '--type', '--stop-cpus'] as const;

export async function buildScript({ operand: file, options }: CommandLine, targetPath?: string): Promise<BoundProgram> {
  const request = {
    file,
    text: readSource(file).join('\n'),
    targetPath,
    arguments: options['--arg'] ?? [],
    libraryFolders: options['--include'] ?? [],
    defines: new Map(options['--define']),
    globals: new Map(options['--assign']),
  };
  const { script, warnings } = await bindScript(
    path.basename(file),
    compileScript(withProviders({ ...request, guruMode: false })),
    { root: options['--root'], symbolFile: options['--sym'], sourceDir: options['--source'] },
  );
  if (warnings.length > 0) printError(renderDiagnostics(warnings));
  return script;
}

async function runScoped(
  { options }: CommandLine,
  script: BoundProgram,
  recipe: Recipe,
  target: ScriptTarget,
): Promise<number> {
  const { destination, format } = recipe;
  const fields = fieldsNeededBy(destination.target, format.fields);
  const common = { script, fields, engine: options['--engine'] };
  if (options['--dry-run']) {
    const { plans = [], engine = 'process' } = (await planScript(common, true)) ?? {};
    return Math.max(ExitStatus.Done, ...plans.map((plan) => showPlan(plan, engine, recipe)));
  }
  let sink: Sink | undefined;
  try {
    const { failed, commandStatus, modules } = await runScript({
      ...common,
      target,
      format,
      endsWithProcess: true,
      openSink: (settle) => (sink = openSink(destination, settle, notify)),
      procfsFolder: () => makeProcfsFolder(script.binding.name, notify),
      notify,
      onLive: () => 'pid' in target && notify(`probing process ${target.pid}; press Ctrl-C to stop`),
    });
    const report = { globals: [], modules };
    if (format.json) sink?.writeLine(JSON.stringify({ summary: reportJson(report, false) }));
    else printError(reportText(report, 'summary'));
    if (failed !== undefined) throw new UserError(`${script.binding.name} has failed: ${failed}`);
    const isIncomplete = 'pid' in target && modules.some(({ places }) => places.some(isRefused));
    return commandStatus ?? (isIncomplete ? ExitStatus.NotAllApplied : ExitStatus.Done);
  } finally {
    await sink?.close();
  }
}

async function insert({ options }: CommandLine, script: BoundProgram, recipe: Recipe): Promise<number> {
  const { kernelEngine } = await import('../kernel-engine/engine.js');
  const { installScript, requestsFor } = await import('../state/install-script.js');
  const { Session } = await import('../state/session.js');
  const obstacle = kernelEngine.obstacle();
  if (obstacle && !options['--dry-run']) throw new UserError(obstacle);
  const requests = requestsFor(script, recipe);
  if (options['--dry-run']) return Math.max(...requests.map(({ plan }) => showPlan(plan, 'kernel', recipe)));
  const directory = new StateDirectory();
  directory.create();
  const mayReplace = options['--replace'] ?? false;
  const rows = await Session.run(directory, notify, (session) => installScript(session, requests, mayReplace));
  return tellRefusals(rows.map(({ location, unapplied }) => ({ location, ...unapplied })));
}

/** `built` is the script of a PPDF. */
export async function applyScript(line: CommandLine, built?: BoundProgram): Promise<number> {
  const unfit = NOT_FOR_SCRIPTS.find((option) => line.options[option] !== undefined);
  if (unfit) throw new UsageError(`${unfit} does not go with a script`);
  if (built && built.program.module.type !== 'host')
    throw new UserError(`${line.operand} holds only a part of a script; build it again with --build-ppdf`);
  const command = line.command && new HeldCommand(line.command);
  try {
    const pid = line.options['--pid'];
    const script = built ?? (await buildScript(line, command?.file ?? programOf(pid)));
    const recipe = recipeOf(line, script);
    if (!isScoped(line)) return await insert(line, script, recipe);
    return await runScoped(line, script, recipe, command ? { command } : { pid: Number(pid) });
  } finally {
    command?.close();
  }
}
