// The share of a real file's function entries at which the kernel need not single-step.
const fs = require('node:fs');
const { expectExactly } = require('../workbench');

const NOT_ALL_APPLIED = 3;

/** Functions with several names count once. */
function exportedFunctions(bench, file) {
  const symbols = bench.run('readelf', ['--dyn-syms', '--wide', file]);
  return new Set([...symbols.matchAll(/: (\w+) +\w+ FUNC +\w+ +\w+ +\d+ /g)].map(([, address]) => address)).size;
}

/** Runs dprobes and tolerates refused probes, since some function's first instruction may take no uprobe. */
function planned(bench, args) {
  try {
    return bench.dprobes(args);
  } catch (error) {
    if (error.status !== NOT_ALL_APPLIED) throw error;
    return error.stdout;
  }
}

const unstepped = (name, original) => ({
  label: name,
  unit: '%',
  rounds: 1,
  measure(bench) {
    fs.copyFileSync(original, bench.path(name));
    const lines = [`name = "${bench.path(name)}"`, 'offset = *', 'opcode = any', 'push arg, 1', 'log 1', ''];
    const options = ['--log-to', 'log', '--max-probes', '10000', '--dry-run', '--extended', '--json'];
    const [{ probes }] = JSON.parse(
      planned(bench, ['--insert', bench.write('entries.rpn', lines.join('\n')), ...options]),
    ).modules;
    expectExactly('the probed functions', probes.length, exportedFunctions(bench, name));
    return (100 * probes.filter(({ status, sites }) => status === 'READY' && !sites[0].stepped).length) / probes.length;
  },
});

module.exports = {
  bash: unstepped('bash', '/bin/bash'),
  sqlite: unstepped('libsqlite3.so', '/usr/lib/x86_64-linux-gnu/libsqlite3.so.0'),
};
