import { DynamicSection, Tag } from './dynamic';
import { stringAt } from './layouts';

/** No tag gives the size of a version table; real ones are a few kilobytes. */
const MAX_TABLE_SIZE = 1 << 16;

/** The offsets of a list's records, each of which holds at `linkAt` the distance to the next. */
function* chain(table: Buffer, first: number, linkAt: number): Generator<number> {
  for (let at = first, step = table.length; step !== 0; at += step) {
    yield at;
    step = table.readUInt32LE(at + linkAt);
  }
}

/** The names of the versions that a file defines or needs, by the index that its symbols carry. */
export function versionNames(dynamic: DynamicSection): Map<number, string> {
  const names = new Map<number, string>();
  const definitions = dynamic.bytes(Tag.VersionDefinitions, MAX_TABLE_SIZE);
  for (const at of chain(definitions, 0, 16)) {
    const nameAt = definitions.readUInt32LE(at + definitions.readUInt32LE(at + 12));
    names.set(definitions.readUInt16LE(at + 4), stringAt(dynamic.strings, nameAt));
  }
  const needs = dynamic.bytes(Tag.VersionNeeds, MAX_TABLE_SIZE);
  for (const library of chain(needs, 0, 12)) {
    for (const at of chain(needs, library + needs.readUInt32LE(library + 8), 12)) {
      names.set(needs.readUInt16LE(at + 6), stringAt(dynamic.strings, needs.readUInt32LE(at + 8)));
    }
  }
  // These two stand for "local" and "no version".
  names.delete(0);
  names.delete(1);
  return names;
}
