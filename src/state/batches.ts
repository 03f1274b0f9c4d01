// Takes out a group or type while the other probes run on. The probes of one group and type are a batch, and share no
// link with another.
import { dropRetired, nameInBatch } from '../kernel-engine/link-store';
import { Program } from '../program/program';
import { StateDirectory } from './directory';
import { PinnedLinks } from './pinned-links';
import { usingStatus } from './pins';
import { Part } from './registry';
import { probeOf } from './rows';

/** For each probe, the first one of the same group and type; undefined if it has neither. */
export function batchesOf({ probes }: Program): (number | undefined)[] {
  const firsts = new Map<string, number>();
  return probes.map(({ group, type }, index) => {
    if (group === undefined && type === undefined) return undefined;
    const kind = `${group ?? ''} ${type ?? ''}`;
    if (!firsts.has(kind)) firsts.set(kind, index);
    return firsts.get(kind);
  });
}

/** The part as it is without these probes, which are whole batches. */
export function withoutProbes(part: Part, program: Program, probes: ReadonlySet<number>): Part {
  const batches = batchesOf(program).filter(
    (batch, probe): batch is number => batch !== undefined && probes.has(probe),
  );
  const keys = part.rows.filter((row) => probes.has(probeOf(row))).map(({ key }) => key);
  return {
    ...part,
    recipe: { ...part.recipe, probes: part.recipe.probes.filter((probe) => !probes.has(probe)) },
    superseded: [...new Set([...part.superseded, ...keys])],
    removedBatches: [...new Set([...(part.removedBatches ?? []), ...batches])],
  };
}

/** Stops the handlers of the removed batches at once, and lets their links go. It can be done again. */
export function dropRemovedBatches(directory: StateDirectory, part: Part): void {
  if (part.removedBatches === undefined) return;
  const superseded = new Set(part.superseded);
  const isGone = (place: number): boolean => superseded.has(part.rows[place].key);
  usingStatus(directory, part, (status) => {
    for (const place of part.rows.keys()) if (isGone(place)) status.retire(place);
  });
  const prefixes = part.removedBatches.map((batch) => nameInBatch(batch, ''));
  for (const attachment of part.attachments) {
    const links = new PinnedLinks(directory, attachment);
    dropRetired(links, isGone);
    for (const name of links.names()) if (prefixes.some((prefix) => name.startsWith(prefix))) links.drop(name);
  }
}
