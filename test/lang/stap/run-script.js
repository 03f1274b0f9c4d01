const fs = require('node:fs');
const path = require('node:path');

const STAP = path.join(__dirname, '../../../bin/dprobes-stap.js');

/** A folder of SystemTap's own scripts, which are test input only and not part of the project. */
function outside(name) {
  const folder = path.resolve(process.env.DPROBES_STAP_INPUTS ?? '', name);
  const reason = `DPROBES_STAP_INPUTS names no folder that holds ${name}`;
  return {
    folder,
    need: { met: () => Boolean(process.env.DPROBES_STAP_INPUTS) && fs.existsSync(folder), reason, packages: [] },
  };
}

module.exports = { STAP, outside };
