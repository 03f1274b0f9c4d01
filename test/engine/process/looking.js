// What a running process has in its memory.
const fs = require('node:fs');
const { readProcess } = require('../../../dist/support/system/processes');

const codeMappings = (pid) => readProcess(pid, 'maps').match(/^.* r-xp .*$/gm);

/** Whether the program's code in memory equals that in its file. */
function hasOwnCode(pid, module) {
  const line = codeMappings(pid).find((each) => each.endsWith(module));
  const [start, end, offset] = /^(\w+)-(\w+) \S+ (\w+)/
    .exec(line)
    .slice(1)
    .map((digits) => parseInt(digits, 16));
  const code = Buffer.alloc(end - start);
  const fd = fs.openSync(`/proc/${pid}/mem`, 'r');
  fs.readSync(fd, code, 0, code.length, start);
  fs.closeSync(fd);
  return code.equals(fs.readFileSync(module).subarray(offset, offset + code.length));
}

module.exports = { codeMappings, hasOwnCode };
