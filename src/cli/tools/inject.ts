import { UsageError, UserError } from '../../support/base/errors';
import { scriptPlace, scriptString } from '../../lang/perf/to-script';
import { splitWithin } from '../../lang/stap/points/within';
import { timeText } from '../../output/answer/formats/figures';
import { notify } from '../output';
import { conditionOf, entryPointOf, titleOf } from './fields';
import type { Modules } from './modules';
import type { ToolLine } from './options';
import { checkResultFits } from './result-range';
import type { Tool } from './tool';

const FILTERS = ['--comm', '--unit', '--cgroup'] as const;

function checkRequest({ operands, options, command }: ToolLine, { isKernel }: Modules): void {
  const { '--return': value, '--errno': errno, '--delay': delay, '--engine': engine } = options;
  if (errno !== undefined && value === undefined)
    throw new UsageError('--errno needs --return, as in "--return -1 --errno EIO"');
  if (value === undefined && delay === undefined)
    throw new UsageError('inject needs --return VALUE or --delay TIME, or both');
  if (/%return\s*$/.test(operands[0])) throw new UsageError('inject acts at the entry; leave out "%return"');
  const filter = FILTERS.find((each) => options[each] !== undefined);
  if (filter && (command || options['--pid'])) throw new UsageError(`${filter} does not go with a command or --pid`);
  if (isKernel) {
    throw new UserError(
      'inject cannot change the kernel: a probe there may not sleep, and few of its functions are safe to skip; ' +
        "inject into the C library's function for the system call, or use the kernel's own fail_function",
    );
  }
  if (engine === 'kernel')
    throw new UserError('eBPF can neither make a function return nor hold a thread; leave out --engine kernel');
}

/** The function with its file if that is not the probed one, so that the script needs no target to find it. */
function scopeOf(within: string, point: string, modules: Modules): string {
  if (splitWithin(within).module !== undefined) return within;
  const { suffix } = scriptPlace(within);
  if (modules.has(`${point.slice(0, point.lastIndexOf('.function("'))}.${suffix}`)) return within;
  const holder = modules.filesOfTarget().find((file) => modules.has(`process(${scriptString(file)}).${suffix}`));
  return holder === undefined ? within : `${holder}:${within}`;
}

/** The value of `--return` as a script's number, which is signed. */
const resultOf = ({ options: { '--return': value } }: ToolLine): string | undefined =>
  value && BigInt.asIntN(64, value.number).toString();

function titleFor(line: ToolLine): string {
  const { '--errno': errno, '--delay': delay, '--every': every, '--within': within } = line.options;
  const value = resultOf(line);
  const effects = [
    delay !== undefined && `waits ${timeText(delay * 1000)}`,
    value !== undefined && `returns ${value}${errno === undefined ? '' : ` with errno ${errno}`}`,
  ];
  const choice = [every && `every ${every} calls`, within && `within ${within}`];
  const operands = [line.operands[0], effects.filter(Boolean).join(' and '), ...choice.filter(Boolean).map(String)];
  return titleOf({ ...line, operands });
}

export const INJECT: Tool = {
  operand: 'FUNCTION',
  accepts: ['--return', '--errno', '--delay', '--every', '--within', ...FILTERS],
  needsProcessEngine: true,
  script(line, modules) {
    checkRequest(line, modules);
    const { '--errno': errno, '--within': within } = line.options;
    const condition = conditionOf(line, false);
    if (condition && /\$return\b/.test(condition))
      throw new UsageError('inject tests --if at the entry, where there is no $retval');
    const point = entryPointOf(line.operands[0], modules);
    if (modules.has(point.replace(/\.call$/, '.inline')) && modules.has(point))
      notify(`warning: ${line.operands[0]} is also inlined, and those calls are neither counted nor changed`);
    const fields = {
      point: within ? `${point}.within(${scriptString(scopeOf(within, point, modules))})` : point,
      condition,
      every: line.options['--every']?.toString(),
      microseconds: line.options['--delay']?.toString(),
      errno: typeof errno === 'string' ? scriptString(errno) : errno?.toString(),
      value: resultOf(line),
    };
    return { title: titleFor(line), fields, isGuru: true };
  },
  checkPlaces({ options: { '--return': value } }, script, request) {
    if (value) checkResultFits(value, script, request);
  },
};
