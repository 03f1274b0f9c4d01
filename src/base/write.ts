import fs from 'node:fs';
import { UserError, causeOf, tolerating } from './errors';

/** Replaces the file in one step, so that a reader never sees half of it. */
export function writeWhole(file: string, content: string | Buffer, mode = 0o600): void {
  const draft = `${file}.${process.pid}.new`;
  try {
    fs.rmSync(draft, { force: true });
    fs.writeFileSync(draft, content, { mode, flag: 'wx' });
    fs.renameSync(draft, file);
  } catch (error) {
    tolerating(['ENOENT', 'ENOTDIR', 'EACCES', 'EROFS'], () => fs.unlinkSync(draft));
    const shown = file.replace(/^\/proc\/self\/fd\/\d+(?=\/)/, (folder) => fs.readlinkSync(folder));
    throw new UserError(`cannot write ${shown}: ${causeOf(error)}`);
  }
}
