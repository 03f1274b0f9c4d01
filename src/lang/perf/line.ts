// The line that a definition prints at each hit, as the parts of a script's `printf`.
import { isReturn } from '../../model/program/location';
import { Definition, NamedValue } from './definition';
import { ScriptPlace, scriptField, scriptString } from './to-script';

export interface Line {
  /** The expression for the event's name. */
  readonly name: string;
  /** Such as ` size=%q who=%q`, to stand inside a string. */
  readonly format: string;
  /** The arguments of `format`, each after a comma. */
  readonly values: string;
}

const LISTS = { $params: '$$parms$$', $vars: '$$vars$$' };

export function lineOf({ event, takesNameOfHit, location, values }: Definition, place: ScriptPlace): Line {
  const label = (value: NamedValue): string =>
    typeof value === 'string' ? '' : `${scriptString(value.name).slice(1, -1).replaceAll('%', '%%')}=`;
  const field = (value: NamedValue): string => (typeof value === 'string' ? LISTS[value] : scriptField(value.expression));
  return {
    name: takesNameOfHit ? `${place.name}${isReturn(location) ? ' . "__return"' : ''}` : scriptString(event),
    format: values.map((value) => ` ${label(value)}%q`).join(''),
    values: values.map((value) => `,\n    ${field(value)}`).join(''),
  };
}
