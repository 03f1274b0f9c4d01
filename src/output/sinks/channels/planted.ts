// Refuses paths where another user may have planted a link or a file, to redirect our writes or to read our records.
// Each part of a path is checked through a descriptor and then used through it, so nothing can be swapped in between.
import fs from 'node:fs';
import path from 'node:path';
import { O_PATH, closing, pathOfDescriptor } from '../../../support/base/descriptors';
import { UserError, errorCode, tolerating } from '../../../support/base/errors';
import { printable } from '../../../support/base/text';
import { cString, syscall } from '../../../support/system/native';

const { O_DIRECTORY, O_NOFOLLOW, S_IWOTH } = fs.constants;
const PROC_FS_MAGIC = 0x9fa0;
const LONGEST_PATH = 4096;
const DEEPEST_LINKS = 40;

const isTrusted = ({ uid }: fs.Stats): boolean => uid === 0 || uid === process.geteuid?.();

/** Tries O_DIRECTORY first, since an O_PATH open triggers an automount only with that flag. */
const holdEntry = (entry: string): number =>
  tolerating(['ENOTDIR'], () => fs.openSync(entry, O_PATH | O_NOFOLLOW | O_DIRECTORY)) ??
  fs.openSync(entry, O_PATH | O_NOFOLLOW);

function textOfLink(link: number): string {
  const text = Buffer.alloc(LONGEST_PATH);
  return text.toString('utf8', 0, syscall('readlinkat', link, cString(''), text, text.length));
}

function holdTarget(entry: string, link: number, depth: number): number {
  const folder = path.dirname(entry);
  // What is under /proc is the kernel's own, and its links need not name a path.
  if (fs.statfsSync(folder).type === PROC_FS_MAGIC) return fs.openSync(entry, O_PATH);
  const shown = printable(fs.readlinkSync(pathOfDescriptor(link)));
  if (!isTrusted(fs.fstatSync(link))) {
    throw new UserError(`${shown} is another user's symbolic link; name the place that it leads to`);
  }
  if (depth === DEEPEST_LINKS) throw new UserError(`the symbolic link ${shown} leads in a circle; name another place`);
  return hold(textOfLink(link), folder, depth + 1);
}

/** A descriptor for what the name leads to. Links are followed by hand, since each can lead through further ones. */
function hold(name: string, from = '.', depth = 0): number {
  let held = fs.openSync(path.isAbsolute(name) ? '/' : from, O_PATH);
  for (const part of name.split('/').filter(Boolean)) {
    const entry = `${pathOfDescriptor(held)}/${part}`;
    held = closing(held, () => {
      const found = holdEntry(entry);
      return fs.fstatSync(found).isSymbolicLink() ? closing(found, () => holdTarget(entry, found, depth)) : found;
    });
  }
  return held;
}

function checkOwner(entry: string, stats: fs.Stats): void {
  const folder = fs.statSync(path.dirname(entry));
  if (isTrusted(stats) || stats.uid === folder.uid || (folder.mode & S_IWOTH) === 0) return;
  throw new UserError('it belongs to another user, in a directory that anyone may write; name another place');
}

function holdLastTarget(entry: string, link: number): number {
  const target = isTrusted(fs.fstatSync(link)) ? tolerating(['ENOENT'], () => holdTarget(entry, link, 0)) : undefined;
  if (target !== undefined && !fs.fstatSync(target).isFile()) return target;
  if (target !== undefined) fs.closeSync(target);
  throw new UserError(
    `${printable(path.basename(entry))} is a symbolic link, which anyone may have planted; name the file that it leads to`,
  );
}

/** The action gets a path that ends as `name` does, in the folder that was checked. It must follow no link there. */
export function inCheckedFolder<T>(name: string, action: (entry: string) => T): T {
  return closing(hold(path.dirname(name)), (folder) => action(`${pathOfDescriptor(folder)}/${path.basename(name)}`));
}

/** The action gets a path to the very thing that was checked. */
export function atChecked<T>(name: string, action: (held: string) => T): T {
  return inCheckedFolder(name, (entry) =>
    closing(holdEntry(entry), (found) => {
      const stats = fs.fstatSync(found);
      if (stats.isSymbolicLink()) return closing(holdLastTarget(entry, found), (fd) => action(pathOfDescriptor(fd)));
      checkOwner(entry, stats);
      return action(pathOfDescriptor(found));
    }),
  );
}

/** What is at the path, if anything. */
export function inspect(name: string): fs.Stats | undefined {
  return tolerating(['ENOENT'], () => atChecked(name, (held) => fs.statSync(held)));
}

export function openChecked(name: string, flags: number): number {
  return atChecked(name, (held) => fs.openSync(held, flags));
}

/** Undefined if something is there already. */
export function createChecked(name: string, flags: number): number | undefined {
  const { O_CREAT, O_EXCL } = fs.constants;
  return tolerating(['EEXIST'], () =>
    inCheckedFolder(name, (entry) => fs.openSync(entry, flags | O_CREAT | O_EXCL, 0o600)),
  );
}

/** Also makes the missing folders above it. */
export function makeCheckedFolder(name: string): void {
  const make = (): void => tolerating(['EEXIST'], () => inCheckedFolder(name, (entry) => fs.mkdirSync(entry, 0o700)));
  try {
    make();
  } catch (error) {
    if (errorCode(error) !== 'ENOENT' || path.dirname(name) === name) throw error;
    makeCheckedFolder(path.dirname(name));
    make();
  }
}
