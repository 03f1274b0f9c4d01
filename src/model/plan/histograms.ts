import { UserError } from '../../support/base/errors';
import { MAX_HISTOGRAMS } from '../program/machine';
import { Plan } from './plan';

/** Renumbers the plan's histograms to follow the `existing` ones of its module. Histograms of one name are shared. */
export function sharingHistograms(plan: Plan, existing: readonly string[]): Plan {
  const own = plan.histograms ?? [];
  const histograms = [...new Set([...existing, ...own])];
  if (histograms.length > MAX_HISTOGRAMS) {
    throw new UserError(`the module would have more than ${MAX_HISTOGRAMS} histograms, the limit; use --replace`);
  }
  const code = plan.code.map((each) =>
    each.op === 'Hist' ? { ...each, operand: BigInt(histograms.indexOf(own[Number(each.operand)])) } : each,
  );
  return { ...plan, code, histograms };
}
