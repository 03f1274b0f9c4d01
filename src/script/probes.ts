// What a script's run asks of the engine that serves the units of its modules.
import { DataArea } from '../engine/data-area';
import { RunOptions } from '../engine/engine';
import { PlaceReport } from '../engine/report';
import { Plan } from '../plan/plan';
import { Origin } from '../record/record';
import { Settle, Sink } from '../sinks/sink';
import { HeldCommand, Started } from './command';

export type ScriptTarget = { readonly command: HeldCommand } | { readonly pid: number };

export interface ProbesRequest {
  /** With the engine's exclusions applied. */
  readonly plans: readonly Plan[];
  readonly area: DataArea;
  /** It limits only the units of user modules. */
  readonly target?: ScriptTarget;
  readonly options: RunOptions;
  readonly sink: Sink;
  originsOf(plan: Plan): Origin[];
  notify(message: string): void;
}

export interface Probes {
  readonly settle: Settle;
  /** Does all that it can without letting a probe fire. Gives the command's process, if the engine has to make it. */
  prepare(): Promise<Started | undefined>;
  start(): Promise<void>;
  /** Hands every record made so far to the sink. */
  catchUp(): Promise<void>;
  /** When it is done, no handler runs or will run, and the sink has every record. */
  stop(): Promise<void>;
  /** By plan and place, once the sink is flushed. */
  reports(): PlaceReport[][];
  close(): Promise<void>;
}
