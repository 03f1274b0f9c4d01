// The script's globals as variables of the data area.
import { UserError } from '../base/errors';
import { declarationFault } from '../program/check-data';
import { Declaration } from '../program/data';
import { GlobalVariable } from './ir';
import { Limits } from './limits';
import { Problems } from './problems';
import { bytesOf } from './syntax/lex';

function settingOf({ definition: { name }, keys = [], cell }: GlobalVariable, text: string): bigint | string {
  if (keys.length > 0 || cell.type === 'statistic')
    throw new UserError(`-G ${name}: only a single number or string can be set`);
  if (cell.type === 'string') return bytesOf(text);
  const [, sign, digits] = /^([-+]?)(0x[\da-f]+|0[0-7]*|[1-9]\d*)$/i.exec(text) ?? [];
  if (digits === undefined) throw new UserError(`-G ${name}: the global is a number, and "${text}" is not`);
  return BigInt.asIntN(64, BigInt(digits.replace(/^0(?=\d)/, '0o')) * (sign === '-' ? -1n : 1n));
}

/** `settings` are those of `-G`. */
export function declare(
  globals: readonly GlobalVariable[],
  settings: ReadonlyMap<string, string>,
  limits: Limits,
  problems: Problems,
): Declaration[] {
  const taken = new Set<string>();
  return globals.map((global, index) => {
    const { definition, cell, histogram, keys = [] } = global;
    const setting = definition.isPrivate && global.file?.isOwn ? undefined : settings.get(definition.name);
    const initial = setting === undefined ? definition.initial?.value : settingOf(global, setting);
    // Private globals of two files may have one name.
    const name = taken.has(definition.name) ? `${definition.name}$${index}` : definition.name;
    taken.add(name);
    const declaration: Declaration = {
      name,
      keys: keys.map(({ type }) => (type === 'string' ? 'string' : 'number')),
      value: cell.type ?? 'number',
      size: keys.length === 0 ? 1 : Number(definition.size ?? limits.MAXMAPENTRIES),
      wraps: definition.wraps && keys.length > 0,
      histogram,
      initial: typeof initial === 'string' ? initial.split('\0')[0].slice(0, limits.MAXSTRINGLEN - 1) : initial,
    };
    const fault = declarationFault(declaration);
    if (fault) problems.error(definition.at, fault);
    return declaration;
  });
}
