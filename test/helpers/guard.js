// Guest tests probe the kernel and write to its log and serial ports, so they must never run on a real machine.
const fs = require('node:fs');
const { inGuest } = require('./needs');

// On the host, a flight recorder would otherwise attach to a tracepoint that every process of the machine passes.
if (!inGuest) process.env.DPROBES_EXIT_TRACEPOINT = 'no';

// A developer's own servers would be asked for every stripped fixture, and would change what the errors say.
for (const name of Object.keys(process.env)) if (name.startsWith('DEBUGINFOD_')) delete process.env[name];

exports.mochaHooks = {
  beforeAll() {
    if (inGuest && /^host \/ 9p /m.test(fs.readFileSync('/proc/mounts', 'utf8'))) return;
    if (inGuest) throw new Error('DPROBES_TEST_GUEST is set, but this is not the guest');
    this.test.parent.eachTest(({ file }) => {
      if (/\.guest\d*\.test\.js$/.test(file)) throw new Error(`${file} runs only in the guest: npm test -- ${file}`);
    });
  },
};
