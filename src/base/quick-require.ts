// Finding our own files takes Node as long as all else that a small script needs: for each it tries several names, follows
// every link on the way, and looks for a package.json. Ours need none of that.
import fs from 'node:fs';
import Module from 'node:module';
import path from 'node:path';

type Resolve = (request: string, parent: { path?: string } | undefined, ...rest: unknown[]) => string;

const OURS = path.dirname(__dirname);

/** Node has no public hook for this. Where the one that it has is gone, loading is only slower. */
export function shortenRequire(): void {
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
