import { scriptPlace } from '../../lang/perf/to-script';
import { conditionOf, keyFields, titleOf } from './fields';
import type { Tool } from './tool';

export const COUNT: Tool = {
  operand: 'PLACE',
  accepts: ['--by'],
  script(line, modules) {
    const place = scriptPlace(line.operands[0]);
    const fields = { point: modules.pointOf(place), condition: conditionOf(line, place.isReturn) };
    return { title: titleOf(line), fields: { ...fields, ...keyFields(line, place, modules) } };
  },
};
