import { UsageError } from '../../support/base/errors';
import { openCallReports } from './call-reports';
import { conditionOf, entryPointOf, titleOf } from './fields';
import type { Tool } from './tool';

export const CALLS: Tool = {
  operand: 'PATTERN',
  accepts: [],
  waitsForRing: true,
  script(line, modules) {
    const condition = conditionOf(line, false);
    if (condition && /\$return\b/.test(condition))
      throw new UsageError('calls tests --if at the entry, where there is no $retval; latency and count have it');
    const entry = entryPointOf(line.operands[0], modules);
    const fields = { entry, return: entry.replace(/\.call$/, '.return'), condition };
    return { title: titleOf(line), fields: { ...fields, wasChosen: condition && 'call_was_chosen()' } };
  },
  collect: openCallReports,
};
