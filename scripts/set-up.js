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

/** Runs a command in the project's folder, with its output on standard error. Ends the process if it fails. */
function run(command, ...args) {
  const { status } = spawnSync(command, args, { cwd: ROOT, stdio: ['ignore', 2, 2] });
  if (status !== 0) stop(`${[command, ...args].join(' ')} failed`);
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

/** The folders of the npm packages that an install needs. */
const runtimePackages = () =>
  Object.entries(packagesIn('package-lock.json')).flatMap(([folder, { dev }]) => (folder === '' || dev ? [] : folder));

function checkBuildTools() {
  const missing = BUILD_TOOLS.filter((tool) => spawnSync(tool, ['--version']).error);
  if (missing.length > 0) stop(`The build needs more tools. On Debian: sudo apt-get install ${missing.join(' ')}`);
}

/** Installs the npm packages if they are missing or stale. */
function installPackages() {
  // An outer "npm install --global" or "npm pack --dry-run" passes its settings down.
  const here = ['--global=false', '--location=project', '--dry-run=false', `--prefix=${ROOT}`];
  if (!packagesAreInstalled())
    run('npm', 'ci', ...here, '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund');
}

function setUp() {
  checkBuildTools();
  installPackages();
  run('npm', 'run', '--silent', 'build');
}

module.exports = { setUp, checkBuildTools, installPackages, runtimePackages, run, ROOT };
