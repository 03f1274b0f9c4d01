// What npm runs where it installs us: it makes what depends on this machine and its Node.
const fs = require('node:fs');
const path = require('node:path');
const { ROOT, checkBuildTools } = require('./set-up');

// npm also installs a git dependency in a clone of its own, only to pack it, and the tarball holds no native code.
const isOnlyPacked = '_PACOTE_NO_PREPARE_' in process.env && path.basename(path.dirname(ROOT)) !== 'node_modules';

if (!isOnlyPacked) {
  checkBuildTools();
  // A warning that a newer compiler has learnt is for us to mend, and must not fail a user's install.
  if (!fs.existsSync(path.join(ROOT, 'src'))) process.env.CXXFLAGS = `-Wno-error ${process.env.CXXFLAGS ?? ''}`;
  require('./build-native');
  if (fs.existsSync(path.join(ROOT, 'dist/support/base/code-cache.js'))) require('./cache-code');
}
