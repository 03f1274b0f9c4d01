// The daemon's memory over 10 million records, and its CPU time once they have stopped.
const fs = require('node:fs');
const { remembered } = require('../../dist/support/base/collections');
const { pauseThread } = require('../../dist/support/system/processes');
const { daemonsOf } = require('../../test/helpers/probing');
const { cpuNanosecondsOf, expectExactly, peakMemoryIn } = require('../workbench');
const { LOG_A_WORD } = require('./records');

const RECORDS = 10_000_000;
const WARM_UP_RECORDS = 1_000_000;
const IDLE_SECONDS = 5;

const peakOf = (pid) => peakMemoryIn(fs.readFileSync(`/proc/${pid}/status`, 'utf8'));

function busyMicroseconds(pid) {
  const before = cpuNanosecondsOf(pid);
  pauseThread(1000);
  return (cpuNanosecondsOf(pid) - before) / 1000;
}

function observe(bench) {
  const found = bench.whileInserted(bench.probeFile('emulated', LOG_A_WORD), () => {
    const [pid] = daemonsOf(bench);
    bench.run(bench.hot, ['emulated', WARM_UP_RECORDS]);
    const early = peakOf(pid);
    bench.run(bench.hot, ['emulated', RECORDS - WARM_UP_RECORDS]);
    const idle = Array.from({ length: IDLE_SECONDS }, () => busyMicroseconds(pid));
    return { early, peak: peakOf(pid), idle };
  });
  expectExactly('records', bench.takeLog().lines / 3, RECORDS);
  return found;
}

const observations = new Map();

const trial = (label, unit, name) => ({
  label,
  unit,
  rounds: 1,
  measure: (bench) => remembered(observations, bench, () => observe(bench))[name],
});

module.exports = {
  early: trial('the first million', 'MB', 'early'),
  peak: trial('daemon', 'MB', 'peak'),
  idle: trial('daemon', 'µs/s', 'idle'),
};
