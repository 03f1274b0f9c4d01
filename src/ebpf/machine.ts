// What the meaning of an instruction is written against, so that it is written once for the interpreter and compiled code.
import { InstructionName } from '../program/instructions';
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
  /** The plan has `sharedReturn` or `escape` sites. */
  readonly followsTailCalls: boolean;
  readonly scratch: ScratchLayout;
  /** The names of the values that prologues put in `Area.context`, in its order. */
  readonly context: readonly string[];
  /** It may wait for a page that is not resident. */
  readonly sleepable: boolean;
  /** Another thread may take its CPU. */
  readonly preemptible: boolean;
  /** This code runs with the data area's lock, so it must not wait for a page after all. */
  readonly locked?: boolean;
}

/** The part of a Target that the gate reads. */
export type GateTarget = Pick<Target, 'scope' | 'filter' | 'privateMaps'> & {
  readonly maps: { readonly status: number };
};

/** How a run ends. `Overrun` is 0, since nothing ends a run that overruns. */
export const Ending = { Overrun: 0, Abort: 1, Exit: 2, Remove: 3, Fault: 4, Missed: 5 } as const;
export type Ending = (typeof Ending)[keyof typeof Ending];

/** Its methods keep R0 to R3 and R7 to R9. Only `raise` and `end` may be called under a condition. */
export interface Machine {
  readonly asm: Assembly;
  readonly target: Target;
  /** Must come before any use of R9. */
  operand(dst: Reg): void;
  pop(dst: Reg): void;
  peek(dst: Reg): void;
  /** Cuts the value to the word. */
  push(value: Source): void;
  /** These two leave the instruction. */
  raise(code: number, parm1: Source, parm2: Source): void;
  end(ending: Ending): void;
}

/** `register` is the operand of an instruction that names one. */
export type Meanings<M = Machine> = Partial<Record<InstructionName, (machine: M, register: number) => void>>;
