// Probes that are inserted with `--engine process`: a hit, a timed return, and the delay to a process that starts.
const { Opcode, costIn, expectExactly, millisecondsOf } = require('../workbench');

const [JUMP_CALLS, UPROBE_CALLS, STARTS] = [3_000_000, 100_000, 50];
const COUNT = ['inc lv, 0', 'abort'];
const TIME = ['push elapsed', 'hist ns', 'abort'];

const whileInserted = (bench, site, handler, action) =>
  bench.whileInserted(bench.probeFile(site, handler), action, ['--engine', 'process']);

const hit = (site, handler, countOf) => ({
  label: 'inserted jump',
  unit: 'ns',
  measure: (bench) =>
    whileInserted(bench, site, handler, () => {
      const output = bench.run(bench.hot, ['emulated', JUMP_CALLS]);
      expectExactly('the count', countOf(bench.query()), JUMP_CALLS);
      return costIn(output, Opcode.Jump);
    }),
});

function timeOfOneStart(bench) {
  const loop = ['-ec', `for start in $(seq ${STARTS}); do "$0" emulated 1; done`, bench.hot];
  return millisecondsOf(() => bench.run('sh', loop)) / STARTS;
}

module.exports = {
  count: hit('emulated', COUNT, ({ local }) => local[0]),
  timedReturn: hit('emulated%return', TIME, ({ histograms: [{ buckets }] }) =>
    buckets.reduce((sum, { count }) => sum + Number(count), 0),
  ),
  bpftraceTimedReturn: {
    label: 'bpftrace',
    unit: 'ns',
    measure(bench) {
      const script = `uprobe:${bench.hot}:emulated { @start[tid] = nsecs; }
        uretprobe:${bench.hot}:emulated /@start[tid]/ { @ns = hist(nsecs - @start[tid]); delete(@start[tid]); }`;
      const output = bench.bpftrace(script, [bench.hot, 'emulated', UPROBE_CALLS]);
      const buckets = [...output.matchAll(/^\[.*[)\]] +(\d+) \|/gm)].map(([, count]) => Number(count));
      expectExactly(
        'the count',
        buckets.reduce((sum, count) => sum + count, 0),
        UPROBE_CALLS,
      );
      return costIn(output, Opcode.Trap);
    },
  },
  heldStart: {
    label: 'inserted jump',
    unit: 'ms',
    measure: (bench) =>
      whileInserted(bench, 'emulated', COUNT, () => {
        const time = timeOfOneStart(bench);
        expectExactly('the count', bench.query().local[0], STARTS);
        return time;
      }),
  },
  plainStart: { label: 'unprobed', unit: 'ms', measure: timeOfOneStart },
};
