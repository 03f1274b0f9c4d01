// Preloaded into a command: at exit, prints its /proc status file, which has its peak memory.
const fs = require('node:fs');

process.on('exit', () => fs.writeSync(1, fs.readFileSync('/proc/self/status')));
