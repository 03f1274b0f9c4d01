// The CPU time that a private redis spends on each of many pipelined GETs, in nanoseconds.
const fs = require('node:fs');
const redis = require('../../test/product/servers/redis');
const { elementsOf } = require('../printed');
const { cpuNanosecondsOf, expectExactly, scriptNamed } = require('../workbench');

const PIPELINE = 32;
const CLIENTS = 4;
/** A multiple of what all the clients send at once, or redis-benchmark would send more than it is told to. */
const FIRST_GETS = 32 * PIPELINE * CLIENTS;
const WANTED_NANOSECONDS = 300e6;

const ask = (bench, ...command) => bench.run('redis-cli', ['-s', redis.SOCKET, ...command]).trim();

/** Sends this many GETs, and gives the CPU time that the server spent on them. */
function load(bench, pid, gets) {
  const before = cpuNanosecondsOf(pid);
  bench.run('redis-benchmark', ['-s', redis.SOCKET, '-q', '-c', CLIENTS, '-P', PIPELINE, '-n', gets, 'get', 'key']);
  return cpuNanosecondsOf(pid) - before;
}

/** A first, short load warms the server, and sizes the one that is measured. */
function serveGets(bench, pid) {
  ask(bench, 'set', 'key', 'value');
  const gets = FIRST_GETS * Math.ceil(WANTED_NANOSECONDS / load(bench, pid, FIRST_GETS));
  const cost = load(bench, pid, gets) / gets;
  expectExactly('the reply', ask(bench, 'get', 'key'), 'value');
  return { cost, gets: Number(/^cmdstat_get:calls=(\d+)/m.exec(ask(bench, 'info', 'commandstats'))[1]) };
}

/** `lineOf` gives the command line that runs the server, and `check` reads what that printed. */
function trial(label, lineOf, check) {
  const measure = async (bench) => {
    fs.copyFileSync(redis.INSTALLED, bench.path(redis.NAME));
    const { ready, ended } = bench.start(redis.READY, ...lineOf(bench));
    const pid = Number((await ready)[1]);
    let served;
    try {
      served = serveGets(bench, pid);
      ask(bench, 'shutdown', 'nosave');
    } catch (error) {
      process.kill(pid, 'SIGKILL');
      await ended.catch(() => undefined);
      throw error;
    }
    check(await ended, served.gets);
    return served.cost;
  };
  return { label, unit: 'ns', measure };
}

function expectGets(output, gets) {
  const timed = elementsOf('times', output).find(({ key }) => key === 'get');
  if (!timed) throw new Error('no command was named "get": the script has the offsets of redis 7.0');
  expectExactly('the GETs that were timed', timed.count, gets);
}

const script = (ending) => [scriptNamed(`redis.${ending}`), ...redis.OFFSETS];

module.exports = {
  unprobed: trial(
    'unprobed',
    () => [redis.COMMAND[0], redis.COMMAND.slice(1)],
    () => undefined,
  ),
  user: trial('script', (bench) => bench.stapAsUser(['-c', redis.COMMAND.join(' '), ...script('stp')]), expectGets),
  bpftrace: trial('bpftrace', (bench) => bench.bpftraceLine(script('bt'), redis.COMMAND), expectGets),
};
