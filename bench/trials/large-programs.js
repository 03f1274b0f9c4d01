// Wildcards over the functions of real programs, entry and return: all of redis, and ever more of node.
const fs = require('node:fs');
const redis = require('../../test/product/servers/redis');
const { countIn, expectExactly, millisecondsOf, summaryIn } = require('../workbench');

const SCRIPT = `global calls[10000], times[10000]
probe process("./${redis.NAME}").function("*") { calls[ppfunc()]++ }
probe process("./${redis.NAME}").function("*").return {
  times[ppfunc()] <<< gettimeofday_ns() - @entry(gettimeofday_ns())
}
probe end { printf("@n: %d\\n", calls["main"]) }`;

const probeFileFor = (program, pattern) => `name = ./${program}
vars = 1
offset = "${pattern}"
    inc lv, 0
    abort
offset = "${pattern}%return"
    push elapsed
    hist times
    abort
`;

/** It ends at once, so that the time is that of compiling, attaching and detaching. */
const VERSION = [`./${redis.NAME}`, '--version'];

/** `prepare` is not timed, and gives the action to time. */
const onRedis = (label, prepare, rounds) => ({
  label,
  unit: 'ms',
  rounds,
  measure(bench) {
    fs.copyFileSync(redis.INSTALLED, bench.path(redis.NAME));
    return millisecondsOf(prepare(bench));
  },
});

const hitsAt = ({ probes }, name) => probes.find(({ location }) => location === name).hits;

const script = (label, run) =>
  onRedis(label, (bench) => {
    const args = ['-c', VERSION.join(' '), bench.write('whole.stp', SCRIPT)];
    return () => expectExactly('the calls of main', countIn(run(bench, args)), 1);
  });

const probeFile = (engine) =>
  onRedis(`${engine} engine`, (bench) => {
    const file = bench.write('whole.rpn', probeFileFor(redis.NAME, '*'));
    const line = ['--insert', file, '--engine', engine, '--json', '--', ...VERSION];
    return () => expectExactly('the calls of main', hitsAt(summaryIn(bench.dprobes(line)), 'main'), 1);
  });

/** The time of the insert alone. Its status is not 0, since some functions never return. */
const inserted = {
  label: 'inserted',
  unit: 'ms',
  measure(bench) {
    fs.copyFileSync(redis.INSTALLED, bench.path(redis.NAME));
    const file = bench.write('whole.rpn', probeFileFor(redis.NAME, '*'));
    try {
      const time = millisecondsOf(() => {
        try {
          bench.dprobes(['--insert', file, '--log-to', 'log']);
        } catch (error) {
          if (!/places cannot be probed/.test(error.stderr)) throw error;
        }
      });
      bench.run(VERSION[0], VERSION.slice(1));
      expectExactly('the calls of main', hitsAt(bench.query(), 'main'), 1);
      return time;
    } finally {
      bench.dprobes(['--remove', '--all']);
    }
  },
};

/** bpftrace takes its probes out one by one, and would need a quarter of an hour for them all. */
const bpftrace = onRedis(
  'bpftrace with only `list*`',
  (bench) => () => {
    const [entry, exit] = ['uprobe', 'uretprobe'].map((kind) => `${kind}:${bench.path(redis.NAME)}`);
    const text = `${entry}:list* { @calls[probe] = count(); } ${exit}:list* { @returns[probe] = count(); }
      ${entry}:main { @n = count(); }`;
    const command = [bench.path(redis.NAME), '--version'];
    expectExactly('the calls of main', countIn(bench.bpftrace(text, command, [], { BPFTRACE_PERF_RB_PAGES: undefined })), 1);
  },
  1,
);

/** A copy of node in which about this many functions, evenly spread, have names that start with `picked_`. */
function nodeWith(bench, count) {
  const name = `node${count}`;
  if (fs.existsSync(bench.path(name))) return name;
  const listing = bench.run('nm', ['-n', process.execPath]);
  const byAddress = new Map([...listing.matchAll(/^(\w+) [tTW] ([\w$]+)$/gm)].map(([, at, symbol]) => [at, symbol]));
  const symbols = [...new Set(byAddress.values())];
  const picked = symbols.filter((_, index) => (index * count) % symbols.length < count);
  const renames = bench.write('renames', picked.map((symbol, index) => `${symbol} picked_${index}\n`).join(''));
  bench.run('objcopy', ['--strip-debug', `--redefine-syms=${renames}`, process.execPath, name]);
  return name;
}

/** The time and the memory for each 1,000 functions, both from one run. */
function onNode(count) {
  const label = count ? `${count.toLocaleString('en')} functions` : 'all functions';
  let figures;
  const run = (bench) => {
    const name = nodeWith(bench, count ?? 0);
    const file = bench.write('node.rpn', probeFileFor(name, count ? 'picked_*' : '*'));
    const line = ['--insert', file, '--engine', 'process', '--json', '--', `./${name}`, '--version'];
    let result;
    const time = millisecondsOf(() => (result = bench.metered('dprobes', line)));
    const { probes, local } = summaryIn(result.output);
    const entries = probes.filter(({ location }) => !location.endsWith('%return'));
    const hits = entries.reduce((sum, place) => sum + place.hits, 0);
    expectExactly('the calls', local[0], hits);
    return { ms: (1000 * time) / entries.length, MB: (1000 * result.memory) / entries.length };
  };
  const trial = (unit) => ({
    label,
    unit,
    rounds: 1,
    measure: (bench) => (figures ??= run(bench))[unit],
  });
  return { time: trial('ms'), memory: trial('MB') };
}

module.exports = {
  scriptAsUser: script('ordinary user', (bench, args) => bench.run(...bench.stapAsUser(args))),
  scriptInKernel: script('kernel engine', (bench, args) => bench.stap(['--engine', 'kernel', ...args])),
  fileInProcess: probeFile('process'),
  fileInKernel: probeFile('kernel'),
  inserted,
  bpftrace,
  node: { thousand: onNode(1000), fourThousand: onNode(4000), sixteenThousand: onNode(16_000), all: onNode() },
};
