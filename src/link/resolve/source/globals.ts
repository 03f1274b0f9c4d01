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

/** The candidates that C++ would find first, from the function's own scope outwards. */
export function visibleGlobals(candidates: readonly Die[], name: string, func?: Die): readonly Die[] {
  if (name.startsWith('::') || candidates.length === 0) return candidates;
  const scopes = func ? scopesOf(func) : [];
  for (let depth = scopes.length; depth >= 0; depth--) {
    const found = candidates.filter((die) => isNamed(die, ['', ...scopes.slice(0, depth), name].join('::')));
    if (found.length > 0) return found;
  }
  return [];
}

/** The visible candidates; failing that, those with the only qualified name. Throws a BindError if there are several. */
export function meantGlobals(candidates: readonly Die[], name: string, func?: Die): readonly Die[] {
  if (candidates.length <= 1) return candidates;
  const visible = visibleGlobals(candidates, name, func);
  if (visible.length > 0) return visible;
  const names = [...new Set(candidates.map(qualifiedName))];
  if (names.length === 1) return candidates;
  throw new BindError(`"${name}" names several variables: ${listed(names)}`, 'write one of those names');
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
