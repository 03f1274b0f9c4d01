// From a probe file to a bound program, and `--build-ppdf`.
import fs from 'node:fs';
import { assemble } from '../assembler/assemble';
import { renderDiagnostics } from '../assembler/render';
import { UserError } from '../base/errors';
import { BoundProgram } from '../program/binding';
import { DiagnosticError } from '../program/diagnostic';
import { Module } from '../program/program';
import { bind } from '../resolve/bind';
import { LocatedModule, locateModule } from '../resolve/locate';
import { writeWhole } from '../state/directory';
import { CommandLine, isScoped, isScriptFile, maxProbesOf } from './options';
import { ExitStatus, printError } from './output';

/** Reports all of the file's errors at once: those of its text, and those of its symbols. */
export function compile(line: CommandLine): BoundProgram {
  const { options } = line;
  const root = options['--root'];
  let located: LocatedModule | undefined;
  const wordBitsOf = (module: Module): 32 | 64 => {
    const found = locateModule(module, root);
    const mustExist = module.type === 'user' && (line.mode === '--build-ppdf' || isScoped(line));
    if (mustExist && found.path === undefined) {
      throw new UserError(
        `${found.name} does not exist${root ? ` under ${root}` : ''}; build it first, or correct the name`,
      );
    }
    located = found;
    return found.wordBits;
  };
  const { program, diagnostics } = assemble(line.operand, { defines: new Map(options['--define']), wordBitsOf });
  if (program === undefined || located === undefined) throw new DiagnosticError(diagnostics);

  const resolved = bind(program, located, {
    root,
    symbolFile: options['--sym'],
    sourceDir: options['--source'],
    verifyOpcodes: !options['--dont-verify-opcodes'],
    maxProbes: maxProbesOf(options),
  });
  const all = [...diagnostics, ...resolved.diagnostics];
  if (all.some(({ severity }) => severity === 'error')) throw new DiagnosticError(all);
  if (all.length > 0) printError(renderDiagnostics(all));
  return { program, binding: resolved.binding };
}

export async function buildPpdf(line: CommandLine): Promise<number> {
  const { writePpdf } = await import('../ppdf/write.js');
  const outfile = line.options['--outfile'] ?? `${line.operand}.ppdf`;
  const bound = isScriptFile(line.operand) ? await (await import('./script.js')).buildScript(line) : compile(line);
  const existing = fs.statSync(outfile, { throwIfNoEntry: false });
  for (const input of [
    line.operand,
    ...(bound.units ?? [bound]).map(({ binding }) => binding.name),
    line.options['--sym'],
  ]) {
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
