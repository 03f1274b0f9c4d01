// The JSON files of a state directory, which hold 64-bit numbers as strings.
import fs from 'node:fs';
import { UserError, tolerating } from '../../../support/base/errors';
import { writeWhole } from '../../../support/base/files';
import { StateDirectory } from './directory';

/** Each format only adds to the one before it; see docs/internals/state-directory.md. */
export const FORMAT_VERSION = 3;

const BIGINT_KEYS = new Set([
  'address',
  'fileOffset',
  'device',
  'inode',
  'size',
  'modifiedNs',
  'bornNs',
  'start',
  'end',
  'offset',
]);

/** With 10,000 places, a reviver for JSON.parse would take several times as long. */
function reviveBigints(holder: unknown): void {
  if (typeof holder !== 'object' || holder === null) return;
  if (Array.isArray(holder)) return holder.forEach(reviveBigints);
  const fields = holder as Record<string, unknown>;
  for (const key in fields) {
    const value = fields[key];
    if (typeof value === 'string' && BIGINT_KEYS.has(key)) fields[key] = BigInt(value);
    else reviveBigints(value);
  }
}

export class DamagedError extends UserError {}

/** A JSON file of the state directory, if it is there. `isWhole` checks its outline. */
export function readStateFile<Content extends { version: number }>(
  directory: StateDirectory,
  name: string,
  isWhole: (content: Content) => boolean,
): Content | undefined {
  const text = directory.exists()
    ? tolerating(['ENOENT'], () => fs.readFileSync(directory.inside(name), 'utf8'))
    : undefined;
  if (text === undefined) return undefined;
  let content: Content;
  try {
    content = JSON.parse(text);
    reviveBigints(content);
    const isNewer = content.version > FORMAT_VERSION;
    if (!isNewer && !(content.version >= 1 && isWhole(content))) throw new TypeError();
  } catch {
    throw new DamagedError(
      `${directory.file(name)} is damaged; "dprobes --remove --all" takes every probe of its set out`,
    );
  }
  if (content.version > FORMAT_VERSION) {
    throw new UserError(
      `${directory.file(name)} is of format ${content.version}, from a newer dprobes; use that version`,
    );
  }
  return content;
}

export function writeStateFile(directory: StateDirectory, name: string, content: { version: number }): void {
  const text = JSON.stringify(content, (_key, value: unknown) => (typeof value === 'bigint' ? String(value) : value));
  writeWhole(directory.inside(name), text);
}
