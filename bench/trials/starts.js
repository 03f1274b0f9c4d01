// Whole commands, from start to finish, in milliseconds.
const { countIn, expectExactly, millisecondsOf, scriptNamed, summaryIn } = require('../workbench');
const { manyFunctions } = require('./many-functions');

/** `prepare` is not timed, and returns the action to time. */
const timed = (label, prepare, rounds) => ({
  label,
  unit: 'ms',
  rounds,
  measure: (bench) => millisecondsOf(prepare(bench)),
});

const scoped = (engine) =>
  timed(`${engine} engine`, (bench) => {
    const line = ['--insert', bench.probeFile('emulated', ['inc lv, 0', 'abort']), '--engine', engine, '--json'];
    return () =>
      expectExactly('the count', summaryIn(bench.dprobes([...line, '--', bench.hot, 'emulated', 1])).local, 1);
  });

const manyInserted = (count) =>
  timed(`${count.toLocaleString('en')} probes`, (bench) => {
    const program = manyFunctions(bench, count);
    const file = bench.write(
      'many.rpn',
      `name = "${program}"\nvars = 1\noffset = "work_*"\nopcode = any\ninc lv, 0\nabort\n`,
    );
    return () => {
      bench.dprobes(['--insert', file, '--max-probes', count, '--log-to', 'log']);
      try {
        bench.run(program, []);
        expectExactly('the count', JSON.parse(bench.dprobes(['--getvars', '--all', '--json'])).modules[0].local, count);
      } finally {
        bench.dprobes(['--remove', '--all']);
      }
    };
  });

const bpftraceCounting = (bench, command, sites, count) => () => {
  const settings = { BPFTRACE_MAX_PROBES: String(count), BPFTRACE_PERF_RB_PAGES: undefined };
  const output = bench.bpftrace(`uprobe:${command[0]}:${sites} { @n = count(); }`, command, [], settings);
  expectExactly('the count', countIn(output), count);
};

module.exports = {
  bpftraceRun: timed('bpftrace', (bench) => bpftraceCounting(bench, [bench.hot, 'emulated', 1], 'emulated', 1)),
  kernelRun: scoped('kernel'),
  processRun: scoped('process'),
  // bpftrace takes the probes out one by one, and would need two minutes for our thousand.
  bpftraceHundred: timed(
    'bpftrace with only 100',
    (bench) => bpftraceCounting(bench, [manyFunctions(bench, 100)], 'work_*', 100),
    1,
  ),
  thousand: manyInserted(1000),
  tenThousand: { ...manyInserted(10_000), rounds: 3 },
  emptyNode: timed('node -e 0', (bench) => () => bench.node(['-e', '0'])),
  helloScript: timed('dprobes-stap', (bench) => () => {
    const output = bench.stap([scriptNamed('hello.stp')]);
    expectExactly('the output', output, 'hello world\n');
  }),
};
