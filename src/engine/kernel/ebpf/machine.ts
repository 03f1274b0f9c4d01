// The interface against which each instruction's meaning is written, once for the interpreter and compiled code alike.
import { InstructionName } from '../../../model/program/instructions';
import { Assembly, Reg, Source } from './asm/assembly';
import { HandlerRequest } from './handlers';
import { PrivateMaps } from './maps';
import { Recorder } from './recorder/slots';
import { ScratchLayout } from './scratch';

/** All that is fixed while a program is emitted. */
export interface Target extends HandlerRequest {
  readonly privateMaps: PrivateMaps;
  readonly recorder?: Recorder;
  readonly wordSize: 4 | 8;
  readonly uses: ReadonlySet<InstructionName>;
  /** How many words the plan's entries keep for its returns. */
  readonly savedWords: number;
  /** The plan has `sharedReturn`, `escape` or `interposable` sites. */
  readonly followsTailCalls: boolean;
  /** It has a tail call whose target is known only at run time. */
  readonly hasEscapes: boolean;
  readonly scratch: ScratchLayout;
  /** The names of the values that prologues put in `Area.context`, in its order. */
  readonly context: readonly string[];
  /** The program may sleep, and so can fault pages in. */
  readonly sleepable: boolean;
  /** Another thread may take the program's CPU. */
  readonly preemptible: boolean;
  /** This code holds the data area's lock, so it may sleep only through micro/sleeping.ts. */
  readonly locked?: boolean;
}

/** The part of a Target that the gate reads. */
export type GateTarget = Pick<Target, 'scope' | 'filter' | 'privateMaps'> & {
  readonly maps: { readonly status: number };
};

/** How a run ends. `Overrun` is the default, since a run that overruns is cut off before it can set an ending. */
export const Ending = { Overrun: 0, Abort: 1, Exit: 2, Remove: 3, Fault: 4, Missed: 5 } as const;
export type Ending = (typeof Ending)[keyof typeof Ending];

/** Its methods preserve R0 to R3 and R7 to R9. Only `raise` and `end` may be called under a condition. */
export interface Machine {
  readonly asm: Assembly;
  readonly target: Target;
  /** Loads the instruction's operand, which is in R9, so call it before any other use of R9. */
  operand(dst: Reg): void;
  pop(dst: Reg): void;
  peek(dst: Reg): void;
  /** Truncates the value to the machine's word. */
  push(value: Source): void;
  /** These two do not fall through. */
  raise(code: number, parm1: Source, parm2: Source): void;
  end(ending: Ending): void;
}

/** `register` is the operand of an instruction that names one. */
export type Meanings<M = Machine> = Partial<Record<InstructionName, (machine: M, register: number) => void>>;
