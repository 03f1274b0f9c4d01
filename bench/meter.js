// Loaded before a command, it prints the command's status, with its peak memory, at its end.
const fs = require('node:fs');

process.on('exit', () => fs.writeSync(1, fs.readFileSync('/proc/self/status')));
