const { expect } = require('chai');
const fs = require('node:fs');
const { compile } = require('../../helpers/fixtures');
const { needing, root } = require('../../helpers/needs');
const { killDaemon, probesOf, rpn, until, words, workers } = require('../../helpers/probing');
const { useSandbox } = require('../../helpers/sandbox');

const WRITES = 3 + 5 + 7 + 11;

// Not for the guest: where two debug registers watch one address, it reports a write to the first alone.
needing(root).describe('inserted watchpoints on a user module', () => {
  const sandbox = useSandbox();
  const built = compile('fixtures/watched.c', ['-O1', '-pthread']);
  const pool = workers();
  const crowd = compile('fixtures/crowd.c', ['-O1', '-pthread']);
  const watch = (location, access, ...lines) => [location, `watchpoint = ${access}`, ...lines];
  const insert = (app, probes, ...options) =>
    sandbox.dprobes(
      '--insert',
      sandbox.write('a.rpn', rpn({ name: app }, ...probes)),
      '--json',
      '--log-to',
      'log',
      ...options,
    );

  async function start(app) {
    const running = sandbox.start(app, ['wait']);
    await running.line(/ready/);
    return running;
  }

  async function round(running) {
    running.send();
    expect(await running.line()).to.equal('done 14');
  }

  it('cover present and future threads and processes, each at its own address', async () => {
    const app = sandbox.copy(built);
    const present = await start(app);
    const probes = [
      watch('counter', 'w', 'minor = 1', 'push counter', 'push mem, u64', 'log 1'),
      watch('counter:counter+7', 'rw', 'abort'),
      watch('write_counter', 'x', 'abort'),
    ];
    expect(insert(app, probes)).to.include({ status: 0, stderr: '' });
    const future = await start(app);
    // A command returns after the daemon has seen all that came before it.
    probesOf(sandbox);
    await round(present);
    await round(future);
    expect(probesOf(sandbox).map(({ hits }) => hits)).to.eql([2 * WRITES, 2 * (WRITES + 2), 2 * 4]);
    const values = [3, 5, 7, 11].flatMap((times) => Array.from({ length: times }, (_, index) => index + 1));
    expect(sandbox.records('log').flatMap(words)).to.eql([...values, ...values]);
  });

  it('count as missed a process that starts while the daemon is dead, and then arm it', async () => {
    const app = sandbox.copy(built);
    insert(app, [watch('counter', 'w', 'abort')]);
    await killDaemon(sandbox);
    const running = await start(app);
    expect(probesOf(sandbox)[0]).to.include({ hits: 0, missed: 1 });
    await round(running);
    expect(probesOf(sandbox)[0]).to.include({ hits: WRITES, missed: 1 });
  });

  it('refuse the fifth and a bad range, and hand their registers to a replacement', async () => {
    const app = sandbox.copy(built);
    const running = await start(app);
    const probes = ['spare1', 'spare2', 'spare3', 'spare4', 'counter', 'counter+1:counter+3'].map((location) =>
      watch(location, 'w'),
    );
    expect(insert(app, probes).status).to.equal(3);
    expect(probesOf(sandbox).map(({ status }) => status)).to.eql([
      ...Array(4).fill('ACTIVE'),
      'DEBUG REG UNAVAIL',
      'WATCHPOINT RANGE INVALID',
    ]);
    expect(insert(app, probes.slice(1, 5), '--replace').status).to.equal(0);
    await round(running);
    expect(probesOf(sandbox)[3]).to.include({ hits: WRITES, missed: 0 });
    sandbox.ok('--remove', '--all');
    await round(running);
    expect(fs.readFileSync(sandbox.path('log'), 'utf8').split('\n')).to.have.length(WRITES + 1);
  });

  it('count in missed an address that was given up before it could be watched', async () => {
    const app = sandbox.copy(pool, 'app');
    const dynamic = watch('dynamic:8', 'w', 'label = victim');
    insert(app, [['work', 'push marker', 'arm victim', 'abort'], ['other', 'disarm victim', 'abort'], dynamic]);
    await killDaemon(sandbox);
    sandbox.run(app, ['1', '1']);
    expect(probesOf(sandbox)[2]).to.include({ hits: 0, missed: 1 });
  });

  it('do not count in missed an address that was hit and given up while the other threads were being armed', async () => {
    const app = sandbox.copy(crowd);
    const dynamic = watch('dynamic:8', 'w', 'label = victim', 'disarm victim');
    insert(app, [['begin', 'push counter', 'arm victim', 'abort'], dynamic]);
    sandbox.start(app);
    await until(() => probesOf(sandbox)[1].records > 0);
    expect(probesOf(sandbox)[1]).to.include({ hits: 1, missed: 0 });
  });
});
