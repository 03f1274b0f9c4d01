// The tools' help, which the shell completions read too. `tsc` asks for a row for each tool and each option.
import { TOOL_NAMES, ToolName } from '../../output/answer/answer';
import { FORMATS } from '../../output/answer/formats/format';
import type { OptionTable } from '../option-parser';
import { ExitStatus, print } from '../output';
import { EVERY_TOOL, OptionName, REPORT_OPTIONS, TOOL_OPTIONS } from './options';
import { TOOLS } from './tool';

type SubcommandName = ToolName | 'report';

const ABOUT_TOOLS: Record<SubcommandName, { about: string; example: string }> = {
  trace: { about: 'one line for each hit, with its values', example: "'serve r->size who=r->name:string' -- ./cache" },
  count: { about: 'how often, and from where', example: "serve --by 'r->name' -- ./cache" },
  latency: {
    about: 'how long calls take: a histogram, p50, p99 and the maximum',
    example: 'serve --slower-than 10ms -- ./cache',
  },
  calls: { about: 'a call tree with times, and totals by function', example: "'*' -o cache.trace -- ./cache" },
  profile: { about: 'where the CPU time goes, by stack', example: '-o cpu.html -- ./cache 1000000' },
  leaks: { about: 'the bytes that were not freed, by stack', example: '-- ./cache' },
  inject: { about: 'what happens when a function fails, or is slow', example: 'compact --delay 100ms -- ./cache' },
  report: {
    about: 'the sum of logs, bundles and earlier answers, in any format',
    example: 'web1.json web2.json -o all.html',
  },
};

/** The name of the option's value, and what the option does. */
const ABOUT_OPTIONS: Record<OptionName, readonly [string, string]> = {
  '--pid': ['N', 'probe this process and its descendants'],
  '--name': ['MODULE', 'the program, library or "kernel"; with no command or --pid, everywhere, as root'],
  '--for': ['TIME', 'end after this long, such as 30s; else with the target, or at Ctrl-C'],
  '--interval': ['TIME', 'report this often'],
  '--if': ['EXPR', 'only the hits at which this is true'],
  '--format': ['NAME', `${Object.keys(FORMATS).join(', ')}; by default as the file of -o ends`],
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
  '--return': ['VALUE', 'skip the function, and give an integer, NULL, true, false or an errno such as -EIO'],
  '--errno': ['NAME', 'with --return: set errno too'],
  '--delay': ['TIME', 'hold the calling thread this long, such as 100ms'],
  '--every': ['N', 'change only each Nth call'],
  '--within': ['FUNC', 'only the calls that this function leads to'],
  '--comm': ['GLOB', 'with no command or --pid: only in processes of this name'],
  '--unit': ['NAME', 'with no command or --pid: only in this systemd unit'],
  '--cgroup': ['PATH', 'with no command or --pid: only in this control group and those under it'],
};

const NAME_COLUMNS = 27;

const rowOf = (name: string, about: string): string => `${`  ${name} `.padEnd(NAME_COLUMNS)}${about}`;

function optionRow(name: OptionName, tool: SubcommandName): string {
  const { short }: OptionTable[string] = TOOL_OPTIONS[name];
  const [value, usual] = ABOUT_OPTIONS[name];
  const about = name === '--format' && tool === 'calls' ? usual.replace(';', ', trace;') : usual;
  return rowOf(`${short ? `-${short},` : '   '} ${name} ${value}`, about);
}

/** What may be the first word of a command line. */
interface Subcommand {
  readonly name: SubcommandName;
  /** With its operands. */
  readonly synopsis: string;
  readonly about: string;
  readonly options: OptionTable;
  readonly hasTarget: boolean;
}

async function subcommand(name: SubcommandName): Promise<Subcommand> {
  const { about } = ABOUT_TOOLS[name];
  if (name === 'report') return { name, synopsis: 'report FILE...', about, options: REPORT_OPTIONS, hasTarget: false };
  const { operand, takesSeveral, accepts } = await TOOLS[name]();
  const synopsis = operand ? `${name} ${operand}${takesSeveral ? '...' : ''}` : name;
  const options = Object.fromEntries([...accepts, ...EVERY_TOOL].map((each) => [each, TOOL_OPTIONS[each]]));
  return { name, synopsis, about, options, hasTarget: true };
}

export const subcommands = (): Promise<Subcommand[]> => Promise.all([...TOOL_NAMES, 'report' as const].map(subcommand));

export function helpOf({ name, synopsis, about, options, hasTarget }: Subcommand): string {
  return [
    `Usage: dprobes ${synopsis} [OPTION...]${hasTarget ? ' {-- COMMAND [ARG...] | --pid N | --name MODULE}' : ''}`,
    `Show ${about}.`,
    '',
    ...(Object.keys(options) as OptionName[]).map((option) => optionRow(option, name)),
    '',
    `Example: dprobes ${name} ${ABOUT_TOOLS[name].example}`,
    'See dprobes(8).',
  ].join('\n');
}

export async function listOfTools(): Promise<string> {
  const rows = (await subcommands()).map(({ synopsis, about }) => rowOf(synopsis, about));
  return ['Tools; "dprobes TOOL --help" has their options', ...rows].join('\n');
}

export async function help(name: SubcommandName): Promise<number> {
  print(helpOf(await subcommand(name)));
  return ExitStatus.Done;
}
