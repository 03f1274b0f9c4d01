const { expect } = require('chai');
const { compile } = require('../../helpers/fixtures');

const CALLER = compile('output/sinks/fixtures/caller.c', ['-O0', '-fcf-protection=none']);

/** The arguments of a scoped run whose records, of major 7, hold the numbers from 0 to `count - 1`. */
function numberingRun(sandbox, count, ...options) {
  const program = sandbox.copy(CALLER);
  const source = `name = "${program}"\nmajor = 7\noffset = work\nopcode = 0x55\nminor = 2\npush r, rdi\nlog 1\nexit\n`;
  return ['--insert', sandbox.write('work.rpn', source), ...options, '--', program, String(count)];
}

/** Does such a run to its end, and gives its standard error. */
function logNumbers(sandbox, count, ...options) {
  const { status, signal, stdout, stderr } = sandbox.dprobes(...numberingRun(sandbox, count, ...options));
  expect({ status, signal, stdout }, stderr).to.eql({ status: 0, signal: null, stdout: 'done\n' });
  return stderr;
}

/** The probe's counters in a JSON summary that had no place among the records. */
function countersIn(stderr) {
  const { hits, records, dropped } = JSON.parse(/\{"summary".*/.exec(stderr)[0]).summary.modules[0].probes[0];
  return { hits, records, dropped };
}

module.exports = { numberingRun, logNumbers, countersIn };
