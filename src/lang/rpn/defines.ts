// `-D key=value`.
import { UsageError } from '../../support/base/errors';
import { printable } from '../../support/base/text';
import { leadingKey } from './keys';
import { CHARACTER, escaped, STRING } from './quoted';

export type Defines = ReadonlyMap<string, string>;

const WORD = String.raw`[\p{L}\p{N}_]+`;
const REFERENCE = String.raw`\$\{${WORD}\}|\$${WORD}`;
/** An unclosed quote takes the rest of the line, so that it is scanned once. */
const TOKEN = new RegExp(`${STRING}|"[^]*|${CHARACTER}|${REFERENCE}|${WORD}`, 'gu');
const IN_STRING = new RegExp(String.raw`\\[^]|${REFERENCE}`, 'gu');

export function checkedDefines(defines: Defines): Defines {
  return new Map(
    [...defines].map(([key, value]) => {
      if (!/^\$?[A-Za-z_]\w*$/.test(key)) {
        throw new UsageError(`-D ${printable(key)}: a key is letters, digits and _, and does not start with a digit`);
      }
      if (/\p{Cc}/u.test(value.replaceAll('\t', ''))) throw new UsageError(`-D ${key}: a value is one line of text`);
      return [key.replace('$', ''), value];
    }),
  );
}

/**
 * Replaces `key`, `$key` and `${key}`; between double quotes only the last two. A value is not scanned again.
 * The key of a header stays, so that `-D name=…` can feed `name = $name`.
 * Gives undefined as soon as the values come to more than `room` characters.
 */
export function substitute(
  text: string,
  defines: Defines,
  where: 'everywhere' | 'in strings',
  room: number,
): string | undefined {
  let left = room;
  const replaced = (token: string, spell: (value: string) => string): string => {
    const value = defines.get(token.replace(/[${}]/g, ''));
    left -= value?.length ?? 0;
    return value === undefined || left < 0 ? token : spell(value);
  };
  const key = leadingKey(text);
  const rest = text.slice(key.length).replace(TOKEN, (token) => {
    if (token.startsWith('"')) return token.replace(IN_STRING, (each) => replaced(each, escaped));
    return where === 'everywhere' || token.startsWith('${') ? replaced(token, String) : token;
  });
  return left < 0 ? undefined : key + rest;
}
