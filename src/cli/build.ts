// `--build-ppdf`, and the compile step of `--insert`.
import fs from 'node:fs';
import { renderDiagnostics } from '../lang/rpn/render';
import { FROM_STANDARD_INPUT } from '../lang/rpn/source';
import { UserError } from '../support/base/errors';
import { writeWhole } from '../support/base/files';
import { BoundProgram } from '../model/program/binding';
import { eventsOf } from '../model/program/event-names';
import { compileFile } from '../lang/rpn/build';
import { keepModules } from '../link/resolve/user/kept-modules';
import { programOf } from '../support/system/process-files';
import { CommandLine, isScoped, isScriptFile } from './options';
import { ExitStatus, printError } from './output';
import { runningFilesOf } from './recipe';

/** Prints the warnings, and throws the errors. */
export function compile(line: CommandLine): BoundProgram {
  const { options } = line;
  const { bound, warnings } = compileFile(line.operand === '-' ? FROM_STANDARD_INPUT : line.operand, {
    defines: new Map(options['--define']),
    mustExist: line.mode === '--build-ppdf' || isScoped(line),
    root: options['--root'],
    symbolFile: options['--sym'],
    running: runningFilesOf(line),
    executable: line.command?.[0] ?? programOf(options['--pid']),
    sourceDir: options['--source'],
    verifyOpcodes: !options['--dont-verify-opcodes'],
    maxProbes: options['--max-probes'],
  });
  if (warnings.length > 0) printError(renderDiagnostics(warnings));
  return bound;
}

async function build(line: CommandLine): Promise<BoundProgram> {
  if (line.operands) return (await import('./definitions.js')).buildDefinitions(line);
  return isScriptFile(line.operand) ? (await import('./script.js')).buildScript(line) : compile(line);
}

export async function buildPpdf(line: CommandLine): Promise<number> {
  const { writePpdf } = await import('../model/ppdf/write.js');
  // Binding a script warns of what its compilation could not read, so both must see the same modules.
  keepModules();
  const bound = await build(line);
  const [event] = eventsOf(bound.program.script);
  const stem = line.operands ? event.replace(/^[^:]*:/, '').replace(/[^\w.]+/g, '_') : line.operand;
  const outfile = line.options['--outfile'] ?? `${stem}.ppdf`;
  const existing = fs.statSync(outfile, { throwIfNoEntry: false });
  const modules = (bound.units ?? [bound]).map(({ binding }) => binding.name);
  for (const input of [line.operand, ...modules, line.options['--sym']]) {
    const stats = input === undefined ? undefined : fs.statSync(input, { throwIfNoEntry: false });
    if (existing && stats?.ino === existing.ino && stats.dev === existing.dev) {
      throw new UserError(`the PPDF would overwrite ${input}; give another --outfile`);
    }
  }
  // Renaming over /dev/null or a pipe would replace it.
  if (existing && !existing.isFile() && !existing.isDirectory()) fs.writeFileSync(outfile, writePpdf(bound));
  else writeWhole(existing ? fs.realpathSync(outfile) : outfile, writePpdf(bound), 0o666);
  return ExitStatus.Done;
}
