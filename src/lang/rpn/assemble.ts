import { WordBits } from '../../support/base/words';
import { Diagnostic, Abandoned, Diagnostics, inReadingOrder } from '../../model/program/diagnostic';
import { INSTRUCTIONS } from '../../model/program/instructions';
import { Module, Program } from '../../model/program/program';
import { DATA_DEFAULTS } from '../../model/program/data';
import { hasFloatField } from '../../model/program/record-format';
import { cleanLines } from './clean';
import { assembleCode } from './code';
import { runCpp } from './cpp';
import { isDirective } from './cpp-input';
import { Defines, checkedDefines, substitute } from './defines';
import { readFileHeader, ADD_RING, NO_RING } from './file-header';
import { formatMisfit } from './format';
import { MAX_ERRORS, MAX_SOURCE_BYTES } from './limits';
import { readProbeHeader } from './probe-header';
import { sortIntoSections, ProbeSection } from './sections';
import { readSource } from './source';
import { Line, Span } from './span';
import { statementsOf } from './statements';

function checkInstructions({ code, module, settings, probes }: Program, report: Diagnostics): void {
  for (const { op, operand, at } of code) {
    const { syntax, need, operand: kind } = INSTRUCTIONS[op];
    if (op === 'Flush' && settings.ring === 0) report.error(at, NO_RING, ADD_RING);
    const changesCall = need === 'injectFault' || need === 'delay';
    if (changesCall && module.type !== 'user') report.error(at, `"${syntax}" needs modtype = user`);
    const named = kind === 'watchpoint' ? probes.at(Number(operand)) : undefined;
    if (named && named.location.kind !== 'dynamicWatchpoint') {
      const hint = 'give it offset = dynamic:4 and watchpoint = w';
      report.error(at, `the probe "${named.label}" is not a dynamic watchpoint`, hint);
    }
  }
}

/** Checks that instructions and keys agree. `sections` has one entry for each probe of the source. */
function checkAgreement(
  program: Program,
  sections: readonly ProbeSection[],
  wordBits: WordBits,
  report: Diagnostics,
): void {
  const { code, probes } = program;
  // After an error a probe or an instruction may be missing.
  if (probes.length < sections.length) return;
  checkInstructions(program, report);
  if (report.hasErrors) return;
  const armed = new Set(code.filter(({ op }) => op === 'Arm').map(({ operand }) => Number(operand)));
  probes.forEach(({ at, format, handler, label, location }, index) => {
    if (location.kind === 'dynamicWatchpoint' && !armed.has(index)) {
      report.warning(at, 'no handler arms this watchpoint', `add "arm ${label}" to another probe`);
    }
    const misfit = format !== undefined && formatMisfit(format, code, handler, wordBits);
    const written = sections[index].settings.find(({ key }) => key === 'format');
    if (misfit && written) report.warning(written.value.at, misfit, '"log n" logs n words, the top one first');
  });
}

/** From a file to the lines that are parsed. */
function preprocess(file: string, given: Defines, report: Diagnostics): Line[] {
  const defines = checkedDefines(given);
  const written = cleanLines(file, readSource(file), report);
  const directive = written.find(isDirective);
  const lines = (directive ? runCpp(written, new Span(directive).at, defines, report) : written).filter(
    ({ text }) => text !== '',
  );
  if (defines.size === 0) return lines;
  let room = MAX_SOURCE_BYTES;
  return lines.map((line) => {
    const text = substitute(line.text, defines, directive ? 'in strings' : 'everywhere', room);
    if (text === undefined) {
      throw report.abandon(new Span(line).at, `-D adds more than ${MAX_SOURCE_BYTES >> 20} MiB of text, the limit`);
    }
    room -= Math.max(0, text.length - line.text.length);
    return { ...line, text };
  });
}

export interface AssembleOptions {
  readonly defines: Defines;
  /** A UserError from this becomes a diagnostic at the module's name. */
  wordBitsOf(module: Module): WordBits;
}

export interface Assembly {
  /** Absent if the module is unknown. After errors it is only good for finding more of them. */
  readonly program?: Program;
  readonly diagnostics: Diagnostic[];
}

function programOf(file: string, options: AssembleOptions, report: Diagnostics): Program | undefined {
  const lines = preprocess(file, options.defines, report);
  const { header: keys, sections } = sortIntoSections(statementsOf(lines, report), report);
  if (lines.length === 0 && !report.hasErrors) {
    throw report.abandon({ file, line: 1, column: 1 }, 'the file is empty, or has only comments and directives');
  }
  if (!report.hasErrors && sections.every(({ kind }) => kind !== 'probe')) {
    const at = { file, line: lines.findLast((line) => line.file === file)?.number ?? 1, column: 1 };
    report.error(at, 'the file has no probe', 'start one with "offset = …"');
  }
  const header = readFileHeader(keys, file, report);
  const { module, settings, groups, types } = header;
  const wordBits = module && report.attempt(() => options.wordBitsOf(module), module.at);
  const { ranges, ...code } = assembleCode(sections, { ...settings, wordBits: wordBits ?? 64 }, header.data, report);
  const probes = sections.flatMap((section, index) => {
    const probe = section.kind === 'probe' ? readProbeHeader(section, header, report) : undefined;
    return probe ? [{ ...probe, handler: ranges[index] }] : [];
  });
  if (!module || !wordBits) return undefined;
  // A variable that a format shows as floating-point may have to be computed, which takes microcode.
  const mayCompute = code.expressions.length > 0 && probes.some(({ format }) => hasFloatField(format));
  const program = {
    module,
    settings,
    groups,
    types,
    probes,
    ...(mayCompute && { data: { ...DATA_DEFAULTS, declarations: [], texts: [] } }),
    ...code,
  };
  checkAgreement(
    program,
    sections.filter((section) => section.kind === 'probe'),
    wordBits,
    report,
  );
  return program;
}

/** Assembles a probe file. Throws a UserError only if it cannot be read as text, or a `-D` is malformed. */
export function assemble(file: string, options: AssembleOptions): Assembly {
  const report = new Diagnostics({ limit: MAX_ERRORS, abandonsAtLimit: true });
  try {
    const program = programOf(file, options, report);
    return { ...(program && { program }), diagnostics: inReadingOrder(report.all) };
  } catch (error) {
    if (!(error instanceof Abandoned)) throw error;
    return { diagnostics: inReadingOrder(report.all) };
  }
}
