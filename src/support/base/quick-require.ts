// Finding and compiling our own files takes Node twice as long as all else that a short run needs. So we find them the
// short way, take V8's code for them from the cache that scripts/cache-code.js makes, and load each at its first use.
import Module, { createRequire } from 'node:module';
import path from 'node:path';
import vm from 'node:vm';
import { CodeCache, CompiledModule } from './code-cache';
import { withUsualInlining } from './inlining';

type Exports = Record<PropertyKey, unknown>;

export function compileModule(file: string, source: Buffer, cachedData?: Buffer): vm.Script {
  return new vm.Script(Module.wrap(source.toString()), { filename: file, cachedData });
}

/** Stands for a module's exports. The first read of one loads the module, which then becomes its prototype. */
function loadedAtFirstUse(load: () => Exports): object {
  const get = (_: object, name: PropertyKey): unknown => {
    const exports = load();
    Object.setPrototypeOf(standIn, exports);
    return exports[name];
  };
  const standIn: object = Object.create(new Proxy({}, { get }));
  return standIn;
}

class Loader {
  constructor(private readonly cache: CodeCache) {}

  run(module: NodeJS.Module, { source, code, deferred }: CompiledModule): void {
    const { exports, filename } = module;
    const load = (request: string): Exports => this.load(request, module);
    const requireHere = (request: string): unknown =>
      deferred.includes(request) ? loadedAtFirstUse(() => load(request)) : load(request);
    module.require = load;
    const body = withUsualInlining(() => compileModule(filename, source, code)).runInThisContext();
    body.call(exports, exports, requireHere, module, filename, module.path);
  }

  /** Bypasses Node's resolver, which would try several names, follow every link, and look for a package.json. */
  private load(request: string, parent: NodeJS.Module): Exports {
    if (request.startsWith('node:')) return module.require(request);
    const file = request.startsWith('.')
      ? path.join(parent.path, request.endsWith('.js') ? request : `${request}.js`)
      : this.cache.mainFileOf(request);
    const known = file === undefined ? undefined : (require.cache[file] ?? this.loadCompiled(file));
    return known ? known.exports : createRequire(parent.filename)(request);
  }

  private loadCompiled(file: string): NodeJS.Module | undefined {
    const compiled = this.cache.get(file);
    if (!compiled) return undefined;
    const loading = Object.assign(new Module(file), { filename: file });
    require.cache[file] = loading;
    try {
      this.run(loading, compiled);
    } catch (error) {
      Reflect.deleteProperty(require.cache, file);
      throw error;
    }
    loading.loaded = true;
    return loading;
  }
}

/** The hook leans on private parts of Node's loader, so it serves only the major versions that CI tests. */
const TESTED_NODES = [20];

export const isTestedNode = (): boolean => TESTED_NODES.includes(parseInt(process.versions.node));

export function quickenRequire(): void {
  const cache = isTestedNode() ? CodeCache.open() : undefined;
  if (!cache) return;
  const loader = new Loader(cache);
  const load = require.extensions['.js'];
  require.extensions['.js'] = (module, file) => {
    const compiled = cache.get(file);
    return compiled ? loader.run(module, compiled) : load(module, file);
  };
}
