// What npm runs before it packs us, for a tarball or for an install from git: it makes all that is not native code.
const { installPackages, run } = require('./set-up');
const { unlinkClone } = require('./unlink-clone');

installPackages();
// The types are checked by the build and in CI. Here that would only double the time.
run(process.execPath, 'node_modules/typescript/bin/tsc', '--noCheck');
run(process.execPath, 'scripts/completions/write.js');
require('./cache-code');
unlinkClone(process.env);
