const { expect } = require('chai');
const { statusField, threadIds } = require('../../../dist/support/system/processes');
const { until, stateOf } = require('../../helpers/probing');
const { codeMappings, hasOwnCode } = require('./looking');
const { fixture, forEachWay } = require('./user');

/** Through a jump, a record for each hit would fill the disk. */
const PROBES = [
  [
    'site',
    'push arg, 1',
    'push 0xffff',
    'and',
    'jz rare',
    'push lv, 0',
    'jz rare',
    'abort',
    'rare: inc lv, 0',
    'log 1',
  ],
];

const tracerOf = (pid) => Number(statusField(pid, 'TracerPid'));
const isTraced = (pid) => threadIds(pid).some((tid) => tracerOf(tid) !== 0);
const untilWaiting = (pid) => until(() => stateOf(pid) === 'S');
const masksOf = (pid) => threadIds(pid).map((tid) => statusField(tid, 'SigBlk'));

forEachWay('a busy process', (user, { bits, way }) => {
  const built = fixture('busy', [`-m${bits}`]);
  let module;
  beforeEach(() => (module = user.sandbox.copy(built)));

  /** Returns once it waits again: a wait that is just starting when its tracer dies fails with EINTR. */
  async function askState(target, pid = target.pid) {
    target.send();
    const state = await target.line(/wrong/);
    await untilWaiting(pid);
    return state;
  }

  /** Its masks are the lasting ones once every thread has run. */
  async function startBusy(...args) {
    const target = user.start(module, args);
    await target.line(/ready/);
    return { target, state: await askState(target), masks: masksOf(target.pid) };
  }

  // patching.test.js does this for jumps.
  const rounds = bits === 64 && way === 'int3' ? 200 : 20;
  it(`is as it was after ${rounds} rounds of attaching and detaching`, async () => {
    const { target, state, masks } = await startBusy('2', 'sigtrap');
    const mappings = codeMappings(target.pid);
    const logs = Array.from({ length: rounds }, (_, round) => `${round}.log`);
    user.batch(logs.map((log) => user.argumentsFor({ module, probes: PROBES, target: target.pid, log })));
    for (const log of logs) expect(user.results(log).probes[0].hits).to.be.above(0);
    expect(await askState(target)).to.equal(state);
    expect(state).to.equal('wrong 0, traps 0, handler own');
    expect(hasOwnCode(target.pid, module)).to.equal(true);
    expect([codeMappings(target.pid), masksOf(target.pid)]).to.deep.equal([mappings, masks]);
  });

  const VICTIMS = {
    'the command': ({ command }) => [command],
    'the tracer': ({ tracer }) => [tracer],
    "the tracer's watchdog": ({ watchdog }) => [watchdog],
    'the tracer and its watchdog': ({ tracer, watchdog }) => [tracer, watchdog],
    'the command and the tracer': ({ command, tracer }) => [tracer, command],
  };

  for (const [victim, choose] of Object.entries(VICTIMS)) {
    it(`runs on unprobed after kill -9 of ${victim}`, async () => {
      const { target, state, masks } = await startBusy('3', ...(bits === 64 ? ['sigtrap'] : []));
      const probes = [...PROBES, ...(way === 'int3' ? [['progress', 'watchpoint = w', 'abort']] : [])];
      const command = user.startProbing({ module, probes, target: target.pid });
      await command.line(/probing/, 'stderr');
      expect(await askState(target)).to.equal(state);
      expect(hasOwnCode(target.pid, module)).to.equal(false);
      const tracer = tracerOf(target.pid);
      const watchdog = Number(statusField(tracer, 'PPid'));
      const victims = choose({ command: command.pid, tracer, watchdog });
      // They die at once: none starts to clean up after another.
      for (const pid of victims.slice(1)) process.kill(pid, 'SIGSTOP');
      for (const pid of victims) process.kill(pid, 'SIGKILL');
      await command.ended;
      await until(() => [tracer, watchdog].every((pid) => [undefined, 'Z'].includes(stateOf(pid))));
      expect(await askState(target)).to.equal(state);
      expect([isTraced(target.pid), hasOwnCode(target.pid, module)]).to.deep.equal([false, true]);
      expect(masksOf(target.pid)).to.deep.equal(masks);
    });
  }

  it('still gives its exit status after kill -9 of the tracer that started it', async () => {
    const command = user.startProbing({ module, probes: PROBES, target: [module, '3'] });
    const pid = Number((await command.line(/ready/)).split(' ')[1]);
    const state = await askState(command, pid);
    process.kill(tracerOf(pid), 'SIGKILL');
    await command.line(/the tracer died/, 'stderr');
    expect(await askState(command, pid)).to.equal(state);
    expect(hasOwnCode(pid, module)).to.equal(true);
    expect(await command.finish()).to.equal(42);
    const { hits, aborts, records } = user.results().probes[0];
    expect(records).to.be.within(hits - aborts - 3, hits - aborts);
  });

  it('gets past its probes by itself when all our processes are killed', async () => {
    const { target } = await startBusy('2');
    const command = user.startProbing({ module, probes: PROBES, target: target.pid });
    await command.line(/probing/, 'stderr');
    await untilWaiting(target.pid);
    const tracer = tracerOf(target.pid);
    const ours = [command.pid, Number(statusField(tracer, 'PPid')), tracer];
    for (const signal of ['SIGSTOP', 'SIGKILL']) {
      for (const pid of ours) process.kill(pid, signal);
      await until(() => ours.every((pid) => [undefined, 'Z', 'T', 't'].includes(stateOf(pid))));
    }
    await until(() => !isTraced(target.pid));
    expect(await askState(target)).to.equal(`wrong 0, traps 0, handler ${way === 'jump' ? 'default' : 'foreign'}`);
  });

  it('stays stopped if it was stopped', async () => {
    const { target, state } = await startBusy('1');
    target.child.kill('SIGSTOP');
    await until(() => stateOf(target.pid) === 'T');
    const command = user.startProbing({ module, probes: PROBES, target: target.pid });
    await command.line(/probing/, 'stderr');
    command.child.kill('SIGTERM');
    expect(await command.ended).to.equal(0);
    expect(user.results().probes[0]).to.include({ status: 'ACTIVE', hits: 0 });
    await until(() => stateOf(target.pid) === 'T');
    target.child.kill('SIGCONT');
    expect(await askState(target)).to.equal(state);
  });
});
