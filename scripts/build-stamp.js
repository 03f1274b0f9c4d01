// Which sources the last whole build was made from, so that no test runs against an older one.
const crypto = require('node:crypto');
const fs = require('node:fs');
const path = require('node:path');

const INPUT_FOLDERS = ['src', 'native', 'scripts/completions'];
const INPUT_FILES = ['binding.gyp', 'tsconfig.json', 'package-lock.json'];

const stampIn = (root) => path.join(root, 'build/stamp');

function filesIn(root, folder) {
  const names = fs.readdirSync(path.join(root, folder), { recursive: true }).map((name) => path.join(folder, name));
  return names.filter((name) => fs.statSync(path.join(root, name)).isFile());
}

function hashOfSources(root) {
  const hash = crypto.createHash('sha256');
  for (const file of [...INPUT_FILES, ...INPUT_FOLDERS.flatMap((folder) => filesIn(root, folder))].sort()) {
    hash.update(`${file}\0`).update(fs.readFileSync(path.join(root, file)));
  }
  return hash.digest('hex');
}

/** tsc leaves the output of a source that was moved or deleted, and a `require` would still find it. */
function removeOrphans(root) {
  if (!fs.existsSync(path.join(root, 'dist'))) return;
  for (const file of filesIn(root, 'dist')) {
    const name = /^dist\/(.*)\.js$/.exec(file.replace(/\.d\.ts$/, '.js'))?.[1];
    if (name && !fs.existsSync(path.join(root, 'src', `${name}.ts`))) fs.rmSync(path.join(root, file));
  }
}

/** Runs `build`, and then stamps the result with the sources as they were before it. */
function buildAndStamp(root, build) {
  const sources = hashOfSources(root);
  fs.rmSync(stampIn(root), { force: true });
  removeOrphans(root);
  build();
  fs.writeFileSync(stampIn(root), sources);
}

const isBuilt = (root) =>
  fs.existsSync(stampIn(root)) && fs.readFileSync(stampIn(root), 'utf8') === hashOfSources(root);

module.exports = { buildAndStamp, isBuilt };
