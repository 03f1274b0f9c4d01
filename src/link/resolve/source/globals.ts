// Which global a name means, where namespaces and classes have variables of one name.
import { Attribute } from '../../../binary/dwarf/constants';
import { DebugInfo } from '../../../binary/dwarf/debug-info';
import { Die } from '../../../binary/dwarf/die';
import { isNamed, qualifiedName, scopesOf, splitName } from '../../../binary/dwarf/qualified-name';
import { staticDeclarations } from '../../../binary/dwarf/types';
import { BindError, listed } from '../problem';

/** The static member `Class::name`, which may be a constant that has no definition. */
export function declaredInClass(info: DebugInfo, name: string): Die[] {
  const { holder } = splitName(name);
  const record = holder ? info.typeNamed(holder) : undefined;
  return record ? staticDeclarations(record).filter((die) => isNamed(die, name)) : [];
}

/**
 * The candidates with the one qualified name that is meant: as in C++, the first that is found from the function's own
 * scope outwards; failing that, the only one. Throws a BindError if that leaves several.
 */
export function meantGlobals(candidates: readonly Die[], name: string, func?: Die): readonly Die[] {
  if (candidates.length <= 1) return candidates;
  const names = candidates.map(qualifiedName);
  const distinct = [...new Set(names)];
  if (distinct.length === 1) return candidates;
  const scopes = func ? scopesOf(func) : [];
  for (let depth = scopes.length; depth >= 0; depth--) {
    const meant = [...scopes.slice(0, depth), name].join('::');
    if (distinct.includes(meant)) return candidates.filter((_, index) => names[index] === meant);
  }
  throw new BindError(`"${name}" names several variables: ${listed(distinct)}`, 'write one of those names');
}

/** The definition of a variable that the entry only declares. */
export function definitionOf(info: DebugInfo, declaration: Die): Die | undefined {
  const external = info.globalsNamed(declaration.name ?? '').filter((each) => each.flag(Attribute.external));
  const linkageName = declaration.text(Attribute.linkageName);
  return (
    external.find((each) => linkageName !== undefined && each.text(Attribute.linkageName) === linkageName) ??
    external.find((each) => qualifiedName(each) === qualifiedName(declaration))
  );
}
