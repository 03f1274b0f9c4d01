// `npm run bench -- [--rounds N] [--record] [--no-build] [ROW…]`: see docs/internals/benchmark.md.
// Only our own programs are probed.
const { spawnSync } = require('node:child_process');
const os = require('node:os');
const { parseArgs } = require('node:util');
const { setUp } = require('../scripts/set-up');

const OPTIONS = {
  rounds: { type: 'string', default: process.env.BENCH_ROUNDS ?? '5' },
  record: { type: 'boolean' },
  'no-build': { type: 'boolean' },
};

function stop(message) {
  console.error(message);
  process.exit(1);
}

const versionOf = (tool) => /\d+\.\d+/.exec(spawnSync(tool, ['--version']).stdout ?? '')?.[0];

/** A name chooses its row, or all the rows that start with it and a hyphen. */
function chosen(rows, names) {
  const chooses = (name, row) => `${row.name}-`.startsWith(`${name}-`);
  const unknown = names.find((name) => !rows.some((row) => chooses(name, row)));
  if (unknown) stop(`There is no row "${unknown}". The rows are: ${rows.map(({ name }) => name).join(' ')}`);
  return rows.filter((row) => names.length === 0 || names.some((name) => chooses(name, row)));
}

async function main() {
  const { values, positionals } = parseArgs({ options: OPTIONS, allowPositionals: true });
  const rounds = Number(values.rounds);
  if (!Number.isInteger(rounds) || rounds < 1) stop('--rounds takes a whole number from 1.');
  if (values.record && positionals.length > 0) stop('--record writes the whole table, so name no row.');
  const [bpftrace, gdb, redis] = ['bpftrace', 'gdb', 'redis-cli'].map(versionOf);
  if (process.getuid() !== 0 || !bpftrace || !gdb || !redis || !versionOf('uftrace') || !versionOf('heaptrack')) {
    stop(
      'The benchmark needs root, bpftrace, gdb, redis, uftrace and heaptrack. On Debian: sudo apt-get install bpftrace gdb redis-tools uftrace heaptrack; sudo npm run bench',
    );
  }
  if (!values['no-build']) setUp();

  // Required only now, since these modules load what has just been built.
  const rows = chosen(require('./rows').ROWS, positionals);
  const bench = new (require('./workbench').Workbench)();
  // Ctrl-C ends the trial's own process; we go on to take the probes out.
  process.on('SIGINT', () => undefined);
  let results;
  try {
    results = await require('./measure').measure(bench, rows, rounds, (round, all) =>
      console.error(`round ${round} of ${all}`),
    );
  } finally {
    bench.close();
  }

  const machine = `${os.availableParallelism()} CPUs (${os.cpus()[0].model.trim()}) with Linux ${os.release()}`;
  const conditions = `Measured in ${rounds} rounds on ${machine}, Node ${process.versions.node}, bpftrace ${bpftrace}, gdb ${gdb} and redis ${redis}.`;
  console.log(`${conditions}\n\n${require('./tables').fullTable(results)}`);
  console.error(`took ${Math.round(process.uptime())} s`);
  const failures = results.filter(({ failure }) => failure).map(({ row, failure }) => `${row.name}: ${failure}`);
  if (failures.length > 0) stop(`\n${failures.join('\n')}`);
  if (values.record) await require('./record').record(results, conditions);
}

main().catch((error) => stop(error.message));
