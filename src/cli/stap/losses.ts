// The closing messages of a script's run: what was lost or refused, and how the probes ran.
import { append } from '../../support/base/collections';
import { printable } from '../../support/base/text';
import { ModuleReport, noteText } from '../../output/report/report';

type Place = ModuleReport['places'][number];

const MOST_NAMED = 5;

const LOSSES = [
  ['missed', 'hit was missed, so its handler did not run', 'hits were missed, so their handlers did not run'],
  ['dropped', 'record was lost, so some output is missing', 'records were lost, so some output is missing'],
  ['overruns', 'handler took too many steps and was cut short', 'handlers took too many steps and were cut short'],
  ['faults', 'handler ended in a fault', 'handlers ended in a fault'],
] as const;

function firstOf(items: readonly string[], separator: string): string {
  const more = items.length - MOST_NAMED;
  return [...items.slice(0, MOST_NAMED).map(printable), ...(more > 0 ? [`and ${more} more`] : [])].join(separator);
}

function countLines(places: readonly Place[]): string[] {
  return LOSSES.flatMap(([counter, one, many]) => {
    const count = ({ counters }: Place): number => counters[counter];
    const worst = places.filter(count).sort((a, b) => count(b) - count(a));
    const total = worst.reduce((sum, place) => sum + count(place), 0);
    const where = worst.map((place) => `${count(place)} at ${place.location}`);
    return total === 0 ? [] : [`${total} ${total === 1 ? one : many}: ${firstOf(where, ', ')}`];
  });
}

/** A warning for each kind of loss. */
export function lossesOf(modules: readonly ModuleReport[]): string[] {
  const places = modules.flatMap((module) => module.places);
  const refused = places.filter(({ cause }) => cause !== undefined);
  const causes = refused.map(({ location, status, cause }) => `${location}: ${status}: ${cause}`);
  const heading = `${refused.length} of ${places.length} probes could not be applied:\n  `;
  return [...(refused.length > 0 ? [heading + firstOf(causes, '\n  ')] : []), ...countLines(places)];
}

/** For `-v`: the engine, and how many probes ran in each way. */
export function mechanismsOf(modules: readonly ModuleReport[]): string {
  const byNote = new Map<string, Place[]>();
  for (const place of modules.flatMap(({ places }) => places)) if (place.note) append(byNote, place.note, place);
  const ways = [...byNote].map(([note, { length }]) => `${length} probe(s) by ${printable(noteText(note))}`);
  return [`${modules[0].engine} engine`, ...ways].join('; ');
}

/** For `-t`: each probe that was hit. SystemTap also gives cycles, which we do not count. */
export function hitReport(modules: readonly ModuleReport[]): string {
  const lines = modules.flatMap(({ name, places }) =>
    places
      .filter(({ counters }) => counters.hits > 0)
      .map(({ location, counters }) => printable(`${name}: ${location}, hits: ${counters.hits}`)),
  );
  return ['----- probe hit report:', ...lines].join('\n');
}
