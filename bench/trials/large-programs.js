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

function onRedis(label, measure) {
  return {
    label,
    unit: 'ms',
    rounds: 3,
    measure(bench) {
      fs.copyFileSync(redis.INSTALLED, bench.path(redis.NAME));
      return measure(bench, bench.write('whole.rpn', probeFileFor(redis.NAME, '*')));
    },
  };
}

const checkMain = ({ probes }) =>
  expectExactly('the calls of main', probes.find(({ location }) => location === 'main').hits, 1);

const script = (label, lineOf) =>
  onRedis(label, (bench) => {
    const run = lineOf(bench, ['-c', VERSION.join(' '), bench.write('whole.stp', SCRIPT)]);
    return millisecondsOf(() => expectExactly('the calls of main', countIn(run()), 1));
  });

const scoped = onRedis('process engine', (bench, file) => {
  const line = ['--insert', file, '--engine', 'process', '--json', '--', ...VERSION];
  return millisecondsOf(() => checkMain(summaryIn(bench.dprobes(line))));
});

/** Its status is not 0, since some functions never return. */
function insert(bench, file) {
  try {
    bench.dprobes(['--insert', file, '--log-to', 'log']);
  } catch (error) {
    if (!/places cannot be probed/.test(error.stderr)) throw error;
  }
}

const inserted = onRedis('inserted', (bench, file) => {
  try {
    const time = millisecondsOf(() => insert(bench, file));
    bench.run(VERSION[0], VERSION.slice(1));
    checkMain(bench.query());
    return time;
  } finally {
    bench.dprobes(['--remove', '--all']);
  }
});

/** The addresses of the functions in a private copy of node. */
let nodeFunctions;

function listNode(bench) {
  fs.copyFileSync(process.execPath, bench.path('node'));
  const symbols = bench.run('readelf', ['--syms', '--wide', 'node']);
  return [...new Set(symbols.match(/\b\w{16}(?= +\w+ FUNC +\w+ +\w+ +\d+ .*(?<!\.cold)$)/gm))].sort();
}

/** A file for `--sym` that gives this many of node's functions, evenly spread, a second name `picked_N`. */
function pickFromNode(bench, count) {
  nodeFunctions ??= listNode(bench);
  const picked = nodeFunctions.filter((_, index) => (index * count) % nodeFunctions.length < count);
  return bench.write('picked', picked.map((address, index) => `${address} t picked_${index}\n`).join(''));
}

/** The time and the memory, both from one run. */
function onNode(count) {
  let figures;
  const run = (bench) => {
    const file = bench.write('node.rpn', probeFileFor('node', 'picked_*'));
    const options = ['--sym', pickFromNode(bench, count), '--engine', 'process', '--json'];
    let result;
    const ms = millisecondsOf(() => {
      result = bench.metered('dprobes', ['--insert', file, ...options, '--', './node', '--version']);
    });
    const { probes, local } = summaryIn(result.output);
    const entries = probes.filter(({ location }) => !location.endsWith('%return'));
    expectExactly('the places', probes.length, 2 * count);
    expectExactly(
      'the calls',
      local[0],
      entries.reduce((sum, { hits }) => sum + hits, 0),
    );
    return { ms, MB: result.memory };
  };
  const trial = (unit) => ({
    label: `${count.toLocaleString('en')} functions`,
    unit,
    rounds: 1,
    measure: (bench) => (figures ??= run(bench))[unit],
  });
  return { time: trial('ms'), memory: trial('MB') };
}

module.exports = {
  scriptAsUser: script('ordinary user', (bench, args) => {
    const line = bench.stapAsUser(args);
    return () => bench.run(...line);
  }),
  scriptInKernel: script('kernel engine', (bench, args) => () => bench.stap(['--engine', 'kernel', ...args])),
  scoped,
  inserted,
  few: onNode(4000),
  many: onNode(16_000),
};
