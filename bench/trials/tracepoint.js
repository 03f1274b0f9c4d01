// What a script at a tracepoint costs a system call of requests.c, in nanoseconds of an emulated machine. A tracepoint
// fires for every process, so it is probed only in the QEMU guest.
const path = require('node:path');
const { ROOT } = require('../../scripts/set-up');
const { scriptNamed } = require('../workbench');
const { checkFields, readRequests, requests } = require('./handlers');

const MILLISECONDS = 1000;
/** Only three turns each, since a tool takes seconds to start in the guest. */
const TURNS = ['dprobes', 'bpftrace', 'bpftrace', 'dprobes', 'dprobes', 'bpftrace'];
const SEPARATOR = '=====';

const quoted = (word) => `'${word.replaceAll("'", "'\\''")}'`;

/** The costs by tool, from one boot. */
function runInGuest(bench) {
  const load = `${requests(bench)} access ${MILLISECONDS}`;
  const commands = {
    dprobes: [process.execPath, path.join(ROOT, 'bin/dprobes-stap.js'), '-c', load, scriptNamed('tracepoint.stp')],
    bpftrace: ['bpftrace', '-c', load, scriptNamed('tracepoint.bt')],
  };
  const turns = TURNS.map((tool) => `${commands[tool].map(quoted).join(' ')} && echo ${SEPARATOR}`);
  const outputs = bench.run(path.join(ROOT, 'scripts/guest.sh'), [turns.join(' && ')]).split(SEPARATOR);
  const costs = { dprobes: [], bpftrace: [] };
  TURNS.forEach((tool, turn) => {
    const { cost, calls } = readRequests(outputs[turn]);
    checkFields(outputs[turn], calls);
    costs[tool].push(cost);
  });
  return costs;
}

const trial = (tool) => ({
  label: tool,
  unit: 'emulated ns',
  rounds: 1,
  measure: (bench) => (bench.tracepointCosts ??= runInGuest(bench))[tool],
});

module.exports = { kernel: trial('dprobes'), bpftrace: trial('bpftrace') };
