// What a tool is, and the table of them. docs/internals/tools.md says how to add one.
import type { BoundProgram } from '../../model/program/binding';
import type { ScriptRequest } from '../../lang/stap/build';
import type { Compiled } from '../../lang/stap/compile';
import type { Answer, Losses, ToolName } from '../../output/answer/answer';
import type { Settle, Sink } from '../../output/sinks/sink';
import type { RunOptions } from '../../engine/engine';
import type { OutputFile } from '../stap/output-file';
import type { Modules } from './modules';
import type { ToolLine, ToolSyntax } from './options';

export interface ToolScript {
  /** What was asked. */
  readonly title: string;
  /** The texts for the `{{names}}` in tools/TOOL.stp. A line with a name that has no text is left out. */
  readonly fields: Readonly<Record<string, string | undefined>>;
  /** A paragraph that has one of these fields is written once for each set of them. */
  readonly repeats?: readonly ToolScript['fields'][];
  /** It changes the target. */
  readonly isGuru?: boolean;
}

/** Takes what a tool's script prints, and shows it. */
export interface Collector extends OutputFile {
  /** For one that reads some records itself: what it needs of the engine, and the sink that goes before the printer. */
  readonly options?: Partial<RunOptions>;
  sinkBefore?(printer: Sink, settle: Settle, stop: () => void): Sink;
  /** The next report is the last, and waits for `finish`. */
  expectEnd(): void;
  finish(losses: Losses, caveats: readonly string[]): void;
}

export interface Tool extends ToolSyntax {
  /** Each report replaces the one before, where those of other tools add up. */
  readonly reportsState?: boolean;
  /** A command waits for room in the ring, and so loses no record. */
  readonly waitsForRing?: boolean;
  /** With no target, its script is then inserted for the time of the run. */
  readonly needsProcessEngine?: boolean;
  script(line: ToolLine, modules: Modules): ToolScript;
  /** Throws a UserError if the options do not suit the places that the script has found. */
  checkPlaces?(line: ToolLine, script: BoundProgram, request: ScriptRequest): void;
  /** Takes the place of `Reports`. The script is then compiled to make short records. */
  collect?(line: ToolLine, blank: Answer, compiled: Compiled): Promise<Collector>;
}

export const TOOLS: Record<ToolName, () => Promise<Tool>> = {
  trace: async () => (await import('./trace.js')).TRACE,
  calls: async () => (await import('./calls.js')).CALLS,
  count: async () => (await import('./count.js')).COUNT,
  inject: async () => (await import('./inject.js')).INJECT,
  latency: async () => (await import('./latency.js')).LATENCY,
  leaks: async () => (await import('./leaks.js')).LEAKS,
  profile: async () => (await import('./profile.js')).PROFILE,
};
