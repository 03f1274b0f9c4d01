// Makes bin/dprobes and bin/dprobes-stap, which are links to the launcher. npm puts them on the PATH before the build,
// and skips a command that is missing, so until the launcher is built they lead to bin/NAME.js.
const fs = require('node:fs');
const path = require('node:path');
const { bin } = require('../package.json');

for (const [name, file] of Object.entries(bin)) {
  const link = path.join(__dirname, '..', file);
  const launcher = `../build/Release/${name}`;
  const target = fs.existsSync(path.join(path.dirname(link), launcher)) ? launcher : `${name}.js`;
  const draft = `${link}.${process.pid}`;
  fs.symlinkSync(target, draft);
  fs.renameSync(draft, link);
}
