// Refuses paths at which another user may have laid a trap, to turn our writes on a file or to read our records.
import fs from 'node:fs';
import path from 'node:path';
import { UserError } from '../../base/errors';
import { printable } from '../../base/text';

const isTrusted = ({ uid }: fs.Stats): boolean => uid === 0 || uid === process.geteuid?.();

/** The links are followed by hand, since each can lead through further ones. The kernel has told us that they end. */
function checkLinks(name: string): void {
  let folder = path.isAbsolute(name) ? '/' : process.cwd();
  for (const part of name.split('/')) {
    const next = path.join(folder, part);
    const link = fs.lstatSync(next, { throwIfNoEntry: false });
    if (!link) return;
    // What is under /proc is the kernel's own, and its links need not name a path.
    if (link.isSymbolicLink() && next.startsWith('/proc/')) return;
    if (link.isSymbolicLink()) {
      if (!isTrusted(link)) {
        throw new UserError(`${printable(next)} is another user's symbolic link; name the place that it leads to`);
      }
      const target = fs.readlinkSync(next);
      checkLinks(path.isAbsolute(target) ? target : `${folder}/${target}`);
    }
    folder = link.isSymbolicLink() && fs.existsSync(next) ? fs.realpathSync(next) : next;
  }
}

function checkOwner(name: string, stats: fs.Stats): void {
  const folder = fs.statSync(path.dirname(name));
  if (isTrusted(stats) || stats.uid === folder.uid || (folder.mode & fs.constants.S_IWOTH) === 0) return;
  throw new UserError('it belongs to another user, in a directory that anyone may write; name another place');
}

/** What is at the path, if anything. */
export function inspect(name: string): fs.Stats | undefined {
  const stats = fs.statSync(name, { throwIfNoEntry: false });
  const link = fs.lstatSync(name, { throwIfNoEntry: false });
  if (link?.isSymbolicLink() && (!stats || stats.isFile() || !isTrusted(link))) {
    throw new UserError(
      `${printable(path.basename(name))} is a symbolic link, which anyone may have planted; name the file that it leads to`,
    );
  }
  checkLinks(name);
  if (link) checkOwner(name, link);
  return stats;
}
