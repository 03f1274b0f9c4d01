import { UsageError, UserError } from '../support/base/errors';
import { didYouMean } from '../support/base/nearest';
import { DiagnosticError } from '../model/program/diagnostic';
import { TOOL_NAMES } from '../output/answer/answer';
import { CommandLine, Mode, isScoped, parseCommandLine, startsWithTool } from './options';
import { ExitStatus, describeFailure, notify, printError } from './output';
import { enterProcess, leaveProcess } from './own-process';
import { splitAtCommand } from './option-parser';

type Run = (line: CommandLine) => Promise<number> | number;

// Each mode loads only its own code, which keeps start-up short.
const MODES: Record<Mode, () => Promise<Run>> = {
  '--insert': async () => (await import('./apply.js')).insertFile,
  '--apply-ppdf': async () => (await import('./apply.js')).applyPpdf,
  '--build-ppdf': async () => (await import('./build.js')).buildPpdf,
  '--add': async () => (await import('./definitions.js')).add,
  '--del': async () => (await import('./definitions.js')).remove,
  '--remove': async () => (await import('./remove.js')).remove,
  '--getvars': async () => (await import('./query.js')).getVariables,
  '--query': async () => (await import('./query.js')).query,
  '--snapshot': async () => (await import('./records.js')).snapshot,
  '--metrics': async () => (await import('./query.js')).metrics,
  '--follow': async () => (await import('./records.js')).follow,
  '--bundle': async () => (await import('./records.js')).bundle,
  '--decode': async () => (await import('./decode.js')).decode,
  '--dump': async () => (await import('./dump.js')).dumpPpdf,
  '--funcs': async () => (await import('./listings.js')).listing,
  '--events': async () => (await import('./listings.js')).listing,
  '--line': async () => (await import('./listings.js')).listing,
  '--vars': async () => (await import('./listings.js')).listing,
  '--doctor': async () => (await import('./doctor.js')).doctor,
  '--help': async () => (await import('./help.js')).help,
  '--version': async () => (await import('./help.js')).version,
};

async function report(error: unknown, line: CommandLine | undefined, hasTarget: boolean): Promise<number> {
  if (error instanceof UsageError) {
    notify(error.message);
    printError('Try "dprobes --help".');
    return ExitStatus.Usage;
  }
  if (error instanceof DiagnosticError) {
    // The source files that a PPDF names may be missing or changed, so their lines are not quoted.
    const { renderDiagnostics } = await import('../lang/rpn/render.js');
    printError(line?.mode === '--apply-ppdf' ? error.message : renderDiagnostics(error.diagnostics));
  } else {
    notify(describeFailure(error));
  }
  if (process.env.DPROBES_DEBUG && error instanceof Error) printError(String(error.stack));
  if (error instanceof UserError && 'exitStatus' in error) return Number(error.exitStatus);
  return hasTarget ? ExitStatus.ScopedRunFailed : ExitStatus.Failed;
}

async function explained(error: unknown, argv: readonly string[], line?: CommandLine): Promise<unknown> {
  const { explainBpftrace } = await import('./bpftrace.js');
  const { FROM_STANDARD_INPUT } = await import('../lang/rpn/source.js');
  const { words } = splitAtCommand(argv);
  const programs = line ? (line.operands ?? [line.operand === '-' ? FROM_STANDARD_INPUT : line.operand]) : words;
  return explainBpftrace(error, words, programs);
}

/** A line that starts with a tool's name. A mistyped name gets the nearest. */
async function runNamedTool([word, ...rest]: readonly string[]): Promise<number> {
  if (word === 'report') return (await import('./tools/report.js')).report(rest);
  const { TOOLS } = await import('./tools/tool.js');
  const name = TOOL_NAMES.find((each) => each === word);
  if (name) return (await import('./tools/main.js')).runTool(name, await TOOLS[name](), rest);
  const names = [...TOOL_NAMES, 'report'];
  throw new UsageError(`there is no tool "${word}"; ${didYouMean(word, names) ?? `there are ${names.join(', ')}`}`);
}

/** Runs a command line, and gives its exit status. */
export async function dprobes(argv: readonly string[]): Promise<number> {
  const namesTool = startsWithTool(argv);
  let line;
  try {
    if (namesTool) return await runNamedTool(argv);
    line = parseCommandLine(argv);
    const run = await MODES[line.mode]();
    return await run(line);
  } catch (error) {
    return report(
      await explained(error, argv, line),
      line,
      namesTool ? argv.some((word) => /^--(pid(=|$)|$)/.test(word)) : line !== undefined && isScoped(line),
    );
  }
}

export function main(): void {
  const argv = enterProcess();
  // Node ends with 0 when nothing is left to wait for, even if the command is not done.
  const abandoned = (): void => {
    notify(describeFailure(new Error('the command stopped before it was done')));
    process.exitCode = ExitStatus.Failed;
  };
  process.once('beforeExit', abandoned);
  void dprobes(argv).then((status) => {
    process.off('beforeExit', abandoned);
    leaveProcess(status);
  });
}
