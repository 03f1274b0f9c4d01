// A SystemTap script as the file of `--build-ppdf`, `--insert` or `--apply-ppdf`.
import path from 'node:path';
import { isRefused } from '../output/report/report';
import { renderDiagnostics } from '../lang/rpn/render';
import { UsageError, UserError } from '../support/base/errors';
import { BoundProgram } from '../model/program/binding';
import { eventsOf } from '../model/program/event-names';
import { RunTarget } from '../run/foreground/foreground';
import { printsPlaceholders } from '../run/script/globals';
import { namedForLog } from '../run/script/logged';
import { readsInput } from '../run/script/input';
import { actionsOf } from '../run/script/requests';
import { JUMPS_COULD_FORGE, mustTrace, planScript, runScript } from '../run/script/run';
import { openSink } from '../output/sinks/open';
import { Sink } from '../output/sinks/sink';
import { ScriptRequest, bindScript, compileForTarget } from '../lang/stap/build';
import { readScript } from '../lang/stap/source';
import { Recipe } from '../run/installed/state/registry';
import { programOf } from '../support/system/process-files';
import { CommandLine, isScoped } from './options';
import { ExitStatus, notify, printError } from './output';
import { showChoice } from './plan-view';
import { recipeOf, runningFilesOf } from './recipe';
import { runOptionsOf, showSummary, targetOf, tellLive } from './scoped';
import { makeProcfsFolder } from './stap/procfs-folder';

const NOT_FOR_SCRIPTS = ['--merge', '--group', '--type', '--stop-cpus'] as const;

export function scriptRequestOf(
  line: CommandLine,
  source: { file: string; text: string },
  targetPath?: string,
): ScriptRequest {
  const { options } = line;
  return {
    ...source,
    root: options['--root'],
    running: runningFilesOf(line),
    symbolFile: options['--sym'],
    targetPath,
    sourceDir: options['--source'],
    isTraced: isScoped(line) ? mustTrace(options['--engine']) : options['--engine'] === 'process',
    isKernelOnly: isScoped(line) ? options['--engine'] === 'kernel' : options['--engine'] !== 'process',
    guruMode: options['--guru'] ?? false,
    arguments: options['--arg'] ?? [],
    libraryFolders: options['--include'] ?? [],
    defines: new Map(options['--define']),
    globals: new Map(options['--assign']),
  };
}

export async function buildScript(line: CommandLine, targetPath?: string): Promise<BoundProgram> {
  const file = line.operand;
  const request = scriptRequestOf(line, { file, text: readScript(file) }, targetPath);
  const compiled = compileForTarget(request);
  const { script, warnings } = await bindScript(path.basename(file), compiled, { ...request, executable: targetPath });
  if (warnings.length > 0) printError(renderDiagnostics(warnings));
  return script;
}

/** A PPDF may come from anybody, so whoever applies it must consent to what acts outside the probes. */
function checkConsent({ options }: CommandLine, script: BoundProgram): void {
  const action = actionsOf(script).find((each) => each !== 'ftrace');
  if (action && !options['--guru'])
    throw new UserError(`${script.binding.name} calls ${action}(), which acts with your rights; allow it with --guru`);
}

function checkInsertable(line: CommandLine, script: BoundProgram): void {
  checkConsent(line, script);
  if (readsInput(script))
    throw new UserError(`${script.binding.name} has input probes, and an inserted script has no input; use procfs`);
  if (line.options['--engine'] === 'process' && actionsOf(script).includes('system'))
    throw new UserError(`${JUMPS_COULD_FORGE}; leave out --engine process`);
}

async function runScoped(line: CommandLine, script: BoundProgram, recipe: Recipe, target: RunTarget): Promise<number> {
  checkConsent(line, script);
  const { destination, format } = recipe;
  const running = runningFilesOf(line);
  const options = { ...runOptionsOf(line, recipe), scopesKernel: eventsOf(script.program.script).length > 0 };
  const common = { script, target, running, options, engine: line.options['--engine'] };
  if (line.options['--dry-run']) {
    const { choice } = await planScript(common);
    return choice ? showChoice(line, choice, recipe) : ExitStatus.Done;
  }
  let sink: Sink | undefined;
  try {
    const { failed, commandStatus, modules } = await runScript({
      ...common,
      format,
      rewrite: [script, ...(script.units ?? [])].some(printsPlaceholders) ? namedForLog : undefined,
      endsWithProcess: true,
      openSink: (settle) => (sink = openSink(destination, settle, notify)),
      procfsFolder: () => makeProcfsFolder(script.binding.name, notify),
      notify,
      note: notify,
      onLive: () => tellLive(target),
    });
    showSummary(line, { globals: [], modules }, sink);
    if (failed !== undefined) throw new UserError(`${script.binding.name} has failed: ${failed}`);
    const isIncomplete = 'pid' in target && modules.some(({ places }) => places.some(isRefused));
    return commandStatus ?? (isIncomplete ? ExitStatus.NotAllApplied : ExitStatus.Done);
  } finally {
    await sink?.close();
  }
}

/** If one of the scripts cannot be inserted, those before it are taken out again. */
export async function insertScripts(line: CommandLine, scripts: readonly BoundProgram[]): Promise<number> {
  const { options } = line;
  for (const script of scripts) checkInsertable(line, script);
  const recipes = scripts.map((script) => recipeOf(line, script));
  const { kernelEngine } = await import('../engine/kernel/engine.js');
  const { installScripts, requestsFor } = await import('../run/installed/state/install-script.js');
  const { inserting, showInsert, tellOutcome } = await import('./insert.js');
  const obstacle = kernelEngine.obstacle();
  if (obstacle && !options['--dry-run']) throw new UserError(obstacle);
  const requests = scripts.map((script, index) => requestsFor(script, recipes[index]));
  const [plans, [recipe]] = [requests.flat().map(({ plan }) => plan), recipes];
  const traced = recipe.engine && (await import('./insert-traced.js')).assessTraced(line, plans, recipe, true);
  if (options['--dry-run']) return showInsert(line, plans, recipe, traced);
  const rows = await inserting(line, (session) => installScripts(session, requests, options['--replace'] ?? false));
  return tellOutcome(plans, rows, recipe, traced);
}

/** `built` is a script read from a PPDF. Without it, `build` compiles one. */
export async function applyScript(line: CommandLine, built?: BoundProgram, build = buildScript): Promise<number> {
  const unfit = NOT_FOR_SCRIPTS.find((option) => line.options[option] !== undefined);
  if (unfit) throw new UsageError(`${unfit} does not go with a script`);
  if (built && built.program.module.type !== 'host')
    throw new UserError(`${line.operand} holds only a part of a script; build it again with --build-ppdf`);
  const target = isScoped(line) ? targetOf(line) : undefined;
  const command = target && 'command' in target ? target.command : undefined;
  try {
    const program = command?.findProgram() ?? programOf(line.options['--pid']);
    const script = built ?? (await build(line, program));
    return await (target ? runScoped(line, script, recipeOf(line, script), target) : insertScripts(line, [script]));
  } finally {
    command?.close();
  }
}
