// What a site's handler, and its records, can see of the thread.
import { remembered } from '../../base/collections';
import { effectsOf } from '../../plan/effects';
import { Plan, Site, runsCode } from '../../plan/plan';
import { reachable } from '../../plan/reach';
import { INSTRUCTIONS } from '../../program/instructions';
import { Operation } from '../../program/program';
import { LogField } from '../../record/record';
import { registerNumbered } from '../../x86/registers';

export interface Observed {
  /** The registers that it reads, by their 64-bit names. */
  readonly registers: ReadonlySet<string>;
  /** Its records have the instruction pointer. */
  readonly logsAddress: boolean;
  readonly readsMemory: boolean;
  readonly writesMemory: boolean;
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

function observedBy(code: readonly Operation[], fields: readonly LogField[]): Observed {
  const named = code.filter(({ op }) => INSTRUCTIONS[op].operand === 'register');
  const effects = code.map(effectsOf);
  return {
    registers: new Set(named.flatMap(({ operand }) => registerNumbered(Number(operand))?.container ?? [])),
    logsAddress: fields.includes('CSEIP'),
    readsMemory: effects.some(({ mayFault }) => mayFault),
    writesMemory: effects.some(({ writesMemory }) => writesMemory),
    seesThread: code.some(seesThread),
  };
}

export type Observer = (site: Site) => Observed;

export function observerOf({ code }: Plan, fields: readonly LogField[]): Observer {
  const byStart = new Map<number, Observed>();
  const from = (start: number): Operation[] => reachable(code, [start]).map((index) => code[index]);
  return (site) =>
    runsCode(site) ? remembered(byStart, site.start, () => observedBy(from(site.start), fields)) : observedBy([], []);
}
