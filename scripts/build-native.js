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
// Folders count as build files: a folder's time changes when it gains or loses a source.
const buildFiles = fs
  .readdirSync(path.join(root, 'native'), { recursive: true })
  .filter((file) => file.endsWith('.gypi') || !file.includes('.'))
  .map((file) => path.join('native', file));

// The DWARF addon is optional, and libdw may be installed or removed between two builds.
const hasLibdw =
  spawnSync(process.env.CXX ?? 'c++', ['-E', '-xc++', '-'], { shell: true, input: '#include <elfutils/libdwfl.h>' })
    .status === 0;
const configuredLibdw = () => fs.readFileSync(path.join(root, 'build/Makefile'), 'utf8').includes('dwarf.target.mk');

if (
  ['binding.gyp', ...buildFiles].some((file) => modified(file) > modified('build/Makefile')) ||
  hasLibdw !== configuredLibdw()
) {
  // Node's own headers, where they are installed, save node-gyp a download.
  const hasHeaders = fs.existsSync(path.join(prefix, 'include/node/node_api.h'));
  run('configure', ...(hasHeaders ? [`--nodedir=${prefix}`] : []), '--', `-Dwith_libdw=${Number(hasLibdw)}`);
}
run('build', '--jobs=max');
require('./link-commands');
if (!hasLibdw) console.warn('Built without source lines and variables. For them, install libdw-dev and build again.');
