// dprobes-stap: takes a script through SystemTap's five passes, from parsing to running.
import path from 'node:path';
import { rememberSource } from '../../lang/rpn/source';
import { UsageError } from '../../support/base/errors';
import { STANDARD_INPUT, writeWhole } from '../../support/base/files';
import { printable } from '../../support/base/text';
import { environmentAllowsJumps } from '../../engine/engine';
import { BoundProgram } from '../../model/program/binding';
import { Diagnostic, DiagnosticError } from '../../model/program/diagnostic';
import { keepModules } from '../../link/resolve/user/kept-modules';
import { RunningFiles } from '../../link/resolve/user/running';
import type { Command } from '../../run/foreground/command';
import { mustTrace, runScript } from '../../run/script/run';
import { ScriptRequest, bindScript, compileForTarget, withProviders } from '../../lang/stap/build';
import { withDownloads } from '../../binary/elf/debuginfod';
import { checkSyntax, listPoints } from '../../lang/stap/compile';
import { readScript } from '../../lang/stap/source';
import { programOf } from '../../support/system/process-files';
import { ExitStatus, describeFailure, print, printError } from '../output';
import { enterProcess, leaveProcess } from '../own-process';
import { insertDetached, isDetached, openMessageFile, runDetached, tellStarter } from './background';
import { exampleFile } from './examples';
import { hitReport, lossesOf, mechanismsOf } from './losses';
import { StapOptions, commandWords, parseStapOptions } from './options';
import { openOutput } from './output-file';
import { Printer, outputReaderFor, tell } from './printer';
import { makeProcfsFolder } from './procfs-folder';

const UNNAMED = '<input>';

function sourceOf({ text = '', file: given, isExample }: StapOptions): { text: string; file: string } {
  const file = isExample && given !== undefined ? exampleFile(given) : given;
  if (file === '-') return { text: readScript(STANDARD_INPUT, UNNAMED), file: UNNAMED };
  if (file !== undefined) return { text: readScript(file), file };
  rememberSource(UNNAMED, text);
  return { text, file: UNNAMED };
}

function note(message: string): void {
  printError(`dprobes-stap: ${printable(message)}`);
}

async function show(diagnostics: readonly Diagnostic[]): Promise<void> {
  printError((await import('../../lang/rpn/render.js')).renderDiagnostics(diagnostics));
}

/** Where SystemTap leaves a kernel module, and prints its name. */
async function savePpdf(file: string, script: BoundProgram): Promise<void> {
  writeWhole(file, (await import('../../model/ppdf/write.js')).writePpdf(script), 0o666);
  print(file);
}

class Passes {
  private passStart = performance.now();
  private hasWarned = false;
  private readonly running?: RunningFiles;

  constructor(
    private readonly options: StapOptions,
    private readonly command?: Command,
  ) {
    if (options.pid !== undefined) this.running = new RunningFiles(options.pid, true, this.note);
  }

  list(): number {
    const { points, mode } = this.options;
    rememberSource(UNNAMED, points);
    const request = withProviders(this.request({ text: '', file: UNNAMED }));
    const lines = withDownloads(() => listPoints(points, request, mode === 'listVariables'));
    print(lines.join('\n'));
    return lines.length > 0 ? ExitStatus.Done : ExitStatus.Failed;
  }

  async run(): Promise<number> {
    const { lastPass, warnings: treatment } = this.options;
    const source = sourceOf(this.options);
    // The process of `-c` is made only after the engine is chosen, so its `target()` is not known at compile time.
    const target = this.command ? undefined : (this.options.pid ?? 0);
    const request = { ...this.request(source), target };
    if (lastPass === 1) {
      checkSyntax(withProviders(request));
      this.passed(1, 'parsed the script');
      return ExitStatus.Done;
    }
    keepModules();
    const compiled = compileForTarget(request);
    const probes = compiled.units.flatMap((unit) => unit.probes);
    this.passed(2, `parsed and elaborated the script: ${probes.length} probe(s)`);
    const name = this.options.name ?? (source.file === UNNAMED ? 'script' : path.basename(source.file));
    const search = { root: this.options.root, running: this.running, executable: request.targetPath };
    const { script, warnings } =
      lastPass > 2 ? await bindScript(name, compiled, search) : { ...compiled, script: undefined };
    if (warnings.length > 0 && treatment !== 'hidden') await show(warnings);
    if (warnings.length > 0 && treatment === 'fatal') return ExitStatus.Failed;
    if (!script) {
      print(probes.map(({ locationText }) => locationText).join('\n'));
      return ExitStatus.Done;
    }
    this.passed(4, `resolved the probes of ${script.units?.length} module(s)`);
    if (lastPass === 4 && this.options.name !== undefined) await savePpdf(`${name}.ppdf`, script);
    if (lastPass < 5) return ExitStatus.Done;
    return this.options.inBackground && !isDetached() ? insertDetached(script, this.options) : this.execute(script);
  }

  private request(source: { text: string; file: string }): ScriptRequest {
    const { pid, engine } = this.options;
    const hasTarget = this.command !== undefined || pid !== undefined;
    const [isTraced, isKernelOnly] = [hasTarget && mustTrace(engine), !hasTarget || engine === 'kernel'];
    const targetPath = this.command?.findProgram() ?? programOf(pid);
    const moreTexts = new Map(this.options.moreScripts.map((text, index) => [`<input ${index + 2}>`, text]));
    for (const [name, text] of moreTexts) rememberSource(name, text);
    return { ...this.options, ...source, moreTexts, isTraced, isKernelOnly, targetPath, running: this.running };
  }

  private passed(pass: number, what: string): void {
    const now = performance.now();
    if (this.options.verbose) printError(`Pass ${pass}: ${what} in ${Math.round(now - this.passStart)} ms.`);
    this.passStart = now;
  }

  private readonly note = (message: string): void => {
    if (this.options.warnings !== 'hidden') note(message);
  };

  private readonly warn = (message: string | Buffer): void => {
    this.hasWarned = true;
    if (this.options.warnings !== 'hidden') tell('WARNING', message);
  };

  private async execute(script: BoundProgram): Promise<number> {
    const { pid, engine, timeoutSeconds, outputFile, fileLimits, verbose, warnings, fastReturns } = this.options;
    const { command } = this;
    const read = await outputReaderFor(script);
    const output = openOutput(outputFile, (message) => tell('WARNING', message), fileLimits);
    let printer: Printer | undefined;
    const messageFile = this.options.inBackground && outputFile ? openMessageFile(outputFile, script) : undefined;
    // A command is passed the signal, so without -S it is taken to be meant for the command alone.
    if (outputFile !== undefined && (!command || fileLimits)) process.on('SIGUSR2', () => printer?.switchFile());
    if (this.options.wantsMonitor)
      this.note('--monitor shows nothing here; "dprobes --query" shows an inserted script');
    const { failed, commandStatus, modules } = await runScript({
      script,
      running: this.running,
      target: command ? { command } : pid === undefined ? undefined : { pid, children: true },
      engine,
      format: { fields: [], json: false, unformatted: false },
      options: { forMs: timeoutSeconds && timeoutSeconds * 1000, jumps: environmentAllowsJumps(), fastReturns },
      endsWithProcess: false,
      openSink: (settle, stop) => (printer = new Printer(output, this.warn, settle, stop, read)),
      procfsFolder: () => makeProcfsFolder(script.binding.name, note),
      commandOutput: messageFile,
      note: this.note,
      notify: (message) => this.warn(message.replace(/^warning: /, '')),
      onLive() {
        if (verbose) printError('Pass 5: starting run.');
        if (messageFile !== undefined) tellStarter(messageFile);
      },
    }).finally(() => output.close());
    // Not even -w hides what was lost.
    const losses = lossesOf(modules);
    for (const loss of losses) tell('WARNING', loss);
    if (commandStatus) this.warn(`Child process exited with status ${commandStatus}`);
    if (printer?.failure) throw printer.failure;
    if (this.options.reportsHits) printError(hitReport(modules));
    if (verbose && modules.length > 1) printError(`Pass 5: ${mechanismsOf(modules)}.`);
    this.passed(5, 'run completed');
    const hasFatalWarning = warnings === 'fatal' && (this.hasWarned || losses.length > 0);
    return failed !== undefined || commandStatus || hasFatalWarning ? ExitStatus.Failed : ExitStatus.Done;
  }
}

async function perform(options: StapOptions, argv: readonly string[]): Promise<number> {
  const { mode } = options;
  if (mode !== 'run' && mode !== 'list' && mode !== 'listVariables') {
    print((await import('./about.js')).textFor(mode, options));
    return ExitStatus.Done;
  }
  const isDaemon = mode === 'run' && options.inBackground && options.outputFile !== undefined && options.lastPass === 5;
  if (isDaemon && !isDetached()) return runDetached(argv);
  let command: Command | undefined;
  if (options.command !== undefined) {
    const { Command } = await import('../../run/foreground/command.js');
    command = new Command(commandWords(options.command));
  }
  try {
    const passes = new Passes(options, command);
    return options.mode === 'run' ? await passes.run() : passes.list();
  } finally {
    command?.close();
  }
}

/** Runs a command line, and gives its exit status. */
export async function dprobesStap(argv: readonly string[]): Promise<number> {
  let options: StapOptions | undefined;
  try {
    options = parseStapOptions(argv);
    return await perform(options, argv);
  } catch (failure) {
    const program = options?.file === undefined || options.file === '-' ? UNNAMED : options.file;
    const error = (await import('../bpftrace.js')).explainBpftrace(failure, argv, [program]);
    if (error instanceof DiagnosticError) await show(error.diagnostics);
    else tell('ERROR', describeFailure(error));
    if (error instanceof UsageError) printError('Try "dprobes-stap -h".');
    if (process.env.DPROBES_DEBUG && error instanceof Error) printError(String(error.stack));
    return ExitStatus.Failed;
  }
}

export function main(): void {
  const argv = enterProcess();
  // Node exits by itself when nothing is left to wait for. If the run is not done by then, that is a failure.
  process.exitCode = ExitStatus.Failed;
  void dprobesStap(argv).then(leaveProcess);
}
