// Makes bin/dprobes and bin/dprobes-stap, which are links to the launcher. npm puts them on the PATH before the build,
// and skips a command that is missing, so until the launcher is built they lead to bin/NAME.js.
const fs = require('node:fs');
const path = require('node:path');
const { bin } = require('../package.json');

function link(target, name) {
  const draft = `${name}.${process.pid}`;
  fs.symlinkSync(target, draft);
  fs.renameSync(draft, name);
}

for (const [name, file] of Object.entries(bin)) {
  const command = path.join(__dirname, '..', file);
  const launcher = `../build/Release/${name}`;
  link(fs.existsSync(path.join(path.dirname(command), launcher)) ? launcher : `${name}.js`, command);
}

// In a folder of its own, so that it hides no real stap until a user puts that folder on the PATH.
const dropIn = path.join(__dirname, '../bin/drop-in/stap');
fs.mkdirSync(path.dirname(dropIn), { recursive: true });
link('../dprobes-stap', dropIn);
