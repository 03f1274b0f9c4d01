// The line that a definition prints at each hit, as the parts of a script's `printf`.
import { isReturn } from '../../model/program/location';
import { Definition, NamedValue } from './definition';
import { ScriptPlace, scriptField, scriptString } from './to-script';

export type Line = Readonly<{
  /** The formats of the event's name, and of its values: `serve` and ` size=%q who=%q`. They stand inside a string. */
  name: string;
  format: string;
  /** The arguments of both, each after a comma. */
  values: string;
}>;

const LISTS = { $params: '$$parms$$', $vars: '$$vars$$' };

const literal = (text: string): string => scriptString(text).slice(1, -1).replaceAll('%', '%%');

export function lineOf({ event, takesNameOfHit, location, values }: Definition, place: ScriptPlace): Line {
  const format = (value: NamedValue): string => (typeof value === 'string' ? ' %q' : ` ${literal(value.name)}=%q`);
  const fields = values.map((value) => (typeof value === 'string' ? LISTS[value] : scriptField(value.expression)));
  return {
    name: takesNameOfHit ? `%q${isReturn(location) ? '__return' : ''}` : literal(event),
    format: values.map(format).join(''),
    values: [...(takesNameOfHit ? [place.name] : []), ...fields].map((each) => `,\n    ${each}`).join(''),
  };
}
