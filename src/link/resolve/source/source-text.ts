// The text of source files, for lazy patterns and listings.
import fs from 'node:fs';
import path from 'node:path';
import { causeOf } from '../../../support/base/errors';
import { globMatcher } from '../../../support/base/glob';
import { decodeText } from '../../../support/base/text';
import { BindError } from '../problem';

/** Under `sourceDir`, leading folders are dropped from the recorded path until it names a file. */
function candidates(file: string, sourceDir?: string): string[] {
  if (sourceDir === undefined) return [file];
  const parts = file.split('/');
  return [...parts.map((_, index) => path.join(sourceDir, ...parts.slice(index))), file];
}

function isFile(name: string): boolean {
  try {
    return fs.statSync(name).isFile();
  } catch {
    return false;
  }
}

/** Line 1 is at index 0. */
export function readSourceLines(file: string, sourceDir?: string): string[] {
  const found = candidates(file, sourceDir).find(isFile);
  if (found === undefined) {
    const where = sourceDir === undefined ? '' : ` under ${sourceDir}`;
    throw new BindError(`cannot find the source file ${file}${where}`, 'name the folder of the sources with --source');
  }
  try {
    return decodeText(fs.readFileSync(found)).replace(/\n$/, '').split('\n');
  } catch (error) {
    throw new BindError(`cannot read the source file ${found}: ${causeOf(error)}`);
  }
}

/** A glob for a whole line, in which white space counts for nothing on either side. */
export function lazyMatcher(pattern: string): (line: string) => boolean {
  const squeezed = (text: string): string => text.replace(/\s+/g, '');
  const matches = globMatcher(squeezed(pattern));
  return (line) => matches(squeezed(line));
}
