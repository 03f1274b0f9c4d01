// What a handler needs of the agent, which runs it inside the target.
import { remembered } from '../../base/collections';
import { RunOptions } from '../../engine/engine';
import { MicroField, MicroOp, isJump, microOpIn } from '../../plan/micro';
import { Plan, Site } from '../../plan/plan';
import { reachable } from '../../plan/reach';
import { runsCode } from '../../plan/roles';
import { DATA_BASE } from '../../program/data-layout';
import { INSTRUCTIONS } from '../../program/instructions';
import { Operation } from '../../program/program';
import { registerNumbered } from '../../x86/registers';
import { isGeneral } from '../register-layout';

export interface AgentNeeds {
  /** Why the agent cannot run it. */
  readonly obstacle?: string;
  /** It may fault, or ask something of the tracer. */
  readonly needsTracer: boolean;
  /** It may ask at every hit, which then costs as much as one at `int3`. */
  readonly asksOften?: boolean;
}

const ASKS_OFTEN = /^(Vfyrw|Seg2lin|PushUid|PushProcess|LogBacktrace)$/;
const ASKS_RARELY = /^(PushMem\d+|PopMem\d+|LogStr|LogMrf|Vfyr|Flush|Arm|Disarm|Return|SetErrno|ExitTo|Remove)$/;

function usesSpecialRegister({ op, operand }: Operation): boolean {
  const register = INSTRUCTIONS[op].operand === 'register' ? registerNumbered(Number(operand)) : undefined;
  return register !== undefined && !isGeneral(register);
}

/** An address in the data area is always written as a constant, or found with the lock held. */
function usesDataArea({ op, operand }: Operation): boolean {
  if (op !== 'Micro' || isJump(microOpIn(operand))) return false;
  const constant = Number(operand >> BigInt(MicroField.n));
  return microOpIn(operand) === MicroOp.Lock || (constant >= DATA_BASE && constant < 2 * DATA_BASE);
}

function obstacleIn(each: Operation): string | undefined {
  if (usesDataArea(each)) return 'its handler uses declared variables, whose lock no target may hold';
  return each.op.startsWith('Pop') && usesSpecialRegister(each)
    ? 'its handler writes a segment, x87 or SSE register'
    : undefined;
}

function mayAskOften(each: Operation): boolean {
  if (each.op === 'Micro') return microOpIn(each.operand) === MicroOp.Name;
  return ASKS_OFTEN.test(each.op) || usesSpecialRegister(each);
}

function mayAskRarely({ op, operand }: Operation): boolean {
  return op === 'Micro' ? microOpIn(operand) === MicroOp.Read : ASKS_RARELY.test(op);
}

function logsTracersFields({ fields }: RunOptions): boolean {
  return fields.includes('PROCNAME') || fields.includes('UID');
}

export function agentNeeds({ code, places }: Plan, options: RunOptions): (site: Site) => AgentNeeds {
  const byStart = new Map<number, AgentNeeds>();
  const ofCode = (start: number): AgentNeeds => {
    const operations = reachable(code, [start]).map((index) => code[index]);
    const asksOften = logsTracersFields(options) || operations.some(mayAskOften);
    return {
      obstacle: operations.map(obstacleIn).find(Boolean),
      needsTracer: asksOften || operations.some(mayAskRarely),
      asksOften,
    };
  };
  return (site) => {
    const own = runsCode(site) ? remembered(byStart, site.start, () => ofCode(site.start)) : { needsTracer: false };
    // `within` looks for a return address on a stack that may be gone, and the jump of a place that retires comes out.
    const { within, settings } = places[site.place];
    const mayRetire = settings.maxHits >= 0n || options.maxRate !== undefined;
    return within !== undefined || mayRetire ? { ...own, needsTracer: true } : own;
  };
}
