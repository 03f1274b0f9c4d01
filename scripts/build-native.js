// Builds native/ with the node-gyp that npm ships, configuring again only when a build file has changed.
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');

const root = path.join(__dirname, '..');
const prefix = path.dirname(path.dirname(process.execPath));
const nodeGyp =
  process.env.npm_config_node_gyp ?? path.join(prefix, 'lib/node_modules/npm/node_modules/node-gyp/bin/node-gyp.js');

function run(...args) {
  const { status } = spawnSync(process.execPath, [nodeGyp, '--loglevel=error', ...args], {
    cwd: root,
    stdio: 'inherit',
    env: { ...process.env, MAKEFLAGS: '--silent --no-print-directory' },
  });
  if (status !== 0) process.exit(status ?? 1);
}

const modified = (file) => fs.statSync(path.join(root, file), { throwIfNoEntry: false })?.mtimeMs ?? 0;
const buildFiles = fs
  .readdirSync(path.join(root, 'native'), { recursive: true })
  .filter((file) => file.endsWith('.gypi'))
  .map((file) => path.join('native', file));

if (['binding.gyp', ...buildFiles].some((file) => modified(file) > modified('build/Makefile'))) {
  // Node's own headers, where they are installed, save node-gyp a download.
  const hasHeaders = fs.existsSync(path.join(prefix, 'include/node/node_api.h'));
  run('configure', ...(hasHeaders ? [`--nodedir=${prefix}`] : []));
}
run('build', '--jobs=max');
