// Checks that a program's instructions and its keys agree, once both are known.
import { Diagnostics } from '../program/diagnostic';
import { INSTRUCTIONS } from '../program/instructions';
import { Program } from '../program/program';
import { ADD_RING, NO_RING } from './file-header';
import { formatMisfit } from './format';
import { ProbeSection } from './sections';

function checkInstructions({ code, module, settings, probes }: Program, report: Diagnostics): void {
  for (const { op, operand, at } of code) {
    const { syntax, need, operand: kind } = INSTRUCTIONS[op];
    if (op === 'Flush' && settings.ring === 0) report.error(at, NO_RING, ADD_RING);
    if (need === 'injectFault' && module.type !== 'user') report.error(at, `"${syntax}" needs modtype = user`);
    const named = kind === 'watchpoint' ? probes.at(Number(operand)) : undefined;
    if (named && named.location.kind !== 'dynamicWatchpoint') {
      const hint = 'give it offset = dynamic:4 and watchpoint = w';
      report.error(at, `the probe "${named.label}" is not a dynamic watchpoint`, hint);
    }
  }
}

/** `sections` has one entry for each probe of the source. */
export function checkAgreement(program: Program, sections: readonly ProbeSection[], report: Diagnostics): void {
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
    const misfit = format !== undefined && formatMisfit(format, code, handler);
    const written = sections[index].settings.find(({ key }) => key === 'format');
    if (misfit && written) report.warning(written.value.at, misfit, '"log n" logs n words, the top one first');
  });
}
