import { scriptPlace } from '../../lang/perf/to-script';
import { conditionOf, keyFields, titleOf } from './fields';
import type { Tool } from './tool';

export const LATENCY: Tool = {
  operand: 'FUNCTION',
  accepts: ['--by', '--slower-than'],
  script(line, modules) {
    const place = scriptPlace(line.operands[0], true);
    const slowerThan = line.options['--slower-than']?.toString();
    const fields = {
      point: modules.pointOf(place),
      condition: conditionOf(line, true),
      slowerThan,
    };
    return { title: titleOf(line), fields: { ...fields, ...keyFields(line, place, modules) } };
  },
};
