// What a script's run asks of the engine that serves the units of its modules.
import { UserError } from '../base/errors';
import { DataArea } from '../engine/data-area';
import { RunOptions, ScopedTarget } from '../engine/engine';
import { PlaceReport } from '../engine/report';
import { Plan } from '../plan/plan';
import { Origin } from '../record/record';
import { listed } from '../resolve/problem';
import { Settle, Sink } from '../sinks/sink';
import { HeldCommand, Started } from './command';

export type ScriptTarget = { readonly command: HeldCommand } | Extract<ScopedTarget, { pid: number }>;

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

/** A refused place among others is a warning at the end, but a run with no other would wait in vain. */
export function demandSomeProbe(plans: readonly Plan[]): void {
  const places = plans.flatMap((plan) => plan.places);
  if (places.some(({ refusal }) => !refusal)) return;
  const causes = places.map(({ location, refusal }) => `${location}: ${refusal?.status}: ${refusal?.cause}`);
  throw new UserError(`none of the script's probes can be applied: ${listed(causes)}`);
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
