// `npm run bench`: the cost of a counted hit, beside bpftrace's, and a script's start-up, in interleaved rounds.
// Only our own fixture is probed.
const { execFileSync, spawnSync } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { ROOT, setUp } = require('../scripts/set-up');

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 15);

if (process.getuid() !== 0 || spawnSync('bpftrace', ['--version']).error) {
  console.error('The benchmark needs root and bpftrace. On Debian: sudo apt-get install bpftrace; sudo npm run bench');
  process.exit(1);
}
setUp();
const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'dprobes-bench-'));
const hot = path.join(folder, 'hot');

function output(program, args, env = {}) {
  const options = {
    cwd: folder,
    encoding: 'utf8',
    env: { ...process.env, DPROBES_STATE_DIR: path.join(folder, 'state'), ...env },
  };
  return execFileSync(program, args, options);
}

const dprobes = (args, env) => output(process.execPath, [path.join(ROOT, 'bin/dprobes.js'), ...args], env);
const nanoseconds = (text) => Number(/ns=([\d.]+)/.exec(text)[1]);

function inserted(calls, env) {
  dprobes(['--insert', 'count.rpn', '--log-to', 'log'], env);
  try {
    const cost = nanoseconds(output(hot, [String(calls)]));
    return { cost, counted: JSON.parse(dprobes(['--getvars', '--all', '--json'])).modules[0].local[0] };
  } finally {
    dprobes(['--remove', '--all']);
  }
}

function scoped(calls, engine) {
  const text = dprobes(['--insert', 'count.rpn', '--engine', engine, '--json', '--', hot, String(calls)]);
  return { cost: nanoseconds(text), counted: JSON.parse(text.trim().split('\n').at(-1)).summary.modules[0].local[0] };
}

function bpftrace(calls) {
  // bpftrace wants tracefs, which is mounted for it alone.
  const script =
    'mountpoint -q /sys/kernel/tracing || mount -t tracefs tracefs /sys/kernel/tracing; exec bpftrace -e "$0" -c "$1"';
  const text = output('unshare', [
    '--mount',
    'sh',
    '-c',
    script,
    `uprobe:${hot}:emulated { @n = count(); }`,
    `${hot} ${calls}`,
  ]);
  return { cost: nanoseconds(text), counted: /@n: (\d+)/.exec(text)?.[1] };
}

const CONTENDERS = [
  ['bpftrace', 500_000, bpftrace],
  ['inserted, fast form', 500_000, (calls) => inserted(calls)],
  ['inserted, interpreter', 500_000, (calls) => inserted(calls, { DPROBES_FORM: 'interpreter' })],
  ['scoped, kernel engine', 500_000, (calls) => scoped(calls, 'kernel')],
  ['scoped, process engine', 10_000, (calls) => scoped(calls, 'process')],
];

const quantile = (values, share) => values.toSorted((a, b) => a - b)[Math.round(share * (values.length - 1))];

function measure() {
  const costs = CONTENDERS.map(() => []);
  for (let round = 0; round < ROUNDS; round++) {
    // Each round starts with another contender, so that none always follows the same one.
    for (const turn of CONTENDERS.keys()) {
      const index = (turn + round) % CONTENDERS.length;
      const [name, calls, run] = CONTENDERS[index];
      const { cost, counted } = run(calls);
      if (Number(counted) !== calls) throw new Error(`${name} counted ${counted} of ${calls} hits`);
      costs[index].push(cost);
    }
  }
  return costs;
}

const STARTS = [
  ['node -e 0', ['-e', '0'], ''],
  [
    'dprobes-stap hello.stp',
    [path.join(ROOT, 'bin/dprobes-stap.js'), path.join(__dirname, 'hello.stp')],
    'hello world\n',
  ],
];

/** For each of STARTS, the milliseconds from start to finish in each round. */
function measureStarts() {
  const times = STARTS.map(() => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [index, [name, args, expected]] of STARTS.entries()) {
      const start = performance.now();
      // Loading extra certificates would slow every Node alike, and flatter the ratio.
      const printed = output(process.execPath, args, { NODE_EXTRA_CA_CERTS: undefined });
      times[index].push(performance.now() - start);
      if (printed !== expected) throw new Error(`${name} printed ${JSON.stringify(printed)}`);
    }
  }
  return times;
}

/** Each row's median, quartiles, and median ratio to the first row in the same round. */
function printRows(rows, results) {
  for (const [index, [name]] of rows.entries()) {
    const [low, median, high] = [0.25, 0.5, 0.75].map((share) => quantile(results[index], share).toFixed(0));
    const ratios = results[index].map((result, round) => result / results[0][round]);
    console.log(`| ${name} | ${median} | ${low}–${high} | ${quantile(ratios, 0.5).toFixed(2)} |`);
  }
}

try {
  output('cc', ['-O2', '-o', hot, path.join(__dirname, 'hot.c')]);
  fs.writeFileSync(
    path.join(folder, 'count.rpn'),
    'name = ./hot\nvars = 1\noffset = emulated\nopcode = 0x55\ninc lv, 0\nabort\n',
  );
  const costs = measure();
  console.log(
    `A counted hit on "push": Linux ${os.release()}, ${os.cpus()[0].model}, ${ROUNDS} rounds, all counts exact\n`,
  );
  console.log("| probe | median ns | quartiles | ratio to bpftrace's |\n|---|---|---|---|");
  printRows(CONTENDERS, costs);
  console.log("\n| start to finish | median ms | quartiles | ratio to Node's (target: under 4) |\n|---|---|---|---|");
  printRows(STARTS, measureStarts());
} finally {
  fs.rmSync(folder, { recursive: true, force: true });
}
