import fs from 'node:fs';
import path from 'node:path';
import { causeOf, errorCode } from '../base/errors';
import { log } from './log';

const MAX_LINKS = 40;

/** Every directory entry that is looked up on the way to the file, as far as the way exists. */
function entriesOnTheWay(file: string): { folder: string; name: string }[] {
  const entries = [];
  const remaining = file.split('/');
  let folder = '/';
  let links = 0;
  for (let name = remaining.shift(); name !== undefined; name = remaining.shift()) {
    const next = path.join(folder, name);
    if (!['', '.', '..'].includes(name)) entries.push({ folder, name });
    try {
      const target = fs.readlinkSync(next);
      if (++links > MAX_LINKS) break;
      remaining.unshift(...target.split('/'));
      if (path.isAbsolute(target)) folder = '/';
    } catch (error) {
      if (errorCode(error) !== 'EINVAL') break;
      folder = next;
    }
  }
  return entries;
}

/** Calls back whenever one of the paths may have come to mean something else. */
export class PathWatch {
  private watchers: fs.FSWatcher[] = [];

  constructor(private readonly onChange: () => void) {}

  /** Call it again after a change, since the way to a file may be new. */
  watch(files: readonly string[]): void {
    const names = new Map<string, Set<string>>();
    for (const { folder, name } of files.flatMap(entriesOnTheWay)) {
      names.set(folder, (names.get(folder) ?? new Set<string>()).add(name));
    }
    const previous = this.watchers;
    this.watchers = [...names].flatMap(([folder, wanted]) => {
      try {
        return fs.watch(folder, (_event, name) => (name === null || wanted.has(name)) && this.onChange());
      } catch (error) {
        log(`cannot watch ${folder} (${causeOf(error)}); a file replaced there is noticed at the next command`);
        return [];
      }
    });
    for (const watcher of previous) watcher.close();
  }
}
