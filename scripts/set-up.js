// Takes a fresh clone to a built one. It uses nothing but Node, since it runs before any package is installed.
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');

const ROOT = path.join(__dirname, '..');
const BUILD_TOOLS = ['make', 'python3', process.env.CXX?.split(' ')[0] ?? 'g++'];

function stop(message) {
  console.error(message);
  process.exit(1);
}

function npm(...args) {
  if (spawnSync('npm', args, { cwd: ROOT, stdio: ['ignore', 2, 2] }).status !== 0) stop(`npm ${args.join(' ')} failed`);
}

function packagesIn(lockFile) {
  const file = path.join(ROOT, lockFile);
  return fs.existsSync(file) ? JSON.parse(fs.readFileSync(file, 'utf8')).packages : {};
}

function packagesAreInstalled() {
  const installed = packagesIn('node_modules/.package-lock.json');
  return Object.entries(packagesIn('package-lock.json')).every(
    ([name, { version, optional }]) => name === '' || optional || installed[name]?.version === version,
  );
}

/** Installs the npm packages if they are missing or stale, and builds. Ends the process if it cannot. */
function setUp() {
  const missing = BUILD_TOOLS.filter((tool) => spawnSync(tool, ['--version']).error);
  if (missing.length > 0) stop(`The build needs more tools. On Debian: sudo apt-get install ${missing.join(' ')}`);
  if (!packagesAreInstalled()) npm('ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund');
  npm('run', '--silent', 'build');
}

module.exports = { setUp, ROOT };
