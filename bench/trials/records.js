// Records a second that reach a file with none lost, from the first call to the last write.
const { readHot } = require('../workbench');

const LOG_A_WORD = ['push arg, 1', 'log 1'];
const MOST_TRIES = 8;
const FASTER = 1.3;

/**
 * Finds the highest rate with no loss. `run` gives hot.c's output and the number of records in the log. The program
 * goes flat out at first; when records are lost it is paced to a little under what arrived, and then ever faster until
 * they are lost again. The next round starts from the pace that was found.
 */
function sustained(label, calls, run) {
  let pace = 0;
  const measure = (bench) => {
    let best = 0;
    for (let tries = 0; tries < MOST_TRIES; tries++) {
      const { output, records, endedMs } = run(bench, [bench.hot, 'emulated', calls, Math.round(pace)]);
      const rate = (records * 1000) / (endedMs - readHot(output).beganMs);
      if (records > calls) throw new Error(`${records} records came of ${calls} calls`);
      if (records < calls && best > 0) break;
      if (records < calls) {
        pace = 0.9 * rate;
        continue;
      }
      if (pace === 0) return rate;
      best = Math.max(best, rate);
      // Nothing was lost only because a buffer took the excess: the pace is too high.
      if (rate < 0.9 * pace) break;
      pace *= FASTER;
    }
    if (best === 0) throw new Error(`records were lost at each of ${MOST_TRIES} rates`);
    return (pace = best);
  };
  return { label, unit: 'records/s', higherIsBetter: true, measure };
}

function scoped(label, calls, { engine, options = [], keys = [], linesOfRecord, otherLines = 0 }) {
  return sustained(label, calls, (bench, command) => {
    const file = bench.probeFile('emulated', [...keys, ...LOG_A_WORD]);
    const output = bench.dprobes([
      '--insert',
      file,
      '--engine',
      engine,
      ...options,
      '--log-to',
      'log',
      '--',
      ...command,
    ]);
    const { lines, endedMs } = bench.takeLog();
    return { output, records: (lines - otherLines) / linesOfRecord, endedMs };
  });
}

const JUMP_CALLS = 4_000_000;

module.exports = {
  LOG_A_WORD,
  bpftracePrintf: sustained("bpftrace's printf", 100_000, (bench, command) => {
    const script = `uprobe:${bench.hot}:emulated { printf("call %ld\\n", arg0); }`;
    const output = bench.bpftrace(script, command, ['-q', '-o', 'log']);
    const records = Number(bench.run('grep', ['-c', '^call ', 'log']));
    // bpftrace writes again as it ends, long after the last record, so it is timed by the program's calls alone.
    const { beganMs, cost } = readHot(output);
    bench.takeLog();
    return { output, records, endedMs: beganMs + (cost * command[2]) / 1e6 };
  }),
  kernelText: scoped('text', 1_000_000, { engine: 'kernel', linesOfRecord: 3 }),
  jumpText: scoped('text', JUMP_CALLS, { engine: 'process', linesOfRecord: 3 }),
  jumpFormat: scoped('format', JUMP_CALLS, { engine: 'process', keys: ['format = "call %d"'], linesOfRecord: 2 }),
  jumpJson: scoped('JSON', JUMP_CALLS, { engine: 'process', options: ['--json'], linesOfRecord: 1, otherLines: 1 }),
};
