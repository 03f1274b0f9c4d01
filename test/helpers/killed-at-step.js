// The command, but with a SIGKILL just before its Nth change to the state, where N is $KILL_AT_STEP.
require('../../dist/support/base/quick-start');
const childProcess = require('node:child_process');
const fs = require('node:fs');
const net = require('node:net');
const { StatusTable } = require('../../dist/engine/kernel/status');
const native = require('../../dist/support/system/native');
const bpf = require('../../dist/support/system/bpf');

let left = Number(process.env.KILL_AT_STEP);

function before(owner, name, changes = () => true) {
  const original = owner[name];
  owner[name] = function (...args) {
    if (changes(...args) && --left === 0) process.kill(process.pid, 'SIGKILL');
    return original.apply(this, args);
  };
}

before(fs, 'mkdirSync', (folder) => !fs.existsSync(folder));
before(fs, 'writeFileSync', (file) => !String(file).endsWith('/comm'));
before(fs, 'renameSync');
before(fs, 'rmSync', fs.existsSync);
before(fs, 'rmdirSync', fs.existsSync);
before(native, 'syscall', (name) => name.includes('mount'));
before(bpf, 'pin');
before(StatusTable.prototype, 'setEnabled');
before(StatusTable.prototype, 'retire');
before(childProcess, 'spawn');
before(net.Socket.prototype, 'write');

require('../../bin/dprobes.js');
