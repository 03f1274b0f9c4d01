// What a free and a malloc take in mallocs.c, under `dprobes leaks` and under heaptrack.
const fs = require('node:fs');
const { expectExactly } = require('../workbench');

/** The program runs on a copy of the C library beside it. */
function programIn(bench) {
  const program = bench.program('mallocs', undefined, ['-pthread', '-Wl,-rpath,$ORIGIN/mallocs-libc']);
  const copy = bench.path('mallocs-libc/libc.so.6');
  if (!fs.existsSync(copy))
    fs.cpSync(/\/\S*libc\.so\.6/.exec(bench.run('ldd', [program]))[0], copy, { dereference: true });
  return program;
}

function figuresIn(output) {
  const [cost, blocks, bytes] = /ns=([\d.]+) blocks=(\d+) bytes=(\d+)/.exec(output).slice(1).map(Number);
  return { cost, blocks, bytes };
}

/** The arguments of `run`, with the tool, its helpers and the program all on one CPU. */
function onOneCpu(program, args, ...rest) {
  const [, cpu] = /Cpus_allowed_list:\s*(\d+)/.exec(fs.readFileSync('/proc/self/status', 'utf8'));
  return ['taskset', ['--cpu-list', cpu, program, ...args], ...rest];
}

const anywhere = (...line) => line;

function underLeaks(bench, threads, placed) {
  const line = bench.asUser('dprobes', ['leaks', '-o', 'leaks.json', '--', programIn(bench), threads]);
  const { cost, blocks, bytes } = figuresIn(bench.run(...placed(...line)));
  const { rows, losses, caveats } = JSON.parse(fs.readFileSync(bench.path('leaks.json'), 'utf8'));
  const [{ count, bytes: found }] = rows;
  expectExactly('the blocks and bytes not freed', [count, found], [blocks, bytes]);
  expectExactly('the losses and caveats', [...Object.values(losses).filter(Boolean), ...caveats], '');
  return cost;
}

function underHeaptrack(bench, threads, placed) {
  const output = bench.run(
    ...placed('sh', ['-c', 'heaptrack -o heaptrack "$@" 2>&1', 'sh', programIn(bench), threads]),
  );
  const { cost, blocks } = figuresIn(output);
  // The C library keeps a few blocks of its own.
  const leaked = Number(/leaked allocations:\s*(\d+)/.exec(output)?.[1]);
  expectExactly("heaptrack's blocks not freed, to the ten", leaked - (leaked % 10), blocks);
  return cost;
}

const trialsOf = (label, measure) => ({
  oneThread: { label, unit: 'ns', measure: (bench) => measure(bench, 1, anywhere) },
  oneCpu: { label, unit: 'ns', measure: (bench) => measure(bench, 1, onOneCpu) },
  twoThreads: { label, unit: 'ns', measure: (bench) => measure(bench, 2, anywhere) },
});

module.exports = { dprobes: trialsOf('dprobes leaks', underLeaks), heaptrack: trialsOf('heaptrack', underHeaptrack) };
