// The namespaces and classes around an entry. An entry does not name its parent, so they are found from the unit down.
import { countUpTo, remembered } from '../../support/base/collections';
import { Handle } from './addon';
import { Tag } from './constants';
import { Die } from './die';

const HOLDERS: readonly number[] = [Tag.namespace, Tag.structureType, Tag.classType, Tag.unionType];
const NAMED = [...HOLDERS, Tag.variable, Tag.member, Tag.subprogram];
const MAX_DEPTH = 64;

const knownChildren = new WeakMap<Die, Handle[]>();

/** Outermost first, without anonymous ones. What is declared inside a function has none. */
export function scopesOf(entry: Die): string[] {
  const { entries, handle, unit } = entry.origins().at(-1) ?? entry;
  const names: string[] = [];
  for (let holder = entries.at(unit), depth = 0; depth < MAX_DEPTH; depth++) {
    const parent = holder;
    const children = remembered(knownChildren, parent, () => entries.reader.children(parent.handle, NAMED));
    // Handles grow in the order of the file, where an entry's descendants come before its next sibling.
    const child = children[countUpTo(children, BigInt(handle), BigInt) - 1] as Handle | undefined;
    if (child === handle) return names;
    if (child === undefined) break;
    holder = entries.at(child);
    if (!HOLDERS.includes(holder.tag)) break;
    if (holder.name !== undefined) names.push(holder.name);
  }
  return [];
}

/** `cfg::limit` */
export function qualifiedName(entry: Die): string {
  return [...scopesOf(entry), entry.name ?? '?'].join('::');
}

/** `holder` is what comes before the last `::`, if there is one. */
export function splitName(name: string): { holder?: string; last: string } {
  // A template's arguments have scopes of their own.
  const at = name.lastIndexOf('::', name.endsWith('>') ? name.indexOf('<') : undefined);
  return at < 0 ? { last: name } : { holder: name.slice(0, at), last: name.slice(at + 2) };
}

/** Leading namespaces may be left out of the name, unless it starts with `::`. */
export function isNamed(entry: Die, name: string): boolean {
  if (entry.name !== splitName(name).last) return false;
  if (!name.includes('::')) return true;
  const whole = `::${qualifiedName(entry)}`;
  return name.startsWith('::') ? whole === name : whole.endsWith(`::${name}`);
}
