// The fast form: handlers compiled to straight eBPF, many to a program.
import { InstructionName } from '../../program/instructions';
import { Assembly, R0 } from '../asm/assembly';
import { Body, SITE } from '../hooks/body';
import { Target } from '../machine';
import { State } from '../scratch';
import { contextRead } from '../semantics/context';
import { SLOT_MASK } from '../semantics/ring';
import { SiteRow } from '../sites';
import { Compiler, NotStatic } from './compiler';
import { FAST_MEANINGS } from './meanings';
import { Shape } from './shapes';

export interface CompiledHandler {
  readonly shape: Shape;
  readonly compiler: Compiler;
  readonly context: readonly string[];
  readonly needsScratch: boolean;
  /** About how many instructions the verifier will read. */
  readonly weight: number;
}

/** Jumps reach 32,767 instructions, and the kernel inserts some of its own, each time copying the whole program. */
export const MAX_PROGRAM_WEIGHT = 12_000;
const MAX_HANDLER_WEIGHT = 6_000;
/** The verifier goes through a routine again at each call. */
const CALL_WEIGHT = 100;
const CONTEXT_WEIGHT = 20;
const SELECTION_WEIGHT = 4;

const WITHOUT_SCRATCH: ReadonlySet<InstructionName> = new Set(['Nop', 'IncLvN', 'DecLvN', 'IncGvN', 'DecGvN', 'Abort']);

export function compileHandler(target: Target, shape: Shape): CompiledHandler | undefined {
  const compiler = new Compiler(target, shape);
  const { items } = compiler.asm;
  const context = contextRead(target.plan, shape.code);
  let weight = SELECTION_WEIGHT + context.length * CONTEXT_WEIGHT;
  try {
    for (const pc of compiler.arrivals()) {
      const { op, operand } = shape.code[pc];
      const meaning = FAST_MEANINGS[op];
      if (!meaning) return undefined;
      const emitted = items.length;
      meaning(compiler, Number(operand));
      if (compiler.asm.runsOn) compiler.goTo(pc + 1);
      for (const item of items.slice(emitted)) if (typeof item === 'object') weight += item.routine ? CALL_WEIGHT : 1;
      if (weight + compiler.mustClear.size > MAX_HANDLER_WEIGHT) return undefined;
    }
  } catch (error) {
    if (error instanceof NotStatic) return undefined;
    throw error;
  }
  const needsScratch = shape.code.some(({ op }) => !WITHOUT_SCRATCH.has(op));
  return { shape, compiler, context, needsScratch, weight: weight + compiler.mustClear.size };
}

function prepareStack(asm: Assembly, compiler: Compiler): void {
  for (const slot of compiler.mustClear) asm.store(compiler.memoryOf(slot), 0);
  if (compiler.clean === SLOT_MASK) return;
  // The interpreter may be the next to use this memory.
  asm.set(R0, State.clean, '&=', compiler.clean);
  asm.store(State.clean, R0);
}

export function fastBody(handlers: readonly CompiledHandler[]): Body {
  return {
    needsScratch: handlers.some((handler) => handler.needsScratch),
    mayTrace: false,
    emit: (asm, fill) => {
      asm.load(R0, SiteRow.shape(SITE));
      asm.select(R0, new Map(handlers.map((handler) => [handler.shape.id, handler])), ({ compiler, context }) => {
        fill(context);
        prepareStack(asm, compiler);
        asm.append(compiler.asm);
      });
    },
  };
}
