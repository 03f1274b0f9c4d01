import fs from 'node:fs';
import path from 'node:path';
import { remembered } from '../../../support/base/collections';
import { causeOf, errorCode } from '../../../support/base/errors';
import { Changes, Inotify, OVERFLOW } from '../../../support/system/inotify';
import { log } from './log';

const MAX_LINKS = 40;

/**
 * Yields each directory entry that is looked up to resolve the path, as far as the path exists. An entry is yielded
 * before it is read, so that the caller's watch misses no change.
 */
function* entriesOnTheWay(file: string): Generator<{ folder: string; name: string }> {
  const remaining = file.split('/');
  let folder = '/';
  let links = 0;
  for (let name = remaining.shift(); name !== undefined; name = remaining.shift()) {
    const next = path.join(folder, name);
    if (!['', '.', '..'].includes(name)) yield { folder, name };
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
}

/** Calls back whenever one of the paths may have come to mean something else. */
export class PathWatch {
  private inotify?: Inotify;
  /** By watch descriptor: the entries of its folder that matter. */
  private names = new Map<number, Set<string>>();

  constructor(private readonly onChange: () => void) {}

  /** Call it again after each change, since a path may now lead through other folders. */
  watch(files: readonly string[]): void {
    const previous = this.names;
    this.names = new Map();
    for (const file of new Set(files)) {
      for (const { folder, name } of entriesOnTheWay(file)) this.watchEntry(folder, name);
      this.add(file, Changes.content);
    }
    for (const watch of previous.keys()) if (!this.names.has(watch)) this.inotify?.remove(watch);
  }

  /** Watches only for the creation, removal and replacement of the entry. */
  watchEntry(folder: string, name: string): void {
    this.add(folder, Changes.entries)?.add(name);
  }

  private add(file: string, changes: number): Set<string> | undefined {
    try {
      this.inotify ??= new Inotify((watch, name) => {
        if (watch === OVERFLOW || this.names.get(watch)?.has(name)) this.onChange();
      }).listen();
      return remembered(this.names, this.inotify.add(file, changes), () => new Set(['']));
    } catch (error) {
      // A missing entry is covered by the watch on its parent folder.
      if (!['ENOENT', 'ENOTDIR'].includes(errorCode(error) ?? '')) {
        log(`cannot watch ${file} (${causeOf(error)}); a file replaced there is noticed at the next command`);
      }
      return undefined;
    }
  }
}
