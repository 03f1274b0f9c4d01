// The namespaces and classes around an entry. An entry does not name its parent, so they are found from the unit down.
import { countUpTo, remembered } from '../../support/base/collections';
import { Handle } from './addon';
import { Attribute, Tag } from './constants';
import { Die } from './die';

const HOLDERS: readonly number[] = [Tag.namespace, Tag.structureType, Tag.classType, Tag.unionType];
const NAMED = [...HOLDERS, Tag.variable, Tag.member, Tag.subprogram];
const MAX_DEPTH = 64;

const knownChildren = new WeakMap<Die, Handle[]>();

/** Outermost first. What is declared inside a function has none. */
export function holdersOf(entry: Die): Die[] {
  const { entries, handle, unit } = entry.origins().at(-1) ?? entry;
  const holders: Die[] = [];
  for (let holder = entries.at(unit); holders.length < MAX_DEPTH;) {
    const parent = holder;
    const children = remembered(knownChildren, parent, () => entries.reader.children(parent.handle, NAMED));
    // Handles grow in the order of the file, where an entry's descendants come before its next sibling.
    const child = children[countUpTo(children, BigInt(handle), BigInt) - 1] as Handle | undefined;
    if (child === handle) return holders;
    if (child === undefined) break;
    holder = entries.at(child);
    if (!HOLDERS.includes(holder.tag)) break;
    holders.push(holder.reference(Attribute.signature) ?? holder);
  }
  return [];
}

/** The names of the holders that have one. */
export function scopesOf(entry: Die): string[] {
  return holdersOf(entry).flatMap(({ name }) => name ?? []);
}

/** `cfg::limit` */
export function qualifiedName(entry: Die): string {
  return [...scopesOf(entry), entry.name ?? '?'].join('::');
}

/** `holder` is what comes before the last `::`, if there is one. A template's arguments have scopes of their own. */
export function splitName(name: string): { holder?: string; last: string } {
  for (let at = name.length - 1, depth = 0; at >= 0; at--) {
    depth += Number(name[at] === '>') - Number(name[at] === '<');
    if (depth === 0 && name.startsWith('::', at)) return { holder: name.slice(0, at), last: name.slice(at + 2) };
  }
  return { last: name };
}

/** Inline namespaces may be left out of the name; and leading ones, unless it starts with `::`. */
export function isNamed(entry: Die, name: string): boolean {
  if (entry.name !== splitName(name).last) return false;
  if (!name.includes('::')) return true;
  const holders = holdersOf(entry);
  return [holders, holders.filter((holder) => !holder.flag(Attribute.exportSymbols))].some((kept) => {
    const whole = ['', ...kept.flatMap((holder) => holder.name ?? []), entry.name].join('::');
    return name.startsWith('::') ? whole === name : whole.endsWith(`::${name}`);
  });
}
