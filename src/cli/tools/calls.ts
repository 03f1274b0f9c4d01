import { UsageError } from '../../support/base/errors';
import { scriptPlace } from '../../lang/perf/to-script';
import { openCallReports } from './call-reports';
import { conditionOf, titleOf } from './fields';
import type { Tool } from './tool';

export const CALLS: Tool = {
  operand: 'PATTERN',
  accepts: [],
  waitsForRing: true,
  script(line, modules) {
    const condition = conditionOf(line, false);
    if (condition && /\$return\b/.test(condition))
      throw new UsageError('calls tests --if at the entry, where there is no $retval; latency and count have it');
    const suffix = scriptPlace(line.operands[0], true).suffix.replace(/\.return$/, '.call');
    const entry = modules.pointOf({ suffix });
    const fields = { entry, return: entry.replace(/\.call$/, '.return'), condition };
    return { title: titleOf(line), fields: { ...fields, wasChosen: condition && 'call_was_chosen()' } };
  },
  collect: openCallReports,
};
