// A script that is made from `perf probe`'s definitions is named after its events: `probe_cache:serve probe_cache:get`.
// Any other inserted script is named after its .stp file. State directories and PPDFs keep these names.
import { globMatcher } from '../../support/base/glob';

const GROUPED = /^([^:]+):(?!:)(.*)$/s;

export function scriptNameOf(events: readonly string[]): string {
  return events.join(' ');
}

/** Each as `GROUP:EVENT`. */
export function eventsOf(script = ''): string[] {
  return GROUPED.test(script) && !/\.stp$/i.test(script) ? script.split(' ') : [];
}

/** For `[GROUP:]EVENT`, with wildcards. */
export function eventMatcher(pattern: string): (event: string) => boolean {
  const matches = globMatcher(pattern);
  return (event) => {
    const name = GROUPED.test(pattern) ? event : event.replace(GROUPED, '$2');
    return name === pattern || matches(name);
  };
}
