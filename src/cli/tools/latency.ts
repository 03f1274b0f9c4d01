import { scriptPlace } from '../../lang/perf/to-script';
import { conditionOf, keyFields, titleOf } from './fields';
import type { Tool } from './tool';

/** With no debug information, the first three arguments are shown as words. */
const RAW_ARGUMENTS = `sprintf("arg1=%p arg2=%p arg3=%p", ${[1, 2, 3].map((n) => `@entry(pointer_arg(${n}))`).join(', ')})`;

export const LATENCY: Tool = {
  operand: 'FUNCTION',
  accepts: ['--by', '--slower-than'],
  script(line, modules) {
    const place = scriptPlace(line.operands[0], true);
    const slowerThan = line.options['--slower-than']?.toString();
    const by = line.options['--by'];
    const point = modules.pointOf(place);
    const fields = {
      point,
      condition: conditionOf(line, true),
      slowerThan,
      arguments: slowerThan && (modules.hasVariables(point) ? '$$parms' : RAW_ARGUMENTS),
      shownKey: by === undefined || by === 'stack' ? '""' : '" by=" . string_quoted(key)',
    };
    return { title: titleOf(line), fields: { ...fields, ...keyFields(line, place, modules) } };
  },
};
