// A probe file of 1,000 probes, and one of 10,000: built into a PPDF.
const { readPpdf } = require('../../dist/model/ppdf/read');
const { expectExactly, millisecondsOf } = require('../workbench');
const { manyFunctions } = require('./many-functions');

function build(bench, count) {
  const probes = Array.from(
    { length: count },
    (_, n) => `offset = work_${n}\nopcode = any\ninc lv, 0\npush arg, 1\nlog 1\n`,
  );
  const file = bench.write('large.rpn', `name = "${manyFunctions(bench, count)}"\nvars = 1\n${probes.join('')}`);
  let memory;
  const time = millisecondsOf(() => ({ memory } = bench.metered('dprobes', ['--build-ppdf', file])));
  expectExactly('places', readPpdf(`${file}.ppdf`).binding.places.length, count);
  return { time, memory };
}

function trialsOf(count) {
  const label = `${count.toLocaleString('en')} probes`;
  return {
    time: { label, unit: 'ms', rounds: 3, measure: (bench) => build(bench, count).time },
    memory: { label, unit: 'MB', rounds: 1, measure: (bench) => build(bench, count).memory },
  };
}

module.exports = { usual: trialsOf(1000), tenfold: trialsOf(10_000) };
