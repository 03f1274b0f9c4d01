// A SystemTap script as the file of `--build-ppdf`, `--insert` or `--apply-ppdf`.
import path from 'node:path';
import { isRefused } from '../output/report/report';
import { renderDiagnostics } from '../lang/rpn/render';
import { UsageError, UserError } from '../support/base/errors';
import { BoundProgram } from '../model/program/binding';
import { RunTarget } from '../run/foreground/foreground';
import { mustTrace, planScript, runScript } from '../run/script/run';
import { openSink } from '../output/sinks/open';
import { Sink } from '../output/sinks/sink';
import { bindScript, compileForTarget } from '../lang/stap/build';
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

export async function buildScript(line: CommandLine, targetPath?: string): Promise<BoundProgram> {
  const { operand: file, options } = line;
  const search = { root: options['--root'], running: runningFilesOf(line), symbolFile: options['--sym'] };
  const request = {
    ...search,
    file,
    text: readScript(file),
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
  const compiled = compileForTarget(request);
  const { script, warnings } = await bindScript(path.basename(file), compiled, {
    ...search,
    sourceDir: options['--source'],
    executable: targetPath,
  });
  if (warnings.length > 0) printError(renderDiagnostics(warnings));
  return script;
}

async function runScoped(line: CommandLine, script: BoundProgram, recipe: Recipe, target: RunTarget): Promise<number> {
  const { destination, format } = recipe;
  const running = runningFilesOf(line);
  const common = { script, target, running, options: runOptionsOf(line, recipe), engine: line.options['--engine'] };
  if (line.options['--dry-run']) {
    const { choice } = await planScript(common);
    return choice ? showChoice(line, choice, recipe) : ExitStatus.Done;
  }
  let sink: Sink | undefined;
  try {
    const { failed, commandStatus, modules } = await runScript({
      ...common,
      format,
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

async function insert(line: CommandLine, script: BoundProgram, recipe: Recipe): Promise<number> {
  const { options } = line;
  const { kernelEngine } = await import('../engine/kernel/engine.js');
  const { installScript, requestsFor } = await import('../run/installed/state/install-script.js');
  const { inserting, showInsert, tellOutcome } = await import('./insert.js');
  const obstacle = kernelEngine.obstacle();
  if (obstacle && !options['--dry-run']) throw new UserError(obstacle);
  const requests = requestsFor(script, recipe);
  const plans = requests.map(({ plan }) => plan);
  const traced = recipe.engine && (await import('./insert-traced.js')).assessTraced(line, plans, recipe, true);
  if (options['--dry-run']) return showInsert(line, plans, recipe, traced);
  const rows = await inserting(line, (session) => installScript(session, requests, options['--replace'] ?? false));
  return tellOutcome(plans, rows, recipe, traced);
}

/** `built` is a script read from a PPDF. Without it, the operand is compiled. */
export async function applyScript(line: CommandLine, built?: BoundProgram): Promise<number> {
  const unfit = NOT_FOR_SCRIPTS.find((option) => line.options[option] !== undefined);
  if (unfit) throw new UsageError(`${unfit} does not go with a script`);
  if (built && built.program.module.type !== 'host')
    throw new UserError(`${line.operand} holds only a part of a script; build it again with --build-ppdf`);
  const target = isScoped(line) ? targetOf(line) : undefined;
  const command = target && 'command' in target ? target.command : undefined;
  try {
    const program = command?.findProgram() ?? programOf(line.options['--pid']);
    const script = built ?? (await buildScript(line, program));
    const recipe = recipeOf(line, script);
    return await (target ? runScoped(line, script, recipe, target) : insert(line, script, recipe));
  } finally {
    command?.close();
  }
}
