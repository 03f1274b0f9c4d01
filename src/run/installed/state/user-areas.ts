// On the process engine a data area is mapped into the targets, so each user has one. The first user gets the program's
// own area, and a later one gets a new area, which is pinned beside it.
import fs from 'node:fs';
import { DeclaredValue, Entry, Summary, summaryOf } from '../../../model/program/declared-values';
import { createTargetDataMap } from '../../../engine/kernel/data-map';
import { DataShape } from '../../../model/program/data';
import { pin } from '../../../support/system/bpf';
import { StateDirectory } from './directory';
import { Pin, usingMap } from './pins';
import { Installed, isTraced } from './registry';

const USER_SUFFIX = /-(owner|user)\d+$/;

/** The pin of the program's own area, given any of the pins that this file makes. */
export const mainPinOf = (name: string): string => name.replace(USER_SUFFIX, '');

function pinsOf(directory: StateDirectory, program: Installed, kind: 'owner' | 'user'): string[] {
  return fs.readdirSync(directory.pinned()).filter((name) => name.startsWith(`${Pin.data(program)}-${kind}`));
}

/** The pins of the later users' areas. */
export function otherAreaPins(directory: StateDirectory, program: Installed): string[] {
  return isTraced(program) ? pinsOf(directory, program, 'user') : [];
}

/** Gives the pin of the user's area. */
export function provideUserArea(directory: StateDirectory, program: Installed, shape: DataShape, user: number): string {
  const main = Pin.data(program);
  const [asOwner, asUser] = [`${main}-owner${user}`, `${main}-user${user}`];
  const owners = pinsOf(directory, program, 'owner');
  if (owners.length === 0) usingMap(directory, main, (fd) => pin(fd, directory.pinned(asOwner)));
  if (owners.length === 0 || owners.includes(asOwner)) return main;
  if (fs.existsSync(directory.pinned(asUser))) return asUser;
  const area = createTargetDataMap(shape);
  try {
    pin(area.fd, directory.pinned(asUser));
  } finally {
    area.close();
  }
  return asUser;
}

function sumOfSummaries(a: Summary, b: Summary): Summary {
  if (a.count === 0n || b.count === 0n) return a.count === 0n ? b : a;
  return summaryOf({
    count: a.count + b.count,
    sum: BigInt.asIntN(64, a.sum + b.sum),
    squares: a.squares + b.squares,
    min: a.min < b.min ? a.min : b.min,
    max: a.max > b.max ? a.max : b.max,
    buckets: a.buckets.map((count, index) => count + b.buckets[index]),
  });
}

/** A number is its initial value plus what each user has added. Of two strings, the first changed one is shown. */
function sumOfValues(a: Entry['value'], b: Entry['value'], initial: bigint | string | undefined): Entry['value'] {
  if (typeof a === 'bigint') return BigInt.asIntN(64, a + (b as bigint) - (typeof initial === 'bigint' ? initial : 0n));
  if (Buffer.isBuffer(a)) return a.toString('latin1') === (initial ?? '') ? b : a;
  return sumOfSummaries(a, b as Summary);
}

/** Merges the declared variables of two users. */
export function sumOfDeclared(first: readonly DeclaredValue[], second: readonly DeclaredValue[]): DeclaredValue[] {
  const nameOf = ({ keys }: Entry): string =>
    keys.map((key) => (typeof key === 'bigint' ? key : key.toString('hex'))).join();
  return first.map(({ declaration, entries }, index) => {
    const byKeys = new Map(entries.map((entry) => [nameOf(entry), entry]));
    for (const entry of second[index].entries) {
      const known = byKeys.get(nameOf(entry));
      const value = known ? sumOfValues(known.value, entry.value, declaration.initial) : entry.value;
      byKeys.set(nameOf(entry), { keys: entry.keys, value });
    }
    return { declaration, entries: [...byKeys.values()] };
  });
}
