// The tools' help, which the shell completions read too. `tsc` asks for a row for each tool and each option.
import { TOOL_NAMES, ToolName } from '../../output/answer/answer';
import type { OptionTable } from '../option-parser';
import { ExitStatus, print } from '../output';
import { EVERY_TOOL, OptionName, TOOL_OPTIONS, ToolSyntax } from './options';
import { TOOLS } from './tool';

const ABOUT_TOOLS: Record<ToolName, { about: string; example: string }> = {
  trace: { about: 'one line for each hit, with its values', example: "'serve r->size who=r->name:string' -- ./cache" },
  count: { about: 'how often, and from where', example: "serve --by 'r->name' -- ./cache" },
  latency: { about: 'how long calls take: a histogram, p50, p99 and the maximum', example: 'serve --slower-than 10ms -- ./cache' },
  calls: { about: 'a call tree with times, and totals by function', example: "'[gs]et' -- ./cache 10" },
  profile: { about: 'where the CPU time goes, by stack', example: '-o cpu.html -- ./cache 1000000' },
  leaks: { about: 'the bytes that were not freed, by stack', example: '-- ./cache' },
  inject: { about: 'what happens when a function fails, or is slow', example: 'compact --delay 100ms -- ./cache' },
};

/** The name of the option's value, and what the option does. */
const ABOUT_OPTIONS: Record<OptionName, readonly [string, string]> = {
  '--pid': ['N', 'probe this process and its descendants'],
  '--name': ['MODULE', 'the program, library or "kernel"; with no command or --pid, everywhere, as root'],
  '--for': ['TIME', 'end after this long, such as 30s; else with the target, or at Ctrl-C'],
  '--interval': ['TIME', 'report this often'],
  '--if': ['EXPR', 'only the hits at which this is true'],
  '--format': ['NAME', 'text, json, folded, pprof, chrome or html; by default as the file of -o ends'],
  '--outfile': ['FILE', 'write the answer there'],
  '--show': ['', "print the tool's script, and run nothing"],
  '--sym': ['FILE', 'take symbols from a debug file, nm output or System.map'],
  '--source': ['DIR', 'look for source files here'],
  '--engine': ['NAME', 'kernel or process, in place of the best that may run'],
  '--fast-returns': ['', "catch returns with the kernel's trampoline, which exceptions can die of"],
  '--help': ['', 'this help'],
  '--by': ['EXPR', 'a row for each value, or with "stack" for each stack'],
  '--slower-than': ['TIME', 'list the calls that take longer, such as 10ms, with their arguments'],
  '--frequency': ['N', 'samples for each second of CPU time; by default 99'],
};

const NAME_COLUMNS = 27;

const rowOf = (name: string, about: string): string => `${`  ${name} `.padEnd(NAME_COLUMNS)}${about}`;

function operandsOf({ operand, takesSeveral }: ToolSyntax): string {
  return operand ? ` ${operand}${takesSeveral ? '...' : ''}` : '';
}

function optionRow(name: OptionName): string {
  const { short }: OptionTable[string] = TOOL_OPTIONS[name];
  const [value, about] = ABOUT_OPTIONS[name];
  return rowOf(`${short ? `-${short},` : '   '} ${name} ${value}`, about);
}

function helpOf(name: ToolName, syntax: ToolSyntax): string {
  const { about, example } = ABOUT_TOOLS[name];
  return [
    `Usage: dprobes ${name}${operandsOf(syntax)} [OPTION...] {-- COMMAND [ARG...] | --pid N | --name MODULE}`,
    `Show ${about}.`,
    '',
    ...[...syntax.accepts, ...EVERY_TOOL].map(optionRow),
    '',
    `Example: dprobes ${name} ${example}`,
    'See dprobes(8).',
  ].join('\n');
}

/** What may be the first word of a command line. */
export interface Subcommand {
  readonly name: string;
  readonly operands: string;
  readonly about: string;
  readonly options: OptionTable;
  readonly help: string;
}

export async function subcommands(): Promise<Subcommand[]> {
  const described = TOOL_NAMES.map(async (name) => {
    const syntax = await TOOLS[name]?.();
    if (!syntax) return [];
    const options = Object.fromEntries([...syntax.accepts, ...EVERY_TOOL].map((each) => [each, TOOL_OPTIONS[each]]));
    return { name, operands: operandsOf(syntax), about: ABOUT_TOOLS[name].about, options, help: helpOf(name, syntax) };
  });
  return (await Promise.all(described)).flat();
}

export async function listOfTools(): Promise<string> {
  const rows = (await subcommands()).map(({ name, operands, about }) => rowOf(name + operands, about));
  return ['Tools, for a command, --pid N or as root --name MODULE; "dprobes TOOL --help" has the options', ...rows].join('\n');
}

export function help(name: ToolName, syntax: ToolSyntax): number {
  print(helpOf(name, syntax));
  return ExitStatus.Done;
}
