// The command line of `dprobes TOOL`.
import { UsageError } from '../../support/base/errors';
import { LOCATION_RANGES } from '../../model/program/operands';
import { ToolName } from '../../output/answer/answer';
import { FORMATS, FormatName } from '../../output/answer/formats/format';
import { OptionTable, Values, checkRepeats, operandsOf, scan, splitAtCommand, valuesOf } from '../option-parser';
import { OPTIONS } from '../options';
import * as read from '../values';

export const TOOL_OPTIONS = {
  '--pid': OPTIONS['--pid'],
  '--name': OPTIONS['--name'],
  '--sym': OPTIONS['--sym'],
  '--source': OPTIONS['--source'],
  '--engine': OPTIONS['--engine'],
  '--fast-returns': OPTIONS['--fast-returns'],
  '--for': OPTIONS['--for'],
  '--outfile': OPTIONS['--outfile'],
  '--help': { short: 'h' },
  '--show': {},
  '--interval': { takes: 'one', read: read.duration },
  '--if': { takes: 'one', read: read.text },
  '--format': { takes: 'one', read: read.keyword([...(Object.keys(FORMATS) as FormatName[]), 'trace' as const]) },
  '--by': { takes: 'one', read: read.text },
  '--slower-than': { takes: 'one', read: read.nanoseconds },
  '--frequency': { takes: 'one', read: read.numberUpTo(Number(LOCATION_RANGES.hertz[1])) },
  '--return': { takes: 'one', read: read.returnValue },
  '--errno': { takes: 'one', read: read.errno },
  '--delay': { takes: 'one', read: read.delay },
  '--every': { takes: 'one', read: read.numberUpTo(Number.MAX_SAFE_INTEGER) },
  '--within': { takes: 'one', read: read.text },
  '--comm': OPTIONS['--comm'],
  '--unit': OPTIONS['--unit'],
  '--cgroup': OPTIONS['--cgroup'],
} as const satisfies OptionTable;

export const REPORT_OPTIONS = {
  '--format': { takes: 'one', read: read.keyword(Object.keys(FORMATS) as FormatName[]) },
  '--outfile': TOOL_OPTIONS['--outfile'],
  '--sym': TOOL_OPTIONS['--sym'],
  '--help': TOOL_OPTIONS['--help'],
} as const satisfies OptionTable;

export type OptionName = keyof typeof TOOL_OPTIONS;

export const EVERY_TOOL: readonly OptionName[] = [
  ...(['--pid', '--name', '--for', '--interval', '--if', '--format', '--outfile', '--show'] as const),
  ...(['--sym', '--source', '--engine', '--fast-returns', '--help'] as const),
];

export interface ToolSyntax {
  /** What the tool's operand is called, if it takes one. */
  readonly operand?: string;
  /** It takes any number of operands, from one up. */
  readonly takesSeveral?: boolean;
  /** Its options besides EVERY_TOOL. */
  readonly accepts: readonly OptionName[];
}

export interface ToolLine {
  readonly tool: ToolName;
  readonly operands: readonly string[];
  readonly options: Values<typeof TOOL_OPTIONS>;
  /** What followed `--`. */
  readonly command?: readonly string[];
}

function checkOperands({ tool, operands }: ToolLine, { operand, takesSeveral }: ToolSyntax): void {
  if (operand && !operands[0]?.trim())
    throw new UsageError(`${tool} needs a ${operand}, as in "dprobes ${tool} main -- ./app"`);
  const stray = takesSeveral ? undefined : operands.at(operand ? 1 : 0);
  if (stray !== undefined) throw new UsageError(`unexpected "${stray}"; a command to probe goes after "--"`);
}

function checkTarget({ tool, options, command }: ToolLine): void {
  if (command?.length === 0) throw new UsageError('"--" needs a command after it');
  if (command && options['--pid']) throw new UsageError('give either "-- COMMAND" or --pid, not both');
  if (!command && !options['--pid'] && !options['--name'])
    throw new UsageError(`${tool} needs a target: "-- COMMAND", --pid N, or as root --name MODULE`);
}

export function parseToolLine(tool: ToolName, argv: readonly string[], syntax: ToolSyntax): ToolLine {
  const { words, command } = splitAtCommand(argv);
  const tokens = scan(words, { options: TOOL_OPTIONS, dialect: 'tool' });
  const accepted: readonly string[] = [...EVERY_TOOL, ...syntax.accepts];
  for (const token of tokens) {
    if (token.name && !accepted.includes(token.name)) throw new UsageError(`${token.name} does not go with ${tool}`);
    checkRepeats(token, tokens);
  }
  const line = { tool, operands: operandsOf(tokens), options: valuesOf(TOOL_OPTIONS, tokens), command };
  if (line.options['--help']) return line;
  checkOperands(line, syntax);
  checkTarget(line);
  return line;
}
