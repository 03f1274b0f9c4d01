// How a log spells a byte that it cannot hold: `\xNN`.

export const escaped = (character: string): string => Buffer.from(character).toString('hex').replace(/../g, '\\x$&');

export function unescaped(text: string): Buffer {
  const raw = Buffer.from(text).toString('latin1');
  return Buffer.from(
    raw.replace(/\\x([\da-f]{2})/g, (_, code: string) => String.fromCharCode(parseInt(code, 16))),
    'latin1',
  );
}
