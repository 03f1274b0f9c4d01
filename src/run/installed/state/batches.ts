// Takes out a group or type while the other probes run on. The probes that have the same group and type are a batch,
// and two batches never share a link.
import { dropRetired, nameInBatch } from '../../../engine/kernel/link-store';
import { Program } from '../../../model/program/program';
import { StateDirectory } from './directory';
import { PinnedLinks } from './pinned-links';
import { usingStatus } from './pins';
import { probeOf } from './places';
import { Part } from './registry';

/** Each probe's batch: the index of the first probe with the same group and type, or undefined if it has neither. */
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
  const keys = part.rows.filter((place) => probes.has(probeOf(place))).map(({ key }) => key);
  return {
    ...part,
    recipe: { ...part.recipe, probes: part.recipe.probes.filter((probe) => !probes.has(probe)) },
    superseded: [...new Set([...part.superseded, ...keys])],
    removedBatches: [...new Set([...(part.removedBatches ?? []), ...batches])],
  };
}

/** Stops the handlers of the removed batches at once, and unpins their links. Repeating it is harmless. */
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
