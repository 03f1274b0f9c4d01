// A plan as the native interpreter reads it: `Program` in native/vm/program.h.
import { WordBits } from '../../support/base/words';
import { constantTable } from '../../model/plan/constants';
import { Plan, machineBits } from '../../model/plan/plan';
import { SITE_ROLES } from '../../model/program/binding';
import { layOutData } from '../../model/program/data-layout';
import { INSTRUCTIONS } from '../../model/program/instructions';
import { MAX_STEPS } from '../../model/program/machine';
import { Operation } from '../../model/program/program';
import { registerNumbered } from '../../arch/x86/registers';
import { ImageWriter } from './image';
import { registerOperand } from '../../arch/x86/register-layout';

function operandOf({ op, operand }: Operation, wordBits: WordBits): bigint | number {
  const register = INSTRUCTIONS[op].operand === 'register' ? registerNumbered(Number(operand)) : undefined;
  return register ? registerOperand(register, wordBits) : operand;
}

export function programImage({ module, settings, code, places, sites, data }: Plan, maxRate = 0): Buffer {
  const wordBits = machineBits(module);
  const name = Buffer.from(module.name);
  const constants = constantTable(places);
  const image = new ImageWriter()
    .words(wordBits, module.wordBits / 8, settings.id, settings.vars, settings.gvars, settings.jmpMax, settings.logMax)
    .words(settings.exLogMax, settings.autoStackTrace, data?.stepMax ?? MAX_STEPS, maxRate)
    .words(...(data ? [layOutData(data.shape).size, data.workSize, data.span, data.shape.lockWait] : [0, 0, 0, 0]))
    .words(code.length, places.length, sites.length, constants.bytes.length, name.length);
  for (const each of code) image.words(INSTRUCTIONS[each.op].opcode, operandOf(each, wordBits));
  const watchLengths = new Map(
    sites.flatMap(({ place, trigger }) => (trigger.kind === 'dynamicWatchpoint' ? [[place, trigger.length]] : [])),
  );
  for (const [index, { address, within, goroutine, settings: probe }] of places.entries()) {
    image.words(address, probe.major, probe.minor, probe.ignore, probe.maxHits, probe.exceptionMask, probe.heapSize);
    image.words(probe.every, probe.inRing, probe.abortsOnFault, within !== undefined, watchLengths.get(index) ?? 0);
    image.words(goroutine !== undefined, goroutine?.idAt ?? 0);
    image.words(constants.lists[index]);
  }
  for (const { place, role, start, locks = 0 } of sites) image.words(place, SITE_ROLES.indexOf(role), start, locks);
  return image.raw(constants.bytes).raw(name).finish();
}
