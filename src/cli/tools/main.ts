// `dprobes TOOL`: fills in the tool's script, and runs it on the ordinary compiler and engines.
import { UserError } from '../../support/base/errors';
import { programOf } from '../../support/system/process-files';
import { BoundProgram } from '../../model/program/binding';
import { keepModules } from '../../link/resolve/user/kept-modules';
import { RunningFiles } from '../../link/resolve/user/running';
import { errorInUserTerms, inUserTerms } from '../../lang/perf/messages';
import { ScriptRequest, bindScript, withProviders } from '../../lang/stap/build';
import { compileScript } from '../../lang/stap/compile';
import { ToolName } from '../../output/answer/answer';
import { sumLosses } from '../../output/answer/sum';
import { ModuleReport, isRefused } from '../../output/report/report';
import { environmentAllowsJumps } from '../../engine/engine';
import { Command } from '../../run/foreground/command';
import { ScriptResult, mustTrace, runScript } from '../../run/script/run';
import { ExitStatus, notify, print } from '../output';
import { lossesOf } from '../stap/losses';
import { Printer, outputReaderFor } from '../stap/printer';
import { makeProcfsFolder } from '../stap/procfs-folder';
import { AnswerOutput } from './answer-output';
import { Modules } from './modules';
import { ToolLine, parseToolLine } from './options';
import { Reports } from './reports';
import { scriptOf } from './template';
import { Collector, Tool } from './tool';

/** Only a tool's own run keeps kernel probes to the target; a script's see everything, as SystemTap's do. */
const SEES_EVERY_PROCESS =
  "when root runs this script by itself, it sees every process on the machine; to prevent that, add --if 'pid() == target()'";

/** A tool's own timers only print, so a tick that is skipped loses nothing: the next prints it all. */
function withoutLateTimers(modules: readonly ModuleReport[]): ModuleReport[] {
  if (modules.length === 0) return [];
  const [host, ...probed] = modules;
  const places = host.places.map((place) =>
    place.location.startsWith('timer.') ? { ...place, counters: { ...place.counters, missed: 0 } } : place,
  );
  return [{ ...host, places }, ...probed];
}

/** Shows the last report, and gives the exit status. */
function conclude({ failed, commandStatus, modules: all }: ScriptResult, reports: Collector): number {
  const modules = withoutLateTimers(all);
  const places = modules.flatMap((module) => module.places);
  const caveats = lossesOf(modules);
  const failure = failed === undefined ? [] : [`the run ended early: ${failed}`];
  reports.finish(sumLosses(places.map(({ counters }) => counters)), [...caveats, ...failure]);
  for (const caveat of caveats) notify(`warning: ${caveat}`);
  if (failed !== undefined) throw new UserError(failure[0]);
  return commandStatus ?? (places.some(isRefused) ? ExitStatus.NotAllApplied : ExitStatus.Done);
}

class ToolRun {
  private readonly request: ScriptRequest;

  constructor(
    private readonly tool: Tool,
    private readonly line: ToolLine,
    private readonly command?: Command,
  ) {
    const { '--pid': pid, '--sym': symbolFile, '--source': sourceDir, '--engine': engine } = line.options;
    const targetPath = command?.findProgram() ?? programOf(pid);
    const running = pid === undefined ? undefined : new RunningFiles(pid, true, notify);
    if (pid !== undefined && targetPath === undefined)
      throw new UserError(`there is no process ${pid} that you may probe`);
    this.request = {
      ...{ file: `${line.tool}.stp`, text: '', arguments: [], libraryFolders: [], guruMode: false },
      ...{ defines: new Map(), globals: new Map(), targetPath, running, symbolFile, sourceDir },
      hasShortRecords: tool.collect !== undefined && !line.options['--show'],
      isTraced: targetPath !== undefined && mustTrace(engine),
    };
  }

  async perform(): Promise<number> {
    const { tool, line, request } = this;
    keepModules();
    const modules = new Modules(line.options['--name'], request);
    const filled = tool.script(line, modules);
    const text = scriptOf(line, filled);
    const compiled = compileScript(withProviders({ ...request, text, guruMode: filled.isGuru ?? false }));
    const binding = { ...request, executable: request.targetPath, warnsOfCopies: tool.collect === undefined };
    const { script, warnings } = await bindScript(line.tool, compiled, binding);
    tool.checkPlaces?.(line, script, request);
    for (const warning of new Set(warnings.map(inUserTerms))) notify(`warning: ${warning}`);
    if (line.options['--show']) {
      const isInKernel = script.units?.some(({ program }) => program.module.type !== 'user');
      if (isInKernel && request.targetPath !== undefined) notify(`warning: ${SEES_EVERY_PROCESS}`);
      print(text);
      return ExitStatus.Done;
    }
    const { '--outfile': file, '--format': format } = line.options;
    const blank = { tool: line.tool, title: filled.title, rows: [], events: [], caveats: [] };
    const reports =
      (await tool.collect?.(line, blank, compiled)) ??
      new Reports(await AnswerOutput.open(file, format), blank, tool.reportsState ?? false);
    try {
      return await this.run(script, reports, modules.named?.type === 'user' ? modules.named.path : undefined);
    } finally {
      reports.close();
    }
  }

  private async run(script: BoundProgram, reports: Collector, stackFile?: string): Promise<number> {
    const { command } = this;
    const {
      '--pid': pid,
      '--name': name,
      '--engine': engine,
      '--for': forMs,
      '--fast-returns': fastReturns,
    } = this.line.options;
    // A process that was running before us may be serving someone, so it is never held up.
    const waitsForRing = this.tool.waitsForRing && command !== undefined;
    const read = await outputReaderFor(script, this.line.options['--sym']);
    const warn = (message: Buffer): void => notify(`warning: ${message.toString().trimEnd()}`);
    let printer: Printer | undefined;
    const onLive = (): void => {
      if (!command) notify(`probing ${pid === undefined ? name : `process ${pid}`}; press Ctrl-C to stop`);
    };
    if (this.tool.needsProcessEngine && !command && pid === undefined) {
      const { runInserted } = await import('./inserted-run.js');
      return conclude(await runInserted(this.line, script, reports, onLive), reports);
    }
    const result = await runScript({
      ...{ script, engine, notify, note: notify, running: this.request.running, endsWithProcess: true },
      target: command ? { command } : pid === undefined ? undefined : { pid, children: true },
      format: { fields: [], json: false, unformatted: false },
      options: {
        forMs,
        fastReturns,
        scopesKernel: true,
        stackFile,
        jumps: environmentAllowsJumps(),
        waitsForRing,
        ...reports.options,
      },
      openSink(settle, stop) {
        printer = new Printer(reports, warn, settle, stop, read);
        return reports.sinkBefore?.(printer, settle, stop) ?? printer;
      },
      procfsFolder: () => makeProcfsFolder(script.binding.name, notify),
      onLive,
      onEnding: () => reports.expectEnd(),
    });
    if (printer?.failure) throw printer.failure;
    return conclude(result, reports);
  }
}

export async function runTool(name: ToolName, tool: Tool, argv: readonly string[]): Promise<number> {
  const line = parseToolLine(name, argv, tool);
  if (line.options['--help']) return (await import('./help.js')).help(name);
  const { '--format': format = 'text', '--outfile': file = '-' } = line.options;
  // What the command prints would spoil an answer that a program is to read.
  const command = line.command && new Command(line.command, { printsToStderr: format !== 'text' && file === '-' });
  try {
    return await new ToolRun(tool, line, command).perform();
  } catch (error) {
    throw errorInUserTerms(error);
  } finally {
    command?.close();
  }
}
