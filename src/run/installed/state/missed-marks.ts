// `missed` falls when a return that was awaited after a tail call is seen. Prometheus would take any fall for a restart
// from 0, so it is given the highest count that it has been told.
import fs from 'node:fs';
import { UserError, tolerating } from '../../../support/base/errors';
import { writeWhole } from '../../../support/base/files';
import { PlaceReport } from '../../../output/report/report';
import { StateDirectory } from './directory';
import { Part } from './registry';

/** Takes all the places of the part, in order. The file has a line for each. */
export function withHighestMissed<T extends PlaceReport>(directory: StateDirectory, part: Part, places: T[]): T[] {
  const file = directory.missedMarksOf(part);
  const lines = tolerating(['ENOENT'], () => fs.readFileSync(file, 'utf8').split('\n')) ?? [];
  const marks = places.map((_, index) => Number(lines[index]) || 0);
  const highest = places.map(({ counters }, index) => Math.max(counters.missed, marks[index]));
  try {
    if (highest.some((count, index) => count > marks[index])) writeWhole(file, highest.join('\n'));
  } catch (error) {
    // A full disk must not stop the metrics.
    if (!(error instanceof UserError)) throw error;
  }
  return places.map((place, index) => ({ ...place, counters: { ...place.counters, missed: highest[index] } }));
}
