// What a site's handler, and its records, can see of the thread.
import { remembered } from '../../../support/base/collections';
import { WordBits } from '../../../support/base/words';
import { effectsOf } from '../../../model/plan/effects';
import { Plan, Site, runsCode } from '../../../model/plan/plan';
import { reachable } from '../../../model/plan/reach';
import { INSTRUCTIONS } from '../../../model/program/instructions';
import { Operation } from '../../../model/program/program';
import { LogField } from '../../../output/record/record';
import { registerNumbered } from '../../../arch/x86/registers';

export interface Observed {
  /** The registers that it reads, by their 64-bit names. */
  readonly registers: ReadonlySet<string>;
  /** Its records have the instruction pointer. */
  readonly logsAddress: boolean;
  readonly readsMemory: boolean;
  readonly writesMemory: boolean;
  /** It may use the stack pointer to reach the word on top of the stack. */
  readonly reachesStackTop: boolean;
  /**
   * It unwinds the stack, stops the thread or reads its task, and so sees the real registers, which cannot be adjusted.
   */
  readonly seesThread: boolean;
}

function seesThread(operation: Operation): boolean {
  const { unwindsStack, stopsTarget } = effectsOf(operation);
  const { need } = INSTRUCTIONS[operation.op];
  return unwindsStack || stopsTarget || need === 'backtrace' || need === 'task';
}

function registerOf({ op, operand }: Operation): string | undefined {
  return INSTRUCTIONS[op].operand === 'register' ? registerNumbered(Number(operand))?.container : undefined;
}

/** Whether these instructions, which follow a push of the stack pointer, use it only to load an argument. */
function loadsStackArgument([offset, add, load]: readonly (Operation | undefined)[], wordBits: WordBits): boolean {
  if (offset?.op !== 'Push' || add?.op !== 'Add' || !load?.op.startsWith('PushMem')) return false;
  return BigInt.asIntN(wordBits, offset.operand) >= wordBits / 8;
}

function observedBy(code: readonly Operation[], fields: readonly LogField[], wordBits: WordBits): Observed {
  const effects = code.map(effectsOf);
  const readsMemory = effects.some(({ mayFault }) => mayFault);
  const writesMemory = effects.some(({ writesMemory }) => writesMemory);
  const keepsStackPointer = (operation: Operation, index: number): boolean =>
    registerOf(operation) === 'rsp' && !loadsStackArgument(code.slice(index + 1, index + 4), wordBits);
  return {
    registers: new Set(code.flatMap((operation) => registerOf(operation) ?? [])),
    logsAddress: fields.includes('CSEIP'),
    readsMemory,
    writesMemory,
    reachesStackTop: (readsMemory || writesMemory) && code.some(keepsStackPointer),
    seesThread: code.some(seesThread),
  };
}

export type Observer = (site: Site) => Observed;

export function observerOf({ code, module: { wordBits } }: Plan, fields: readonly LogField[]): Observer {
  const byStart = new Map<number, Observed>();
  const from = (start: number): Operation[] => reachable(code, [start]).map((index) => code[index]);
  const nothing = observedBy([], [], wordBits);
  return (site) => {
    if (!runsCode(site)) return nothing;
    return remembered(byStart, site.start, () => observedBy(from(site.start), fields, wordBits));
  };
}
