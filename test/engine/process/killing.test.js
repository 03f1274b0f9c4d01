// A tracer that dies or fails at any moment leaves its target running.
// DPROBES_TEST_KILLS is the number of kills for each way of probing, and DPROBES_TEST_SEED chooses their moments.
const { expect } = require('chai');
const fc = require('fast-check');
const { readProcess, statusField } = require('../../../dist/support/system/processes');
const { needing, program } = require('../../helpers/needs');
const { until, stateOf } = require('../../helpers/probing');
const { hasOwnCode } = require('./looking');
const { fixture, forEachWay, useOrdinaryUser, WAYS } = require('./user');

const SEED = Number(process.env.DPROBES_TEST_SEED ?? 1);
const KILLS = Number(process.env.DPROBES_TEST_KILLS ?? 12);
const KILLS_A_TARGET = 12;
const MS_A_KILL = 10_000;
const COUNT = ['site', 'inc lv, 0', 'abort'];
const READ = ['site', 'push arg, 2', 'push mem, u32', 'abort'];

const tracerOf = (pid) => Number(statusField(pid, 'TracerPid'));
const kills = fc.record({
  share: fc.noBias(fc.integer({ min: 0, max: 1000 })),
  phase: fc.noBias(fc.constantFrom('attaching', 'running', 'running', 'detaching')),
  probe: fc.noBias(fc.constantFrom(COUNT, READ)),
  options: fc.noBias(fc.constantFrom([], ['--children'])),
});
const MOST_MS = { attaching: 10, running: 60, detaching: 2 };

forEachWay('a process whose threads and children come and go', (user, { bits }) => {
  const built = fixture('churn', [`-m${bits}`]);

  it(`loses none of them to ${KILLS} kills of the tracer at random moments`, async () => {
    const module = user.sandbox.copy(built);
    for (let killed = 0, seed = SEED * 100_000; killed < KILLS; seed++) {
      const target = user.start(module, []);
      await target.line(/ready/);
      const chosen = fc.sample(kills, { seed, numRuns: Math.min(KILLS_A_TARGET, KILLS - killed) });
      const runs = chosen.map(({ share, phase, probe, options }) => ({
        args: user.argumentsFor({ module, probes: [probe], options, target: target.pid, name: `${probe[1]}.rpn` }),
        delay: (MOST_MS[phase] * share) / 1000,
        isDetaching: phase === 'detaching',
      }));
      killed += user.killTracers(target.pid, runs);
      if (stateOf(target.pid) === 'Z') expect.fail(`the target died of ${await target.ended}`);
      target.send();
      expect(await target.line()).to.equal('wrong results 0, wrong masks 0, dead children 0 (0)');
      expect([tracerOf(target.pid), hasOwnCode(target.pid, module)]).to.deep.equal([0, true]);
      expect(await target.finish()).to.equal(42);
    }
  }).timeout(KILLS * MS_A_KILL);
});

describe('a process that cannot have the fallback trap handler', () => {
  const user = useOrdinaryUser();
  const [launcher, built] = [fixture('filter', ['-DLAUNCHER']), fixture('brood')];

  it('is warned of before the probes go in', async () => {
    const module = user.sandbox.copy(built);
    const target = user.start(user.sandbox.copy(launcher), [module, '1']);
    await target.line(/ready/);
    const command = user.startProbing({ module, probes: [COUNT], target: target.pid });
    expect(await command.line(/may die|probing/, 'stderr')).to.include(
      `process ${target.pid} may die if our tracer is killed with "kill -9": its seccomp filter`,
    );
    target.send();
    expect([await target.line(), await command.ended]).to.deep.equal(['1 ended', 0]);
  });
});

needing(program('prlimit', 'util-linux')).describe('a process with many children', () => {
  const user = useOrdinaryUser();
  const built = fixture('brood');
  let module;
  beforeEach(() => (module = user.sandbox.copy(built)));

  for (const [way, options] of Object.entries(WAYS)) {
    it(`has all 5,000 counted with ${way} under a hard limit of 1,024 descriptors`, () => {
      const request = { module, probes: [COUNT], options, target: [module, '5000'] };
      const { stdout, status, local } = user.probe(request, { input: '\n', under: ['prlimit', '--nofile=1024:1024'] });
      expect([status, stdout.split('\n')[1], local[0]]).to.deep.equal([0, '5000 ended', '5000']);
    });
  }

  const SHORTAGES = {
    descriptors: ['--nofile=1:1', /the tracer failed: too many open files; raise the limit/i],
    memory: ['--as=1:1', /the tracer failed: (cannot allocate|not enough) memory/i],
  };

  for (const [what, [limit, message]] of Object.entries(SHORTAGES)) {
    it(`goes on unprobed when the tracer runs out of ${what}, which is reported`, async () => {
      const command = user.startProbing({ module, probes: [COUNT], options: WAYS.int3, target: [module, '500'] });
      const pid = Number((await command.line(/ready/)).split(' ')[1]);
      expect(user.run('prlimit', [`--pid=${tracerOf(pid)}`, limit]).status).to.equal(0);
      command.send();
      expect(await command.line()).to.equal('500 ended');
      await command.line(message, 'stderr');
      expect(await command.ended).not.to.equal(0);
    });
  }

  it('leaves no child stopped when it is killed in the middle of a fork', async () => {
    const command = user.startProbing({
      module,
      probes: [COUNT],
      target: ['sh', '-c', `${module} 1; read line; true`],
    });
    const pid = Number((await command.line(/ready/)).split(' ')[1]);
    const childOf = () => Number(readProcess(pid, `task/${pid}/children`));
    await until(() => stateOf(pid) === 'S');
    const tracer = tracerOf(pid);
    process.kill(tracer, 'SIGSTOP');
    await until(() => stateOf(tracer) === 't');
    command.send();
    await until(() => childOf() !== 0 && stateOf(pid) === 't');
    const child = childOf();
    process.kill(pid, 'SIGKILL');
    process.kill(tracer, 'SIGCONT');
    await until(() => [undefined, 'Z'].includes(stateOf(child)));
    expect([await command.finish(), user.results().local[0]]).to.deep.equal([0, '1']);
  });
});

describe('a process that has foreign system calls dispatched to a handler', () => {
  const user = useOrdinaryUser();
  const built = fixture('unusual', ['-static']);

  it('is made to make none', async () => {
    const module = user.sandbox.copy(built);
    const target = user.start(module, ['dispatch']);
    expect(await target.line()).to.equal('ready 0');
    const command = user.startProbing({ module, probes: [COUNT], target: target.pid });
    await command.line(/probing/, 'stderr');
    target.send();
    expect([await target.finish(), await command.ended, user.results().local[0]]).to.deep.equal([0, 0, '1']);
  });
});
