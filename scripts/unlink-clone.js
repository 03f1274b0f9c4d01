// For `npm install --global git+URL`, npm runs an install in its temporary clone with --global still in force. That
// swaps our half-made folder for a link to the clone, which npm deletes before it is done. This puts the folder back.
const fs = require('node:fs');
const path = require('node:path');
const { name } = require('../package.json');
const { ROOT, runtimePackages } = require('./set-up');

function unlinkClone({ npm_config_cache: cache, npm_config_global_prefix: prefix, _PACOTE_NO_PREPARE_: isInner }) {
  // The inner install still needs its link. We are called again when the outer one packs the clone.
  if (isInner || !cache || !prefix || !fs.existsSync(cache) || !ROOT.startsWith(fs.realpathSync(cache) + path.sep))
    return;
  const home = path.join(prefix, 'lib/node_modules', name);
  if (!fs.existsSync(home) || fs.realpathSync(home) !== ROOT) return;
  fs.unlinkSync(home);
  for (const folder of runtimePackages())
    fs.cpSync(path.join(ROOT, folder), path.join(home, folder), { recursive: true });
}

module.exports = { unlinkClone };
