// Arguments and the environment are bytes, and need not be UTF-8. A byte that is not stands as a lone surrogate.
import { isUtf8 } from 'node:buffer';

const ESCAPE = 0xdc00;

export function stringOfBytes(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  let text = '';
  for (let at = 0; at < bytes.length;) {
    const length = [1, 2, 3, 4].find((each) => isUtf8(bytes.subarray(at, at + each)));
    text += length ? bytes.toString('utf8', at, at + length) : String.fromCharCode(ESCAPE + bytes[at]);
    at += length ?? 1;
  }
  return text;
}

export function bytesOfString(text: string): Buffer {
  const parts = text.split(/([\udc80-\udcff])/u);
  return Buffer.concat(parts.map((part, index) => Buffer.from(index % 2 ? [part.charCodeAt(0) - ESCAPE] : part)));
}

/** Each of them followed by a zero byte. */
export function joinTerminated(texts: readonly string[]): Buffer {
  return bytesOfString(texts.map((text) => `${text}\0`).join(''));
}

export function splitTerminated(bytes: Buffer): string[] {
  return stringOfBytes(bytes).split('\0').slice(0, -1);
}
