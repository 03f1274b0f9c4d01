// A script of 500 lines, which few users exceed, and one of 5,000: compiled and run.
const { expectExactly, millisecondsOf } = require('../workbench');

const partOf = (n) => `global count${n}
@define twice${n}(x) %( 2 * @x %)
function add${n}(x) { count${n} += @twice${n}(x); return count${n} }
probe part.number${n} = begin { step = ${n}; unused = step + 1 }
probe part.number${n} { total += add${n}(step) - 2 * ${n} + 1 }
`;
const LINES_IN_PART = 5;

/** Writes the script. Gives an action that runs it and returns the peak memory in MB. */
function prepare(bench, lines) {
  const parts = Array.from({ length: lines / LINES_IN_PART }, (_, n) => partOf(n));
  const script = bench.write('large.stp', `${parts.join('')}global total probe oneshot { println(total) }`);
  return () => {
    const { output, memory } = bench.metered('dprobes-stap', [script]);
    expectExactly('the total', output.trim(), parts.length);
    return memory;
  };
}

function trialsOf(lines) {
  const label = `${lines.toLocaleString('en')} lines`;
  return {
    time: { label, unit: 'ms', rounds: 3, measure: (bench) => millisecondsOf(prepare(bench, lines)) },
    memory: { label, unit: 'MB', rounds: 1, measure: (bench) => prepare(bench, lines)() },
  };
}

module.exports = { usual: trialsOf(500), tenfold: trialsOf(5000) };
