// What a test needs of the machine. A test that cannot run is skipped with its reason.
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');

const inGuest = process.env.DPROBES_TEST_GUEST === '1';
const isRoot = process.getuid() === 0;

const onPath = (name) =>
  [...process.env.PATH.split(':'), '/usr/sbin', '/sbin'].some((folder) => fs.existsSync(path.join(folder, name)));

/** A need is `{ met(), reason, packages }`, where `packages` are the Debian packages that meet it. */
const program = (name, debianPackage = name) => ({
  met: () => onPath(name),
  reason: `${name} is not installed`,
  packages: [debianPackage],
});

const file = (name, debianPackage) => ({
  met: () => fs.existsSync(name),
  reason: `${name} is not installed`,
  packages: [debianPackage],
});

const root = { met: () => isRoot, reason: 'it needs root', packages: [] };

let links32;
const multilib = {
  met: () =>
    (links32 ??=
      inGuest || spawnSync('cc', ['-m32', '-xc', '-o/dev/null', '-'], { input: 'int main(){}' }).status === 0),
  reason: 'cc cannot build 32-bit programs',
  packages: ['gcc-multilib'],
};

const redis = {
  met: () => / 7\.0\./.test(spawnSync('redis-cli', ['--version']).stdout ?? ''),
  reason: 'redis 7.0 is not installed',
  packages: ['redis-tools'],
};

const POSTGRES_VERSIONS = '/usr/lib/postgresql';
const postgres = {
  /** The folder of the server's programs, which are not on the PATH. */
  folder: () =>
    (fs.existsSync(POSTGRES_VERSIONS) ? fs.readdirSync(POSTGRES_VERSIONS) : [])
      .map((version) => path.join(POSTGRES_VERSIONS, version, 'bin'))
      .find((folder) => fs.existsSync(path.join(folder, 'postgres'))),
  met: () => postgres.folder() !== undefined,
  reason: 'PostgreSQL is not installed',
  packages: ['postgresql'],
};

/** `describe` or `it`, but skipped with the reason if a need is not met: `needing(root).it('…', …)`. */
function needing(...needs) {
  const unmet = needs.filter((need) => !need.met());
  if (unmet.length === 0) return { describe, it };
  const packages = unmet.flatMap((need) => need.packages);
  const install = packages.length > 0 ? `; install ${packages.join(' ')}` : '';
  // The body of a skipped suite does not run, since it may build fixtures with what is missing.
  const skip = (title) => it(`${title} [skipped: ${unmet.map((need) => need.reason).join(', ')}${install}]`);
  return { describe: skip, it: skip };
}

/** For a test in a `.both` file whose needs the guest's older kernel never meets: it is a test of the host alone. */
const onHostNeeding = (...needs) => (inGuest ? { describe() {}, it() {} } : needing(...needs));

module.exports = { needing, onHostNeeding, program, file, root, multilib, redis, postgres, inGuest };
