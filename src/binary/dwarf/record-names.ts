// Finds the definition of a structure, union or class, of which several namespaces may have one with the same name.
import { HintedError } from '../../model/program/diagnostic';
import { Attribute, Tag } from './constants';
import { Die, Entries } from './die';
import { holdersOf, isNamed, qualifiedName, splitName } from './qualified-name';

const LISTED_NAMES = 4;

function definitionsOf(entries: Entries, name: string): Die[] {
  return entries.reader.definitions(name).map((handle) => entries.at(handle));
}

/** Units may define one name with different sizes, and then it cannot be told which is meant. */
function onlyOne(definitions: readonly Die[]): Die | undefined {
  return new Set(definitions.map((die) => die.number(Attribute.byteSize))).size === 1 ? definitions[0] : undefined;
}

/** The entry itself, or if it only declares the record, another unit's definition. */
export function recordDefinition(record: Die): Die | undefined {
  if (record.own(Attribute.declaration) !== true) return record;
  if (record.name === undefined) return undefined;
  const name = qualifiedName(record);
  return onlyOne(definitionsOf(record.entries, record.name).filter((die) => qualifiedName(die) === name));
}

/** The name may leave out leading namespaces. Throws a HintedError if it then fits several. */
export function recordNamed(entries: Entries, name: string): Die | undefined {
  const { holder, last } = splitName(name);
  const isReached = (die: Die): boolean =>
    holder === undefined ? holdersOf(die).every(({ tag }) => tag === Tag.namespace) : isNamed(die, name);
  // The names of Rust's types have paths in them.
  const found = [
    ...(holder === undefined ? [] : definitionsOf(entries, name)),
    ...definitionsOf(entries, last).filter(isReached),
  ];
  const exact = found.filter((die) => qualifiedName(die) === name);
  const names = [...new Set(found.map(qualifiedName))];
  if (exact.length > 0 || names.length <= 1) return onlyOne(exact.length > 0 ? exact : found);
  const listed = names.slice(0, LISTED_NAMES).join(', ') + (names.length > LISTED_NAMES ? ', ...' : '');
  throw new HintedError(`"${name}" names several types: ${listed}`, 'write one of those names');
}
