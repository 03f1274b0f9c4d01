// npm run package [-- FOLDER]: builds, and leaves dprobes_VERSION_amd64.deb in build/ or in that folder.
const path = require('node:path');
const { buildDebianPackage } = require('./debian-package');
const { ROOT, setUp } = require('./set-up');

setUp();
try {
  console.log(
    buildDebianPackage(path.resolve(process.env.INIT_CWD ?? '', process.argv[2] ?? path.join(ROOT, 'build'))),
  );
} catch (error) {
  console.error(
    error.code === 'ENOENT' && error.spawnargs ? `${error.path} is missing: install dpkg-dev` : error.message,
  );
  process.exitCode = 1;
}
