// What a tool is, and the table of them. docs/internals/tools.md says how to add one.
import type { ToolName } from '../../output/answer/answer';
import type { Modules } from './modules';
import type { ToolLine, ToolSyntax } from './options';

export interface ToolScript {
  /** What was asked. */
  readonly title: string;
  /** The texts for the `{{names}}` in tools/TOOL.stp. A line with a name that has no text is left out. */
  readonly fields: Readonly<Record<string, string | undefined>>;
  /** It changes the target. */
  readonly isGuru?: boolean;
}

export interface Tool extends ToolSyntax {
  /** Each report replaces the one before, where those of other tools add up. */
  readonly reportsState?: boolean;
  script(line: ToolLine, modules: Modules): ToolScript;
}

export const TOOLS: Partial<Record<ToolName, () => Promise<Tool>>> = {
  count: async () => (await import('./count.js')).COUNT,
  latency: async () => (await import('./latency.js')).LATENCY,
};
