// Finding and compiling our own files takes Node twice as long as all else that a small script needs. So we find them the
// short way, and take V8's code for them from a cache that the build makes. Without the cache, loading is only slower.
import fs from 'node:fs';
import Module from 'node:module';
import path from 'node:path';
import vm from 'node:vm';
import { tolerating } from './errors';

type Resolve = (request: string, parent: { path?: string } | undefined, ...rest: unknown[]) => string;

interface Cached {
  readonly source: Buffer;
  readonly code: Buffer;
}

const OURS = path.dirname(__dirname);
/** A line of JSON with each file's name and two lengths; then each one's source and code. */
const CACHE = path.join(OURS, 'code-cache');

function readCache(): Map<string, Cached> {
  const bytes = tolerating(['ENOENT', 'EACCES'], () => fs.readFileSync(CACHE)) ?? Buffer.from('[]\n');
  let end = bytes.indexOf('\n') + 1;
  const index: [name: string, source: number, code: number][] = JSON.parse(bytes.toString('utf8', 0, end));
  const take = (length: number): Buffer => bytes.subarray(end, (end += length));
  return new Map(index.map(([name, source, code]) => [OURS + name, { source: take(source), code: take(code) }]));
}

function writeCache(files: readonly (Cached & { file: string })[]): void {
  const index = files.map(({ file, source, code }) => [file.slice(OURS.length), source.length, code.length]);
  const contents = files.flatMap(({ source, code }) => [source, code]);
  const draft = `${CACHE}.${process.pid}`;
  fs.writeFileSync(draft, Buffer.concat([Buffer.from(`${JSON.stringify(index)}\n`), ...contents]));
  fs.renameSync(draft, CACHE);
}

/** Node tries several names for each, follows every link on the way, and looks for a package.json. */
function shortenResolving(): void {
  const loader = Module as { _resolveFilename?: Resolve };
  const resolve = loader._resolveFilename;
  if (!resolve) return;
  loader._resolveFilename = (request, parent, ...rest) => {
    if (request.startsWith('.') && parent?.path?.startsWith(OURS)) {
      const file = `${path.resolve(parent.path, request)}.js`;
      if (file in require.cache || fs.existsSync(file)) return file;
    }
    return resolve.call(Module, request, parent, ...rest);
  };
}

/** The returned function saves the cache, with all that has been compiled by then. */
export function quickenRequire(): () => void {
  shortenResolving();
  const cache = readCache();
  const loaded: { file: string; source: Buffer; script: vm.Script }[] = [];
  const load = require.extensions['.js'];
  require.extensions['.js'] = (module, file) => {
    const source = file.startsWith(OURS + path.sep) ? fs.readFileSync(file) : undefined;
    // Only Node's own loader can serve a dynamic import.
    if (!source || source.includes('import(')) return load(module, file);
    const cached = cache.get(file);
    // V8 refuses code from another version of itself, but of the source it checks only the length.
    const cachedData = cached?.source.equals(source) ? cached.code : undefined;
    const script = new vm.Script(Module.wrap(source.toString()), { filename: file, cachedData });
    loaded.push({ file, source, script });
    const { exports } = module;
    script.runInThisContext().call(exports, exports, module.require.bind(module), module, file, module.path);
  };
  return () => writeCache(loaded.map(({ script, ...each }) => ({ ...each, code: script.createCachedData() })));
}
