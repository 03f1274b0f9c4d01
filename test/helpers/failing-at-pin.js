// The command, but with the kernel out of memory at its Nth pin, where N is $FAIL_AT_PIN.
require('../../dist/support/base/quick-start');
const bpf = require('../../dist/support/system/bpf');

const { pin } = bpf;
let left = Number(process.env.FAIL_AT_PIN);
bpf.pin = (...args) => {
  if (--left === 0) throw Object.assign(new Error('not enough memory'), { code: 'ENOMEM', syscall: 'bpf' });
  return pin(...args);
};

require('../../bin/dprobes.js');
