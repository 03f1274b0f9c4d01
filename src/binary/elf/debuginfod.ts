// Fetches debug files and sources by build-id from the servers of DEBUGINFOD_URLS.
import fs from 'node:fs';
import path from 'node:path';
import { pathOfDescriptor } from '../../support/base/descriptors';
import { UserError, causeOf, errorCode, unlessSystemError } from '../../support/base/errors';
import { StatusLine } from '../../support/base/progress';
import { printable } from '../../support/base/text';
import { DownloadOutcome, download } from '../../support/system/download';
import { CacheEntry, cleanCache } from './debuginfod-cache';
import { withElf } from './file';
import { Found, Problem } from './found';
import { buildIdOf } from './notes';

const DEFAULT_TIMEOUT_S = 30;
const RETRY_AFTER_MS = 300_000;
const BUILD_ID = /^([\da-f]{2}){2,64}$/;
const MIB = 1 << 20;

interface Server {
  readonly url: string;
  /** Without a password. */
  readonly shown: string;
  readonly needsSignature: boolean;
}

interface Wanted {
  readonly buildId: string;
  readonly source?: string;
  /** For the progress line. */
  readonly title: string;
}

/** A program that uses the library may live long, so failures are forgotten. */
class RecentFailures<T> {
  private readonly known = new Map<string, { failure: T; until: number }>();

  get(key: string): T | undefined {
    const entry = this.known.get(key);
    return entry && performance.now() < entry.until ? entry.failure : undefined;
  }

  set(key: string, failure: T): void {
    this.known.set(key, { failure, until: performance.now() + RETRY_AFTER_MS });
  }
}

let mayDownload = false;
/** By a cache entry's path. A command opens a module several times, and must not wait each time. */
const failures = new RecentFailures<Found>();
/** By URL, why a server is left alone. */
const givenUp = new RecentFailures<string>();

/** Outside this only the cache is read, so that nothing that delivers records or holds a lock waits for the network. */
export function withDownloads<T>(action: () => T): T {
  const before = mayDownload;
  mayDownload = true;
  try {
    return action();
  } finally {
    mayDownload = before;
  }
}

function servers(): Server[] {
  let needsSignature = false;
  return (process.env.DEBUGINFOD_URLS?.match(/\S+/g) ?? []).flatMap((word) => {
    if (word.startsWith('ima:')) {
      needsSignature = word === 'ima:enforcing';
      return [];
    }
    const url = word.replace(/\/+$/, '');
    return { url, shown: url.replace(/^(\w+:\/\/)?[^/]*@/, '$1'), needsSignature };
  });
}

function limit(name: 'TIMEOUT' | 'MAXTIME' | 'MAXSIZE', otherwise = 0): number {
  const value = parseInt(process.env[`DEBUGINFOD_${name}`] ?? '');
  return Number.isNaN(value) ? otherwise : Math.max(value, 0);
}

/** What is wrong with a file that should be the debug file of this build. */
function flawOf(file: string, { buildId, source }: Wanted): string | undefined {
  if (source !== undefined) return undefined;
  try {
    const found = withElf(file, buildIdOf);
    return found === buildId ? undefined : `a file of another build, with the build-id ${found ?? 'none'}`;
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    return 'something other than a whole ELF file';
  }
}

function transfer({ url, shown }: Server, { buildId, source, title }: Wanted, fd: number): DownloadOutcome {
  const what = source === undefined ? 'debuginfo' : `source${source.split('/').map(encodeURIComponent).join('/')}`;
  const [line, label] = [new StatusLine(), printable(`fetching ${title}`)];
  if (process.env.DEBUGINFOD_PROGRESS) unlessSystemError(() => fs.writeSync(2, `dprobes: ${label} from ${shown}\n`));
  const mebibytes = (bytes: number): string => (bytes / MIB).toFixed(1);
  try {
    return download({
      url: `${url}/buildid/${buildId}/${what}`,
      fd,
      patience: limit('TIMEOUT', DEFAULT_TIMEOUT_S),
      maxTime: limit('MAXTIME'),
      maxSize: limit('MAXSIZE'),
      headersFile: process.env.DEBUGINFOD_HEADERS_FILE,
      onProgress: (received, total) =>
        line.show(`${label}: ${mebibytes(received)}${total ? ` of ${mebibytes(total)}` : ''} MiB`),
    });
  } finally {
    line.end();
  }
}

function failureOf(outcome: DownloadOutcome): string {
  switch (outcome.kind) {
    case 'unreachable':
      return `cannot be reached (${outcome.cause})`;
    case 'failed':
      return `failed (${outcome.cause})`;
    case 'noCurl':
      return 'cannot be asked without the package curl';
    case 'stalled':
      return `timed out after ${limit('TIMEOUT', DEFAULT_TIMEOUT_S)} s (DEBUGINFOD_TIMEOUT)`;
    case 'tooSlow':
      return `did not finish in ${limit('MAXTIME')} s (DEBUGINFOD_MAXTIME)`;
    case 'tooLarge':
      return `has a file of more than ${limit('MAXSIZE')} bytes (DEBUGINFOD_MAXSIZE)`;
    default:
      return 'does not have it (404)';
  }
}

/** Undefined once the file is in the cache. */
function ask(server: Server, wanted: Wanted, entry: CacheEntry): (Problem & { isAbsent?: boolean }) | undefined {
  const problem = (clause: string): Problem => ({ cause: `the debuginfod server ${server.shown} ${clause}` });
  if (server.needsSignature) {
    return { ...problem('is not asked, since dprobes cannot check the signatures of ima:enforcing'), isUsual: true };
  }
  const earlier = givenUp.get(server.url);
  if (earlier !== undefined) return problem(earlier);
  return entry.withDraft((fd) => {
    const outcome = transfer(server, wanted, fd);
    if (outcome.kind === 'absent') return { ...problem(failureOf(outcome)), isUsual: true, isAbsent: true };
    if (outcome.kind === 'unreachable' || outcome.kind === 'stalled') givenUp.set(server.url, failureOf(outcome));
    if (outcome.kind !== 'done') return problem(failureOf(outcome));
    const flaw = flawOf(pathOfDescriptor(fd), wanted);
    if (flaw !== undefined) return problem(`sent ${flaw}`);
    entry.store(fd);
    return undefined;
  });
}

function askInTurn(wanted: Wanted, entry: CacheEntry): Found {
  const problems = [];
  try {
    cleanCache();
    for (const server of servers()) {
      const problem = ask(server, wanted, entry);
      if (!problem) return { path: entry.path, problems: [] };
      problems.push(problem);
    }
    if (problems.every(({ isAbsent }) => isAbsent)) entry.storeMiss();
  } catch (error) {
    if (errorCode(error) === undefined) throw error;
    const folder = path.dirname(entry.path);
    problems.push({ cause: `the cache ${folder} cannot be written: ${causeOf(error)} (DEBUGINFOD_CACHE_PATH)` });
  }
  return { problems };
}

function obtain(wanted: Wanted, onlyCached: boolean): Found {
  if (servers().length === 0 || !BUILD_ID.test(wanted.buildId)) return { problems: [] };
  const entry = new CacheEntry(wanted.buildId, wanted.source);
  const state = entry.lookUp();
  if (state === 'present' && flawOf(entry.path, wanted) === undefined) return { path: entry.path, problems: [] };
  const failure = failures.get(entry.path);
  if (failure) return failure;
  if (state === 'missed') {
    const cause = `no debuginfod server had it a short while ago (404; to ask again, delete ${entry.path})`;
    return { problems: [{ cause, isUsual: true }] };
  }
  if (onlyCached || !mayDownload) {
    return { problems: [{ cause: 'only a command that builds probes from source asks debuginfod', isUsual: true }] };
  }
  const found = askInTurn(wanted, entry);
  if (found.path === undefined) failures.set(entry.path, found);
  return found;
}

/** `owner` names the module in the progress line. */
export function fetchDebugFile(buildId: string, owner: string, { onlyCached = false } = {}): Found {
  return obtain({ buildId, title: `the debug file of ${path.basename(owner)}` }, onlyCached);
}

/** Servers know sources only by absolute paths. */
export function fetchSource(buildId: string, source: string): Found {
  return path.isAbsolute(source) ? obtain({ buildId, source, title: path.basename(source) }, false) : { problems: [] };
}
