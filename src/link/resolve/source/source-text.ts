// The text of source files, for lazy patterns and listings.
import fs from 'node:fs';
import path from 'node:path';
import { causeOf } from '../../../support/base/errors';
import { globMatcher } from '../../../support/base/glob';
import { decodeText } from '../../../support/base/text';
import { isRegularFile } from '../../../binary/elf/debug-file';
import { fetchSource } from '../../../binary/elf/debuginfod';
import { causesOf } from '../../../binary/elf/found';
import { BindError } from '../problem';

/** Under `sourceDir`, leading folders are dropped from the recorded path until it names a file. */
function candidates(file: string, sourceDir?: string): string[] {
  if (sourceDir === undefined) return [file];
  const parts = file.split('/');
  return [...parts.map((_, index) => path.join(sourceDir, ...parts.slice(index))), file];
}

function findSource(file: string, sourceDir?: string, buildId = ''): string {
  const local = candidates(file, sourceDir).find(isRegularFile);
  if (local !== undefined) return local;
  const { path: fetched, problems } = fetchSource(buildId, file);
  if (fetched !== undefined) return fetched;
  const [where, causes] = [sourceDir === undefined ? '' : ` under ${sourceDir}`, causesOf(problems)];
  throw new BindError(
    `cannot find the source file ${file}${where}${causes && `: ${causes}`}`,
    'name the folder of the sources with --source',
  );
}

/** Line 1 is at index 0. `buildId` is that of the module, by which debuginfod knows its sources. */
export function readSourceLines(file: string, sourceDir?: string, buildId?: string): string[] {
  const found = findSource(file, sourceDir, buildId);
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
