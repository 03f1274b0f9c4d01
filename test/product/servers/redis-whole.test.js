// A wildcard over every function of a running redis, entry and return.
const { expect } = require('chai');
const { useOrdinaryUser, useRoot } = require('../../engine/process/user');
const { needing, redis: installed, root } = require('../../helpers/needs');
const redis = require('./redis');

const GETS = 20;
/** Each calls one function once. `getCommand` leaves by a tail call. */
const COUNTS = { setCommand: 1, getCommand: GETS, incrCommand: 2, lpushCommand: 0 };

const SCRIPT = `global calls[10000], returns[10000]
probe process("./${redis.NAME}").function("*") { calls[ppfunc()]++ }
probe process("./${redis.NAME}").function("*").return { if (@entry(ppfunc()) == ppfunc()) returns[ppfunc()]++ }
probe end {
  ${Object.keys(COUNTS)
    .map((name) => `printf("%d %d\\n", calls["${name}"], returns["${name}"])`)
    .join('\n')}
}`;

const PROBE_FILE = `name = ./${redis.NAME}
offset = "*"
    push arg, 1
    abort
offset = "*%return"
    push elapsed
    push arg, 1
    abort
`;

/** `probe` gets the server's process id, and a function that sends the commands. */
async function withServer(user, probe) {
  user.sandbox.copy(redis.INSTALLED, redis.NAME);
  const server = user.start(redis.COMMAND[0], redis.COMMAND.slice(1));
  await server.line(redis.READY);
  const ask = (...commands) => user.run('redis-cli', ['-s', redis.SOCKET], { input: commands.join('\n') }).stdout;
  await probe(server.pid, () => {
    const replies = ask('set key value', ...Array(GETS).fill('get key'), 'incr n', 'incr n');
    expect(replies).to.equal(`OK\n${'value\n'.repeat(GETS)}1\n2\n`);
  });
  expect(ask('incr n', 'shutdown nosave')).to.match(/^3\n/);
  expect(await server.ended).to.equal(0);
}

needing(installed).describe('every function of redis, for an ordinary user', () => {
  const user = useOrdinaryUser();

  it('is counted by a script', () =>
    withServer(user, async (pid, work) => {
      const stap = user.startStap(['-v', '-o', 'report', '-x', String(pid), user.sandbox.write('a.stp', SCRIPT)]);
      const [probes] = /\d+(?= probe)/.exec(await stap.line(/^Pass 2/, 'stderr'));
      expect(Number(probes)).to.be.above(6000);
      await stap.line(/may miss returns .*; \d+ more places have such a warning$/, 'stderr');
      await stap.line(/^Pass 5: starting run/, 'stderr');
      work();
      stap.child.kill('SIGINT');
      expect(await stap.ended).to.equal(0);
      const lines = Object.values(COUNTS).map((count) => `${count} ${count}\n`);
      expect(user.sandbox.read('report')).to.equal(lines.join(''));
    }));
});

needing(installed, root).describe('every function of redis, on the kernel engine', () => {
  const user = useRoot();

  it('is counted by an inserted probe file', () =>
    withServer(user, (_pid, work) => {
      const { sandbox } = user;
      const { stderr } = sandbox.dprobes('--insert', sandbox.write('a.rpn', PROBE_FILE), '--log-to', 'log');
      expect(stderr).to.match(/^dprobes: \d+ places cannot be probed, such as /m);
      expect(stderr.split('\n'), stderr).to.have.length.below(5);
      work();
      const { probes } = sandbox.json('--query', '--all').modules[0];
      sandbox.ok('--remove', '--all');
      expect(probes.filter(({ status }) => status === 'ACTIVE')).to.have.length.above(6000);
      const hits = new Map(probes.map(({ location, hits: count }) => [location, count]));
      for (const [name, count] of Object.entries(COUNTS))
        expect([hits.get(name), hits.get(`${name}%return`)], name).to.eql([count, count]);
    }));
});
