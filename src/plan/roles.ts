import { Site } from './plan';

/** The `start` of any other site means nothing. */
export function runsCode({ role }: Site): boolean {
  return role !== 'escape' && role !== 'enter' && role !== 'leave' && role !== 'call';
}

/** Where the code of these sites starts. */
export function startsOf(sites: readonly Site[]): number[] {
  return sites.filter(runsCode).map(({ start }) => start);
}
