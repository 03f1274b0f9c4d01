// Makes a Debian package of the built tree. It holds the native code, so it installs with no compiler.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { gzipSync } = require('node:zlib');
const { bin, man, version } = require('../package.json');
const { ROOT, runtimePackages } = require('./set-up');

const HOME = 'usr/lib/dprobes';
/** The package only recommends this addon's libraries, since all else works without it. */
const OPTIONAL_ADDON = 'dwarf.node';
const BUILD_ONLY = ['node_modules/node-addon-api'];

/** Left out of the package, since no command reads them. The code cache is made where the package is installed. */
const UNUSED = /\/(code-cache[^/.]*(\.\d+)?|\.[^/]+|completions|tests?|esm)$|\.(d\.ts|map)$/;

/** Where files and folders of the project go. */
const PLACES = {
  bin: `${HOME}/bin`,
  html: `${HOME}/html`,
  tapset: `${HOME}/tapset`,
  tools: `${HOME}/tools`,
  'package.json': `${HOME}/package.json`,
  'scripts/cache-code.js': `${HOME}/scripts/cache-code.js`,
  'ppdf/dprobes.mk': 'usr/include/dprobes.mk',
  'packaging/dprobes.service': 'usr/lib/systemd/system/dprobes.service',
  'dist/completions/bash': 'usr/share/bash-completion/completions',
  'dist/completions/zsh': 'usr/share/zsh/vendor-completions',
  ...Object.fromEntries(
    ['README.md', 'docs', 'samples', 'ppdf'].map((name) => [name, `usr/share/doc/dprobes/${name}`]),
  ),
  'packaging/debian': 'DEBIAN',
};

const entriesUnder = (folder) => fs.readdirSync(folder, { recursive: true }).map((name) => path.join(folder, name));

function nativeFiles() {
  const entries = fs.readdirSync(path.join(ROOT, 'build/Release'), { withFileTypes: true });
  return entries
    .filter((entry) => entry.isFile() && !/\.[ao]$/.test(entry.name))
    .map(({ name }) => `build/Release/${name}`);
}

function fill(stage) {
  const made = (name) => {
    fs.mkdirSync(path.dirname(path.join(stage, name)), { recursive: true });
    return path.join(stage, name);
  };
  const copy = (from, to, filter) =>
    fs.cpSync(path.join(ROOT, from), made(to), { recursive: true, verbatimSymlinks: true, filter });
  for (const [from, to] of Object.entries(PLACES)) copy(from, to);
  const copyCode = (name) => copy(name, `${HOME}/${name}`, (file) => !UNUSED.test(file));
  ['dist', ...nativeFiles(), ...runtimePackages().filter((folder) => !BUILD_ONLY.includes(folder))].forEach(copyCode);
  for (const [name, file] of Object.entries(bin)) fs.symlinkSync(`../lib/dprobes/${file}`, made(`usr/bin/${name}`));
  for (const page of man) {
    const name = `usr/share/man/man${page.at(-1)}/${path.basename(page)}.gz`;
    fs.writeFileSync(made(name), gzipSync(fs.readFileSync(path.join(ROOT, page))));
  }
  fs.mkdirSync(made(`${HOME}/ppdf.d`));
}

/** Whatever our umask, everyone can read the files and only root can write them. Gives their size in KiB. */
function setModes(stage) {
  let kibibytes = 0;
  for (const file of [stage, ...entriesUnder(stage)]) {
    const stats = fs.lstatSync(file);
    if (!stats.isSymbolicLink()) fs.chmodSync(file, stats.mode & 0o100 ? 0o755 : 0o644);
    kibibytes += Math.ceil(stats.size / 1024);
  }
  return kibibytes;
}

/** The Debian packages that hold the libraries which these files load. */
function librariesOf(files, work) {
  if (files.length === 0) return [];
  // dpkg-shlibdeps insists on a source package.
  fs.mkdirSync(path.join(work, 'debian'), { recursive: true });
  fs.writeFileSync(path.join(work, 'debian/control'), '');
  const args = ['-O', '--warnings=0', ...files.map((file) => path.join(ROOT, file))];
  const output = execFileSync('dpkg-shlibdeps', args, { cwd: work, encoding: 'utf8', stdio: 'pipe' });
  return output.trim().replace('shlibs:Depends=', '').split(', ');
}

function fillControl(stage, work) {
  const optional = nativeFiles().filter((file) => file.endsWith(OPTIONAL_ADDON));
  const needed = nativeFiles().filter((file) => !optional.includes(file));
  const depends = librariesOf(needed, work);
  const values = {
    version,
    size: setModes(stage),
    maintainer: `${process.env.DEBFULLNAME ?? 'dprobes'} <${process.env.DEBEMAIL ?? 'root@localhost'}>`,
    depends: depends.join(', '),
    recommends: librariesOf(optional, work)
      .filter((library) => !depends.some((each) => each.split(' ')[0] === library.split(' ')[0]))
      .map((library) => `, ${library}`)
      .join(''),
  };
  const control = path.join(stage, 'DEBIAN/control');
  fs.writeFileSync(
    control,
    fs.readFileSync(control, 'utf8').replace(/\$\{(\w+)\}/g, (_, name) => values[name]),
  );
}

/** Builds the package, and gives its path. */
function buildDebianPackage(folder) {
  const work = fs.mkdtempSync(path.join(os.tmpdir(), 'dprobes-package-'));
  try {
    const [stage, name] = [path.join(work, 'stage'), `dprobes_${version}_amd64.deb`];
    fill(stage);
    fillControl(stage, work);
    fs.mkdirSync(folder, { recursive: true });
    execFileSync('dpkg-deb', ['--root-owner-group', '-Zgzip', '--build', stage, path.join(folder, name)]);
    return path.join(folder, name);
  } finally {
    fs.rmSync(work, { recursive: true });
  }
}

module.exports = { buildDebianPackage };
