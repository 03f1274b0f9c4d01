// The last step of a build or an install: keeps V8's code for our modules. See src/support/base/code-cache.ts.
// It runs none of them, and a failure only makes the commands start more slowly.
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const v8 = require('node:v8');
const { CodeCache, PACKAGE_ROOT } = require('../dist/support/base/code-cache');
const { DAEMON_FLAGS } = require('../dist/support/base/node-flags');
const { compileModule } = require('../dist/support/base/quick-require');

const DIST = path.join(PACKAGE_ROOT, 'dist');
const LIBRARIES = ['arg', 'binary-parser', 'iced-x86'];

function compileAll(files) {
  return files.map((file) => {
    const source = fs.readFileSync(file);
    return { file, source, script: compileModule(file, source) };
  });
}

/** The modules that a file requires only for `import { name }`. tsc reads such a name at each use, so they can wait. */
function namedImportsOf(source) {
  const text = source.toString();
  const named = [...text.matchAll(/^const \w+ = require\("(.+)"\);$/gm)].map(([, request]) => request);
  return named.filter((request) => text.split(`require("${request}")`).length === 2);
}

function writeCache() {
  const ours = fs.readdirSync(DIST, { recursive: true }).filter((name) => name.endsWith('.js'));
  const mainFiles = new Map(LIBRARIES.map((name) => [name, require.resolve(name)]));
  const libraries = compileAll([...mainFiles.values()]);
  // V8 would compile each function only at its first call. Saved code records V8's flags, so restore the flag first.
  v8.setFlagsFromString('--no-lazy');
  const modules = compileAll(ours.map((name) => path.join(DIST, name)));
  v8.setFlagsFromString('--lazy');
  const saved = ({ file, source, script }) => {
    const deferred = file.startsWith(DIST) ? namedImportsOf(source) : [];
    return [file, { source, code: script.createCachedData(), deferred }];
  };
  CodeCache.write(new Map([...libraries, ...modules].map(saved)), mainFiles);
}

try {
  writeCache();
  if (process.execArgv.length === 0) spawnSync(process.execPath, [...DAEMON_FLAGS, __filename], { stdio: 'inherit' });
} catch (error) {
  console.warn(`dprobes works, but will start more slowly: its code cache was not made (${error.message})`);
}
