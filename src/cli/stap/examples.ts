// Finds the script of `--example`.
import fs from 'node:fs';
import path from 'node:path';
import { UserError, tolerating } from '../../support/base/errors';

const EXAMPLES = '/usr/share/systemtap/examples';

/** `name` is a file's name, with or without its folder. */
export function exampleFile(name: string): string {
  const all = tolerating(['ENOENT'], () => fs.readdirSync(EXAMPLES, { recursive: true, encoding: 'utf8' }));
  if (!all) throw new UserError(`there is no ${EXAMPLES}; install SystemTap's examples (on Debian, systemtap-doc)`);
  const found = all.sort().find((file) => `/${file}`.endsWith(`/${name}`));
  if (found === undefined) throw new UserError(`${EXAMPLES} has no ${name}`);
  return path.join(EXAMPLES, found);
}
