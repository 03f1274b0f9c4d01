const { expect } = require('chai');
const fs = require('node:fs');
const { until } = require('../../helpers/probing');
const { fixture, forEachWay } = require('./user');

const statusField = (pid, name) =>
  new RegExp(`^${name}:\\s*(\\S+)`, 'm').exec(fs.readFileSync(`/proc/${pid}/status`, 'utf8'))[1];

forEachWay('delay', (user, { bits, way }) => {
  const program = fixture('delayed', [`-m${bits}`]);
  /** Both handlers take the lock of the declared variables. */
  const header = { declare: 'last' };
  const probes = [
    ['slow', 'push arg, 1', 'set last', 'push arg, 1', 'delay', 'abort'],
    ['other', 'get last', 'push 1', 'add', 'set last', 'abort'],
  ];

  /** Gives the target once one of its threads is in a delay of 59 s. */
  async function startHolding() {
    const target = user.start(user.sandbox.copy(program), []);
    await target.line(/ready/);
    const run = user.startProbing({ module: './delayed', header, probes, target: target.pid, options: ['--extended'] });
    await run.line(/Ctrl-C/, 'stderr');
    target.send();
    expect(await target.line()).to.equal('plain=1 with_signals=1 left_early=1');
    expect(await target.line()).to.equal('others=100 handled=2 returned=0');
    return { target, run };
  }

  it('holds only its thread, lets signals and stops through, and ends at Ctrl-C', async () => {
    const { target, run } = await startHolding();
    process.kill(target.pid, 'SIGSTOP');
    await until(() => /t/i.test(statusField(target.pid, 'State')) && Number(statusField(target.pid, 'ShdPnd')) === 0);
    process.kill(target.pid, 'SIGCONT');
    target.send();
    expect(await target.line()).to.equal('returned=0');
    run.child.kill('SIGINT');
    expect(await target.line()).to.equal('returned=1 handled=2');
    expect([await target.ended, await run.ended]).to.eql([0, 0]);
    const [slow, other] = user.results().probes;
    // On a busy machine, the signal whose handler jumps away can come before its call.
    expect(slow.hits).to.be.oneOf([203, 204]);
    expect(other.hits).to.equal(100);
    expect(slow.note).to.match(new RegExp(`^${way}`));
  });

  it('ends when the tracer is killed', async () => {
    const { target, run } = await startHolding();
    process.kill(Number(statusField(target.pid, 'TracerPid')), 'SIGKILL');
    await run.ended;
    target.send();
    expect([await target.line(), await target.line()]).to.eql(['returned=1', 'returned=1 handled=2']);
    expect(await target.ended).to.equal(0);
  });
});
