// The last step of the build: runs a small script, and keeps the code that V8 made for it. See src/base/quick-require.ts.
const save = require('../dist/base/quick-require').quickenRequire();
const { dprobesStap } = require('../dist/cli/stap/main');

const SCRIPT = `global seen
  probe begin { seen["begin"]++; exit() }
  probe end { foreach (name in seen) if (name != "") printf("%s %d\\n", name, seen[name]) }`;

void dprobesStap(['-o', '/dev/null', '-e', SCRIPT]).then((status) => {
  if (status === 0) save();
  process.exitCode = status;
});
