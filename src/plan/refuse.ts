import { Refusal } from '../program/binding';
import { Plan } from './plan';

/** The plan with these places refused, and so without their sites. */
export function refusing(plan: Plan, refusals: ReadonlyMap<number, Refusal>): Plan {
  if (refusals.size === 0) return plan;
  return {
    ...plan,
    places: plan.places.map((place, index) => ({ ...place, refusal: place.refusal ?? refusals.get(index) })),
    sites: plan.sites.filter((site) => !refusals.has(site.place)),
  };
}
