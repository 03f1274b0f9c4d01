// Downloads through curl, which knows the machine's proxies and certificates, for callers that cannot await.
import { ChildProcess, spawn } from 'node:child_process';
import fs from 'node:fs';
import { closing } from '../base/descriptors';
import { tolerating } from '../base/errors';
import { createPipe, createSealedFile, helperEnvironment, syscall } from './native';

export interface DownloadRequest {
  readonly url: string;
  /** Receives the body. */
  readonly fd: number;
  /** In seconds and bytes; 0 means no limit. `patience` is how long the server may send next to nothing. */
  readonly patience: number;
  readonly maxTime: number;
  readonly maxSize: number;
  /** A file of headers to send, one a line. */
  readonly headersFile?: string;
  onProgress(received: number, total?: number): void;
}

export type DownloadOutcome =
  | { readonly kind: 'done' | 'absent' | 'noCurl' | 'stalled' | 'tooSlow' | 'tooLarge' }
  | { readonly kind: 'unreachable' | 'failed'; readonly cause: string };

const CurlStatus = { NoProxy: 5, NoHost: 6, NoConnection: 7, Http: 22, TimedOut: 28, NoFile: 37, TooLarge: 63 };
const CURL_VARIABLES = /^(PATH|(https?|all|no)_proxy|CURL_CA_BUNDLE|SSL_CERT_(FILE|DIR))$/i;
const SLOWEST_BYTES_A_SECOND = 1024;
const POLLIN = 1;
const POLL_MS = 100;
/** Only the end of what curl says is kept, so that a server's headers cannot fill our memory. */
const KEPT_CHARACTERS = 1 << 16;

/** Standard error gets the headers, then any error, and last a line with the HTTP status. */
function argumentsFor({ patience, maxTime, maxSize, headersFile }: DownloadRequest): string[] {
  return [
    ['--disable', '--silent', '--show-error', '--fail', '--globoff', '--location'],
    ['--proto', '=http,https,file', '--proto-redir', '=http,https', '--user-agent', 'dprobes'],
    ['--dump-header', '/proc/self/fd/2', '--write-out', '%{stderr}\nended %{http_code}\n'],
    patience > 0
      ? ['--connect-timeout', patience, '--speed-time', patience, '--speed-limit', SLOWEST_BYTES_A_SECOND]
      : [],
    maxTime > 0 ? ['--max-time', maxTime] : [],
    maxSize > 0 ? ['--max-filesize', maxSize] : [],
    headersFile ? ['--header', `@${headersFile}`] : [],
    ['--config', '/proc/self/fd/0'],
  ].flatMap((words) => words.map(String));
}

/** The URL may hold a password, so it goes through standard input: every user can read a command line. */
function startCurl(request: DownloadRequest, messages: number): ChildProcess {
  const inherited = Object.entries(process.env).filter(([name]) => CURL_VARIABLES.test(name));
  const env = { ...helperEnvironment(), ...Object.fromEntries(inherited) };
  const settings = Buffer.from(`url = "${request.url.replace(/["\\]/g, '\\$&')}"\n`);
  return closing(createSealedFile(settings), (input) =>
    spawn('curl', argumentsFor(request), { env, stdio: [input, request.fd, messages] }),
  );
}

/** What curl says until it ends; undefined if the body grows too large, which a server need not announce. */
function listen(messages: number, { fd, maxSize, onProgress }: DownloadRequest): string | undefined {
  const buffer = Buffer.alloc(KEPT_CHARACTERS);
  for (let said = ''; ;) {
    const isReady = tolerating(['EINTR'], () => syscall('poll', Int32Array.of(messages, POLLIN), 1, POLL_MS)) === 1;
    const count = isReady ? fs.readSync(messages, buffer) : undefined;
    const received = fs.fstatSync(fd).size;
    if (maxSize > 0 && received > maxSize) return undefined;
    if (count === 0) return said;
    said = (said + buffer.toString('latin1', 0, count ?? 0)).slice(-KEPT_CHARACTERS);
    const total = /^content-length: *(\d+)/im.exec(said.slice(Math.max(said.lastIndexOf('\nHTTP/'), 0)))?.[1];
    onProgress(received, total === undefined ? undefined : Number(total));
  }
}

function outcomeOf(said: string, isOverTime: boolean): DownloadOutcome {
  const [, http] = /\nended (\d+)\n$/.exec(said) ?? [];
  const [, status, text] = [...said.matchAll(/^curl: \((\d+)\) (.*)/gm)].at(-1) ?? [];
  if (status === undefined) {
    if (http === '200' || http === '000') return { kind: 'done' };
    const cause = http ? `it answered with HTTP status ${http}` : (/^curl: .*/m.exec(said)?.[0] ?? 'curl was ended');
    return { kind: 'failed', cause };
  }
  switch (Number(status)) {
    case CurlStatus.NoFile:
      return { kind: 'absent' };
    case CurlStatus.Http:
      return http === '404' ? { kind: 'absent' } : { kind: 'failed', cause: `it answered with HTTP status ${http}` };
    case CurlStatus.TimedOut:
      return { kind: isOverTime ? 'tooSlow' : 'stalled' };
    case CurlStatus.TooLarge:
      return { kind: 'tooLarge' };
    case CurlStatus.NoProxy:
    case CurlStatus.NoHost:
    case CurlStatus.NoConnection:
      return { kind: 'unreachable', cause: text };
    default:
      return { kind: 'failed', cause: text };
  }
}

export function download(request: DownloadRequest): DownloadOutcome {
  const started = performance.now();
  const [reading, writing] = createPipe();
  return closing(reading, (): DownloadOutcome => {
    const curl = closing(writing, () => startCurl(request, writing));
    curl.on('error', () => undefined).unref();
    if (curl.pid === undefined) return { kind: 'noCurl' };
    try {
      const said = listen(reading, request);
      const isOverTime = request.maxTime > 0 && performance.now() - started >= request.maxTime * 1000;
      return said === undefined ? { kind: 'tooLarge' } : outcomeOf(said, isOverTime);
    } finally {
      curl.kill('SIGKILL');
    }
  });
}
