// Reads a script or a library file, in any of the encodings and line ends that editors produce.
import { rememberSource } from '../rpn/source';
import { UserError } from '../../support/base/errors';
import { STANDARD_INPUT, readAtMost } from '../../support/base/files';
import { decodeText } from '../../support/base/text';
import { BOUNDS } from '../tree/bounds';

/** Diagnostics quote the text under `name`. */
export function readScript(file: string | typeof STANDARD_INPUT, name = String(file)): string {
  const bytes = readAtMost(file, BOUNDS.fileBytes);
  if (!bytes) throw new UserError(`${name} is larger than ${BOUNDS.fileBytes >> 20} MiB, the limit for a script`);
  const whole = decodeText(bytes);
  if (whole.startsWith('\x89PPDF')) throw new UserError(`${name} is a PPDF; run it with "dprobes --apply-ppdf"`);
  let end = whole.length;
  while (end > 0 && '\0\x1a\n'.includes(whole[end - 1])) end--;
  const text = whole.slice(0, end);
  if (text.includes('\0')) {
    throw new UserError(`${name} is not a text file; a script is UTF-8, or UTF-16 with a byte order mark`);
  }
  rememberSource(name, text);
  return text;
}
