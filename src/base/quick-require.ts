// Finding and compiling our own files takes Node twice as long as all else that a short run needs. So we find them the
// short way, take V8's code for them from the cache that scripts/cache-code.js makes, and load each at its first use.
import fs from 'node:fs';
import Module from 'node:module';
import path from 'node:path';
import vm from 'node:vm';
import { CodeCache } from './code-cache';

type Resolve = (request: string, parent: { path?: string } | undefined, ...rest: unknown[]) => string;

export function compileModule(file: string, source: Buffer, cachedData?: Buffer): vm.Script {
  return new vm.Script(Module.wrap(source.toString()), { filename: file, cachedData });
}

/** Node tries several names for each, follows every link on the way, and looks for a package.json. */
function shortenResolving(cache: CodeCache): void {
  const loader = Module as { _resolveFilename?: Resolve };
  const resolve = loader._resolveFilename;
  if (!resolve) return;
  loader._resolveFilename = (request, parent, ...rest) => {
    if (request.startsWith('.') && parent?.path !== undefined) {
      const file = path.join(parent.path, request.endsWith('.js') ? request : `${request}.js`);
      if (file in require.cache || (cache.has(file) && fs.existsSync(file))) return file;
    }
    return resolve.call(Module, request, parent, ...rest);
  };
}

/** Stands for a module's exports. The first read of one loads the module, which then becomes its prototype. */
function loadedAtFirstUse(load: () => Record<PropertyKey, unknown>): object {
  const get = (_: object, name: PropertyKey): unknown => {
    const exports = load();
    Object.setPrototypeOf(standIn, exports);
    return exports[name];
  };
  const standIn: object = Object.create(new Proxy({}, { get }));
  return standIn;
}

export function quickenRequire(): void {
  const cache = CodeCache.open();
  if (!cache) return;
  shortenResolving(cache);
  const load = require.extensions['.js'];
  require.extensions['.js'] = (module, file) => {
    const compiled = cache.get(file);
    if (!compiled) return load(module, file);
    const { exports } = module;
    const requireHere = (request: string): unknown =>
      compiled.deferred.includes(request) ? loadedAtFirstUse(() => module.require(request)) : module.require(request);
    const body = compileModule(file, compiled.source, compiled.code).runInThisContext();
    body.call(exports, exports, requireHere, module, file, module.path);
  };
}
