// samples/redis-latency.stp on a private copy of the real redis, which is stripped.
const { expect } = require('chai');
const { useOrdinaryUser } = require('../../engine/process/user');
const { needing, redis: installed } = require('../../helpers/needs');
const redis = require('./redis');
const { Timing } = require('./support');

const GETS = 6400;

/** Each command with its reply. Those within the EXEC and the EVAL are calls within a call. */
const DIALOGUE = [
  ['set key value', 'OK'],
  ['get key', 'value'],
  ['config get port', 'port', '0'],
  ['multi', 'OK'],
  ['incr n', 'QUEUED'],
  ['incr n', 'QUEUED'],
  ['exec', '1', '2'],
  [`eval "return redis.call('incr', 'n')" 0`, '3'],
  ['bgsave', 'Background saving started'],
];

/** redis-benchmark starts with two CONFIG GETs, and redis-cli with a COMMAND DOCS. */
const COUNTS = {
  set: 1,
  get: GETS + 1,
  'config|get': 3,
  'command|docs': 1,
  multi: 1,
  incr: 3,
  exec: 1,
  eval: 1,
  bgsave: 1,
};

needing(installed).describe('a real redis, for an ordinary user', () => {
  // A failed test may leave a server that the script started, which the sandbox does not know of. This must come first.
  afterEach(() => user.run('redis-cli', ['-s', redis.SOCKET, 'shutdown', 'nosave']));
  const user = useOrdinaryUser();
  beforeEach(() => user.sandbox.copy(redis.INSTALLED, redis.NAME));

  function client(program, args, input) {
    const { status, stdout, stderr } = user.run(program, ['-s', redis.SOCKET, ...args], { input });
    expect(status, stderr).to.equal(0);
    return stdout.trim().split('\n');
  }

  const ask = (...commands) => client('redis-cli', [], commands.join('\n'));
  const shutDown = () => client('redis-cli', ['shutdown', 'nosave']);

  /** `server` is the process whose output is the server's. */
  async function work(server) {
    expect(ask(...DIALOGUE.map(([command]) => command))).to.eql(DIALOGUE.flatMap(([, ...reply]) => reply));
    client('redis-benchmark', ['-q', '-c', '4', '-P', '16', '-n', String(GETS), 'get', 'key']);
    await server.line(/Background saving terminated with success/);
  }

  const time = (...target) => new Timing(user, target, 'redis-latency.stp', redis.OFFSETS);

  it('has each command timed through the jump, when the script starts it', async () => {
    const timing = time('-c', redis.COMMAND.join(' '));
    await timing.stap.line(redis.READY);
    await work(timing.stap);
    shutDown();
    expect(await timing.countsThroughJumps()).to.eql(COUNTS);
  });

  it('has each command timed through the jump while it runs, and serves on afterwards', async () => {
    const server = user.start(redis.COMMAND[0], redis.COMMAND.slice(1));
    await server.line(redis.READY);
    const timing = time('-x', String(server.pid));
    await timing.untilLive();
    await work(server);
    timing.interrupt();
    expect(await timing.countsThroughJumps()).to.eql(COUNTS);
    expect(ask('get key', 'incr n')).to.eql(['value', '4']);
    shutDown();
    expect(await server.ended).to.equal(0);
  });
});
