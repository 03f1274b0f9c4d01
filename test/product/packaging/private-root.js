// Runs dpkg on a private root that stands for a machine with Node, the C and C++ libraries, and no compiler.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');

const LIBRARIES = ['libc6', 'libgcc-s1', 'libstdc++6'];
const TOOLS = ['dpkg', 'dpkg-deb', 'dpkg-split', 'sh', 'rm', 'tar', 'diff', 'ldconfig', 'start-stop-daemon'];

/** Gives a function that runs dpkg there, with nothing on its PATH but Node and what dpkg itself asks for. */
function makePrivateRoot(root) {
  const [database, tools] = ['var/lib/dpkg', 'tools'].map((name) => path.join(root, name));
  for (const folder of [tools, `${database}/info`, `${database}/updates`]) fs.mkdirSync(folder, { recursive: true });
  fs.writeFileSync(`${database}/status`, execFileSync('dpkg-query', ['--status', ...LIBRARIES]));
  for (const name of LIBRARIES) fs.writeFileSync(`${database}/info/${name}.list`, '');
  fs.symlinkSync(process.execPath, `${tools}/node`);
  for (const name of TOOLS) {
    const file = ['/usr/bin', '/bin', '/usr/sbin', '/sbin'].map((folder) => `${folder}/${name}`).find(fs.existsSync);
    fs.symlinkSync(file, `${tools}/${name}`);
  }
  const options = [`--root=${root}`, '--log=/dev/null', '--force-script-chrootless,not-root,unsafe-io'];
  return (...args) => execFileSync(`${tools}/dpkg`, [...options, ...args], { env: { PATH: tools }, stdio: 'pipe' });
}

module.exports = { makePrivateRoot };
