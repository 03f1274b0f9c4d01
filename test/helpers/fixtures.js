// Builds the programs that tests probe. Call these while a suite is being defined, not inside a test: the guest is too
// slow to compile, so its runner defines the suites on the host first, which fills the cache.
const { execFileSync } = require('node:child_process');
const crypto = require('node:crypto');
const fs = require('node:fs');
const path = require('node:path');

const TESTS = path.join(__dirname, '..');
const CACHE = path.join(TESTS, '../build/fixtures');

/** The folder that `make(folder)` filled, made once for each `key`. */
function cached(key, make) {
  // Debug information holds the paths of its sources, so a cache that was copied from another checkout must not serve.
  const hash = crypto.createHash('sha256').update(JSON.stringify([TESTS, key]));
  const folder = path.join(CACHE, hash.digest('hex').slice(0, 16));
  if (!fs.existsSync(folder)) {
    fs.mkdirSync(CACHE, { recursive: true });
    const draft = fs.mkdtempSync(`${folder}-`);
    fs.chmodSync(draft, 0o755);
    make(draft);
    try {
      fs.renameSync(draft, folder);
    } catch (error) {
      // Another test file, running beside this one, has just made the same.
      if (error.code !== 'ENOTEMPTY') throw error;
      fs.rmSync(draft, { recursive: true });
    }
  }
  return folder;
}

/** The text of a source and of the project's files that it includes, by path. */
function withIncludes(file, texts = {}) {
  if (file in texts || !fs.existsSync(file)) return texts;
  texts[file] = fs.readFileSync(file, 'latin1');
  for (const [, name] of texts[file].matchAll(/^#\s*include "(.+)"/gm)) {
    withIncludes(path.resolve(path.dirname(file), name), texts);
  }
  return texts;
}

/** Compiles sources, named from test/, and gives the result's path. Probe a copy of it: see `Sandbox.copy`. */
function compile(sources, flags = [], { compiler = 'cc', name } = {}) {
  const files = [sources].flat().map((source) => path.resolve(TESTS, source));
  const output = name ?? path.parse(files[0]).name;
  const key = [compiler, flags, output, files.reduce((texts, source) => withIncludes(source, texts), {})];
  const folder = cached(key, (draft) => execFileSync(compiler, ['-o', path.join(draft, output), ...files, ...flags]));
  return path.join(folder, output);
}

/** A stripped copy of a compiled program, with its symbols in MiniDebugInfo. It needs xz. */
function withMiniDebugInfo(program) {
  const name = path.basename(program);
  const folder = cached(['MiniDebugInfo', program], (cwd) => {
    execFileSync('objcopy', ['--only-keep-debug', program, 'mini'], { cwd });
    execFileSync('objcopy', ['--strip-debug', 'mini'], { cwd });
    execFileSync('xz', ['mini'], { cwd });
    execFileSync('objcopy', ['--strip-all', '--add-section', '.gnu_debugdata=mini.xz', program, name], { cwd });
  });
  return path.join(folder, name);
}

module.exports = { compile, cached, withMiniDebugInfo };
