// Every entry and return of fib.c, recorded to a file by `dprobes calls` and by uftrace.
const fs = require('node:fs');
const { readCallTrace, readerOf } = require('../../dist/output/answer/calls/trace-file');
const { closing } = require('../../dist/support/base/descriptors');
const { expectExactly, millisecondsOf } = require('../workbench');

const CALLS = 2_692_537;

/** `record` gives the program's output. `check` reads what was recorded, which is then deleted. */
function trialsOf(label, written, record, check) {
  const run = (bench) => {
    const program = bench.program('fib', undefined, ['-O0', '-g']);
    let output;
    const time = millisecondsOf(() => (output = record(bench, program)));
    const disk = parseInt(bench.run('du', ['--bytes', '--summarize', written])) / 1e6;
    check(bench);
    fs.rmSync(bench.path(written), { recursive: true });
    return { time, disk, call: Number(output) / CALLS };
  };
  return {
    time: { label, unit: 'ms', measure: (bench) => run(bench).time },
    call: { label, unit: 'ns', rounds: 3, measure: (bench) => run(bench).call },
    disk: { label, unit: 'MB', rounds: 1, measure: (bench) => run(bench).disk },
  };
}

function checkTrace(bench) {
  const { rows, losses, caveats } = closing(fs.openSync(bench.path('fib.trace')), (fd) =>
    readCallTrace(readerOf(fd), 'fib.trace'),
  );
  expectExactly('the calls of fib', rows.find(({ key }) => key === 'fib')?.count, CALLS);
  expectExactly('the losses', Object.values(losses), '0,0,0,0');
  expectExactly(
    'the caveats about returns',
    caveats.filter((text) => text.includes('no time')),
    '',
  );
}

function checkUftrace(bench) {
  expectExactly("uftrace's calls of fib", /(\d+) +fib$/m.exec(bench.run('uftrace', ['report']))?.[1], CALLS);
}

module.exports = {
  dprobes: trialsOf(
    'dprobes calls',
    'fib.trace',
    (bench, program) => bench.dprobes(['calls', '*', '-o', 'fib.trace', '--', program]),
    checkTrace,
  ),
  uftrace: trialsOf(
    'uftrace',
    'uftrace.data',
    (bench, program) => bench.run('uftrace', ['record', '-P', '.', program]),
    checkUftrace,
  ),
};
