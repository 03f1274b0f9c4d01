// The cache that debuginfod clients such as gdb share: BUILD-ID/debuginfo and BUILD-ID/source…. An empty file records
// that no server had it. Its settings are described in debuginfod-client-config(7).
import { createHash, randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { closing, pathOfDescriptor } from '../../support/base/descriptors';
import { unlessSystemError } from '../../support/base/errors';

const DEFAULT_SECONDS = { cache_miss_s: 600, max_unused_age_s: 7 * 86400 };
const LONGEST_NAME = 230;

function cacheFolder(): string {
  const { DEBUGINFOD_CACHE_PATH: chosen, XDG_CACHE_HOME: caches, HOME: home = '/' } = process.env;
  if (chosen) return path.resolve(chosen);
  const former = path.resolve(home, '.debuginfod_client_cache');
  return fs.existsSync(former) ? former : path.resolve(caches || path.join(home, '.cache'), 'debuginfod_client');
}

function settingMs(name: keyof typeof DEFAULT_SECONDS): number {
  const seconds = parseInt(unlessSystemError(() => fs.readFileSync(path.join(cacheFolder(), name), 'latin1')) ?? '');
  return (Number.isNaN(seconds) ? DEFAULT_SECONDS[name] : seconds) * 1000;
}

function sourceName(source: string): string {
  const name = `source${source.replaceAll('#', '#_').replaceAll('/', '##')}`;
  return Buffer.byteLength(name) <= LONGEST_NAME ? name : `source-${createHash('sha256').update(source).digest('hex')}`;
}

/** Deletes the files that have not been used for long, as every client does. */
export function cleanCache(): void {
  const [folder, age] = [cacheFolder(), settingMs('max_unused_age_s')];
  const namesIn = (directory: string, pattern: RegExp): string[] =>
    (unlessSystemError(() => fs.readdirSync(directory, { withFileTypes: true })) ?? [])
      .filter((entry) => pattern.test(entry.name) && !entry.isSymbolicLink())
      .map(({ name }) => path.join(directory, name));
  for (const build of namesIn(folder, /^[\da-f]+$/)) {
    const isOld = (file: string): boolean => Date.now() - fs.lstatSync(file).atimeMs > age;
    const old = namesIn(build, /^(debuginfo|source)/).filter((file) => unlessSystemError(() => isOld(file)));
    for (const file of old) unlessSystemError(() => fs.unlinkSync(file));
    if (old.length > 0) unlessSystemError(() => fs.rmdirSync(build));
  }
}

/** A build's debug file or, with `source`, one of its source files. */
export class CacheEntry {
  readonly path: string;

  constructor(buildId: string, source?: string) {
    this.path = path.join(cacheFolder(), buildId, source === undefined ? 'debuginfo' : sourceName(source));
  }

  /** Counts as a use. It is `missed` if every server has lately said that it lacks the file. */
  lookUp(): 'present' | 'missed' | 'absent' {
    const stats = unlessSystemError(() => fs.statSync(this.path));
    if (!stats?.isFile()) return 'absent';
    if (stats.size === 0) return Date.now() - stats.mtimeMs < settingMs('cache_miss_s') ? 'missed' : 'absent';
    unlessSystemError(() => fs.utimesSync(this.path, new Date(), stats.mtime));
    return 'present';
  }

  /** Gives `action` a file with no name, so that nothing is left of a download that is interrupted. */
  withDraft<T>(action: (fd: number) => T): T {
    const draft = this.draftName();
    return closing(fs.openSync(draft, 'wx+', 0o600), (fd) => {
      fs.unlinkSync(draft);
      return action(fd);
    });
  }

  /** Keeps the draft's bytes. Other clients see all of them or none. */
  store(fd: number): void {
    const whole = this.draftName();
    try {
      fs.copyFileSync(pathOfDescriptor(fd), whole, fs.constants.COPYFILE_EXCL | fs.constants.COPYFILE_FICLONE);
      closing(fs.openSync(whole, 'r'), fs.fsyncSync);
      fs.renameSync(whole, this.path);
    } finally {
      fs.rmSync(whole, { force: true });
    }
  }

  storeMiss(): void {
    if (this.lookUp() !== 'present') this.withDraft((fd) => this.store(fd));
  }

  private draftName(): string {
    fs.mkdirSync(path.dirname(this.path), { recursive: true, mode: 0o700 });
    return `${this.path}.${randomBytes(6).toString('hex')}`;
  }
}
