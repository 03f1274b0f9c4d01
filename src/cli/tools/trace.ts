import { parseDefinition } from '../../lang/perf/definition';
import { conditionOf, definitionFields, titleOf } from './fields';
import type { Tool } from './tool';

export const TRACE: Tool = {
  operand: 'DEFINITION',
  takesSeveral: true,
  accepts: [],
  waitsForRing: true,
  script(line, modules) {
    const repeats = line.operands.map(parseDefinition).map((definition) => {
      const { place, fields } = definitionFields(definition, modules);
      return { ...fields, condition: conditionOf(line, place.isReturn) };
    });
    return { title: titleOf(line), fields: {}, repeats };
  },
};
